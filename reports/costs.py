"""What an experiment's rounds cost under any scheme, fixed or online, worked out with no socket."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from codedcast.common.arrays import Ints, ints
from codedcast.protocol.chunks import Chunk, Holding
from codedcast.reports.comparison import RoundCost, Tally
from codedcast.scenarios.coverage.plan import CoverageFigures, RoutedRound, plan_coverage
from codedcast.scenarios.experiment import Experiment
from codedcast.schemes.model import Delivery, Demand, Placement, Setting
from codedcast.schemes.online.caches import cache_sizes
from codedcast.schemes.online.model import Requests, RoundPlan
from codedcast.schemes.online.registry import is_online
from codedcast.schemes.online.simulation import chunk_bytes_for, requests_of, start_for
from codedcast.schemes.shared.placement_cost import shared_bytes
from codedcast.server.shared_caches import may_share


@dataclass(frozen=True)
class PlayedRound:
    demand: Demand
    delivery: Delivery
    plan: RoundPlan | None
    """Under an online scheme."""
    cost: RoundCost
    warm_up: bool


class FixedCaches:
    """A placement's caches, as far as they save bytes without any XOR being sent."""

    def __init__(self, placement: Placement, cells: int) -> None:
        self.placement, self._cells = placement, range(cells)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        layout = self.placement.layout
        return tuple(self.placement.cache(cell).total_bytes(layout) for cell in self._cells)

    def placement_bytes(self, experiment: Experiment) -> int:
        """Packets that cells share count once, wherever the server would multicast them."""
        rate_bps = experiment.scenario.network.rate or math.inf
        rates = (min(cell.rate_bps or math.inf, rate_bps) for cell in experiment.cells)
        if may_share(experiment.scenario.delivery.transport, rates):
            caches = map(self.placement.cache, self._cells)
            return shared_bytes(caches, self.placement.layout) or sum(self.sizes)
        return sum(self.sizes)

    def cost(self, demand: Demand, coded_bytes: int) -> RoundCost:
        layout, requested_bytes, hit_bytes = self.placement.layout, 0, 0
        lacked = [ints([])]
        for files, held in zip(demand, self._uncoded, strict=True):
            if files:
                wanted = layout.fragments_of(sorted(set(files)))
                is_held = held[np.searchsorted(held, wanted)] == wanted
                lengths = layout.lengths(wanted)
                requested_bytes += int(lengths.sum())
                hit_bytes += int(lengths[is_held].sum())
                lacked.append(wanted[~is_held])
        lacked_bytes = int(layout.lengths(np.unique(np.concatenate(lacked))).sum())
        return RoundCost(requested_bytes, hit_bytes, lacked_bytes, coded_bytes)

    @cached_property
    def _uncoded(self) -> list[Ints]:
        """The fragments that each cell holds as they are, sorted, and one past all of them."""
        caches = map(self.placement.cache, self._cells)
        alone = (cache.members[cache.starts[:-1][cache.widths == 1]] for cache in caches)
        return [np.append(np.sort(held), self.placement.layout.fragment_count) for held in alone]


def online_cost(plan: RoundPlan, requests: Requests) -> RoundCost:
    requested_bytes = sum(chunk.size for chunks in requests for chunk in set(chunks))
    coded_bytes = plan.delivery.xors.total_bytes(plan.layout)
    return RoundCost(requested_bytes, plan.hit_bytes, plan.lacked_bytes, coded_bytes)


class Simulation:
    """One scheme on an experiment's rounds. It can be played once."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        cells = len(experiment.cells)
        self.fixed = None if experiment.online else FixedCaches(experiment.place(), cells)
        placed_bytes = self.fixed.placement_bytes(experiment) if self.fixed else 0
        self.tally = Tally(experiment.scheme, placed_bytes)
        self.holdings: list[dict[Chunk, Holding]] = [{} for _ in range(cells)]
        """Under an online scheme. While a round is watched, they are as they were before it."""
        self.notes: tuple[str, ...] = ()
        self.coverage: CoverageFigures | None = None

    def play(
        self,
        watch: Callable[[PlayedRound], None] = lambda played: None,
        *,
        last: int | None = None,
        bound: bool = False,
    ) -> Tally:
        """`watch` sees each round after the warm-up, once it is in the tally.

        Under coverage every round is played, whatever `last` is, and `bound` asks for the bound.
        """

        def take(played: PlayedRound) -> None:
            self.tally.add(played.cost, warm_up=played.warm_up)
            if not played.warm_up:
                watch(played)
            if played.plan:
                self._keep(played.plan)

        if self.experiment.coverage:
            self.coverage = plan_coverage(
                self.experiment,
                self.fixed.placement if self.fixed else None,
                lambda routed: take(self._unrouted(routed)),
                bound=bound,
            ).figures
            return self.tally
        with self.experiment.naming_the_key():
            for played in self._fixed_rounds(self.fixed) if self.fixed else self._online_rounds():
                take(played)
                if self.tally.rounds == last:
                    break
        return self.tally

    @property
    def cache_bytes(self) -> tuple[int, ...]:
        if self.fixed:
            return self.fixed.sizes
        return tuple(
            sum(holding.held_bytes(chunk.size) for chunk, holding in held.items())
            for held in self.holdings
        )

    def beside(self, scheme: str) -> "Simulation":
        """Another scheme, on the same requests and with caches of the same size."""
        online, setting = is_online(scheme), self.experiment.setting
        if online:
            setting = setting_for_a_rival(setting, self.cache_bytes if self.fixed else ())
        return Simulation(replace(self.experiment, scheme=scheme, online=online, setting=setting))

    def _fixed_rounds(self, caches: FixedCaches) -> Iterator[PlayedRound]:
        for demand in self.experiment.rounds:
            delivery = caches.placement.deliver(demand)
            cost = caches.cost(demand, delivery.xors.total_bytes(caches.placement.layout))
            yield PlayedRound(demand, delivery, None, cost, warm_up=False)

    def _online_rounds(self) -> Iterator[PlayedRound]:
        experiment, listing = self.experiment, self.experiment.listing
        chunk_bytes = chunk_bytes_for(listing.sizes)
        demands = (*experiment.warm_up, *experiment.rounds)
        scheme = start_for(experiment.scheme, experiment.setting, listing, demands)
        for number, demand in enumerate(demands):
            requests = requests_of(demand, listing, chunk_bytes)
            plan = scheme.serve(requests)
            self.notes = scheme.notes
            cost = online_cost(plan, requests)
            yield PlayedRound(demand, plan.delivery, plan, cost, number < len(experiment.warm_up))

    def _unrouted(self, routed: RoutedRound) -> PlayedRound:
        """Every user's request counts, and one out of range costs its whole file."""
        sizes, uncovered_bytes = self.experiment.listing.sizes, routed.uncovered_bytes
        cost = RoundCost(
            requested_bytes=sum(sizes[file] for _, file in routed.requests),
            hit_bytes=sum(routed.held_bytes),
            lacked_bytes=routed.lacked_bytes + uncovered_bytes,
            coded_bytes=routed.payload_bytes + uncovered_bytes,
        )
        return PlayedRound(routed.demand, routed.delivery, routed.plan, cost, routed.warm_up)

    def _keep(self, plan: RoundPlan) -> None:
        for held, changes in zip(self.holdings, plan.keep, strict=True):
            for chunk, holding in changes.items():
                if holding.mask:
                    held[chunk] = holding
                else:
                    held.pop(chunk, None)


def setting_for_a_rival(setting: Setting, placed_bytes: Sequence[int]) -> Setting:
    """With the caches' size in bytes. Where a placement chose it, it is no less than was placed."""
    if setting.cache_bytes is not None:
        return setting
    return replace(setting, alpha=None, cache_bytes=max(*cache_sizes(setting), *placed_bytes, 0))
