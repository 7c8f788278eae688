"""A coverage experiment's rounds, each request with the cell that serves it, under any scheme."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from codedcast.common.arrays import Ints, ints
from codedcast.protocol.chunks import Chunk, Holding, chunks_of
from codedcast.protocol.xors import Layout
from codedcast.scenarios.coverage.model import UserRound
from codedcast.scenarios.demands import Round
from codedcast.scenarios.experiment import Experiment
from codedcast.schemes.coverage.routing import (
    Held,
    Rule,
    demand_of,
    to_cheapest,
    to_few_cells,
    to_nearest,
)
from codedcast.schemes.model import Delivery, Placement
from codedcast.schemes.online import registry
from codedcast.schemes.online.model import RoundPlan
from codedcast.schemes.online.simulation import chunk_bytes_for, requests_of, start_for

UNCODED = ("lru", "belady")


@dataclass(frozen=True)
class RoutedRound:
    requests: UserRound
    cells: tuple[int | None, ...]
    """For each request, the cell that serves it. None is the macro station."""
    held_bytes: tuple[int, ...]
    """For each request, what that cell held of the file."""
    hits: tuple[bool, ...]
    """For each request, whether that was all of it."""
    demand: Round
    layout: Layout
    delivery: Delivery
    lacked_bytes: int
    """What the cells lack, each byte once: the cost with no XOR."""
    uncovered_bytes: int
    """What users out of range ask for. No XOR list holds it."""
    plan: RoundPlan | None = None
    warm_up: bool = False

    @property
    def payload_bytes(self) -> int:
        return self.delivery.xors.total_bytes(self.layout)


def routed_rounds(
    experiment: Experiment, placement: Placement | None = None
) -> Iterator[RoutedRound]:
    """An online scheme's warm-up comes first. A fixed scheme is placed, unless that is given."""
    if registry.is_online(experiment.scheme):
        return _online(experiment)
    return _fixed(experiment, placement or experiment.place())


def plain_holdings(placement: Placement, cells: int) -> tuple[list[Ints], Ints, Ints]:
    """Each cell's uncoded fragments, the files that have any, and the bytes by cell and file."""
    layout = placement.layout
    caches = map(placement.cache, range(cells))
    fragments = [np.unique(xors.members[xors.starts[:-1][xors.widths == 1]]) for xors in caches]
    files = np.unique(layout.files_of(np.unique(np.concatenate(fragments))))
    held = np.zeros((cells, len(files)), dtype=np.int64)
    for row, some in zip(held, fragments, strict=True):
        np.add.at(row, np.searchsorted(files, layout.files_of(some)), layout.lengths(some))
    return fragments, files, held


def _fixed(experiment: Experiment, placement: Placement) -> Iterator[RoutedRound]:
    assert experiment.coverage
    layout = placement.layout
    fragments, files, held = plain_holdings(placement, len(experiment.cells))
    column = {file: at for at, file in enumerate(files.tolist())}

    @cache
    def holders(file: int) -> dict[int, int]:
        counts = held[:, column[file]].tolist() if file in column else []
        return {cell: count for cell, count in enumerate(counts) if count}

    deliver = cache(placement.deliver)
    rule = partial(
        to_cheapest,
        cells=len(experiment.cells),
        price=lambda demand: deliver(demand).xors.total_bytes(layout),
    )
    for requests in experiment.coverage.rounds:
        deliver.cache_clear()
        with experiment.naming_the_key():
            held_now = {file: holders(file) for _, file in requests}
            routing = _Routing(experiment, requests, held_now, rule)
            delivery = deliver(routing.demand)
        lacked = [
            np.setdiff1d(layout.fragments_of(asked), fragments[cell], assume_unique=True)
            for cell, asked in enumerate(routing.demand)
            if asked
        ]
        lacked_bytes = int(layout.lengths(np.unique(np.concatenate([ints([]), *lacked]))).sum())
        yield routing.round(layout, delivery, lacked_bytes)


def _online(experiment: Experiment) -> Iterator[RoutedRound]:
    coverage, listing = experiment.coverage, experiment.listing
    assert coverage
    chunk_bytes, rounds = chunk_bytes_for(listing.sizes), coverage.warm_up + coverage.rounds
    # Pricing each choice, as for a fixed scheme, takes several times as long and saves no more.
    rule = to_nearest if experiment.scheme in UNCODED else to_few_cells
    # Where a request goes depends on the caches, so belady foresees those of the nearest users.
    foreseen = map(coverage.at_nearest, rounds)
    with experiment.naming_the_key():
        scheme = start_for(experiment.scheme, experiment.setting, listing, foreseen)
    for number, requests in enumerate(rounds):
        chunks = {
            file: chunks_of(listing.names[file], listing.sizes[file], chunk_bytes)
            for file in {file for _, file in requests}
        }
        holders = _holders(
            map(scheme.holdings, range(len(coverage.sites))),
            {chunk for some in chunks.values() for chunk in some},
        )

        held = {file: _bytes_by_cell(some, holders) for file, some in chunks.items()}
        routing = _Routing(experiment, requests, held, rule)
        plan = scheme.serve(requests_of(routing.demand, listing, chunk_bytes))
        warm_up = number < len(coverage.warm_up)
        yield routing.round(plan.layout, plan.delivery, plan.lacked_bytes, plan, warm_up)


_Holders = Mapping[Chunk, Mapping[int, Holding]]


def _holders(caches: Iterable[Mapping[Chunk, Holding]], chunks: set[Chunk]) -> _Holders:
    holders: dict[Chunk, dict[int, Holding]] = {chunk: {} for chunk in chunks}
    for cell, holdings in enumerate(caches):
        for chunk in holdings.keys() & chunks:
            holders[chunk][cell] = holdings[chunk]
    return holders


def _bytes_by_cell(chunks: Iterable[Chunk], holders: _Holders) -> dict[int, int]:
    held: dict[int, int] = {}
    for chunk in chunks:
        for cell, holding in holders[chunk].items():
            held[cell] = held.get(cell, 0) + holding.held_bytes(chunk.size)
    return held


class _Routing:
    def __init__(self, experiment: Experiment, requests: UserRound, held: Held, rule: Rule) -> None:
        assert experiment.coverage
        reach, count = experiment.coverage.reach, len(experiment.cells)
        self._requests, self._held, self._sizes = requests, held, experiment.listing.sizes
        covered = [(reach[user], file) for user, file in requests if reach[user]]
        cells = rule(covered, self._sizes, held)
        self.demand = demand_of([file for _, file in covered], cells, count)
        each = iter(cells)
        self._cells = tuple(next(each) if reach[user] else None for user, _ in requests)

    def round(
        self,
        layout: Layout,
        delivery: Delivery,
        lacked_bytes: int,
        plan: RoundPlan | None = None,
        warm_up: bool = False,
    ) -> RoutedRound:
        served = [(cell, file) for cell, (_, file) in zip(self._cells, self._requests, strict=True)]
        held = tuple(0 if cell is None else self._held[file].get(cell, 0) for cell, file in served)
        return RoutedRound(
            requests=self._requests,
            cells=self._cells,
            held_bytes=held,
            hits=tuple(
                cell is not None and count == self._sizes[file]
                for (cell, file), count in zip(served, held, strict=True)
            ),
            demand=self.demand,
            layout=layout,
            delivery=delivery,
            lacked_bytes=lacked_bytes,
            uncovered_bytes=sum(self._sizes[file] for cell, file in served if cell is None),
            plan=plan,
            warm_up=warm_up,
        )
