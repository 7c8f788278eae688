"""A coverage experiment's figures under any scheme, fixed or online."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from codedcast.common.arrays import Floats, ints
from codedcast.scenarios.coverage.routes import RoutedRound as RoutedRound
from codedcast.scenarios.coverage.routes import plain_holdings
from codedcast.scenarios.coverage.routes import routed_rounds as routed_rounds
from codedcast.scenarios.demands import Round
from codedcast.scenarios.experiment import Experiment
from codedcast.schemes.coverage.areas import Areas
from codedcast.schemes.coverage.bound import Bound, hit_share_bound
from codedcast.schemes.model import Placement, Setting
from codedcast.schemes.online.registry import is_online

DIGITS = 7
"""The solver's tolerance. With more, a placement that meets the bound could seem to exceed it."""


@dataclass(frozen=True)
class CoverageFigures:
    """Shares are of all users' requested bytes. Bytes are payload, over the measured rounds."""

    sites: int
    users: int
    covered_users: int
    range_m: float
    hit_share: float
    """What a cell in range holds: expected for a fixed placement, else `rounds_hit_share`."""
    hit_share_bound: float | None
    """What no fixed placement exceeds. None where users' tastes differ."""
    bound_is_exact: bool
    """Whether that is the linear program's optimum, and not a looser bound."""
    whole_hit_share: float
    """As `hit_share`, of whole files only: what `only-if-cached` finds."""
    rounds_hit_share: float
    """Of the rounds' own requests."""
    requested_bytes: int
    uncovered_bytes: int
    unicast_bytes: int
    """On the macro link, as in the FemtoCaching paper: each miss to its own user."""
    plain_bytes: int
    """On the macro link, with each miss sent once a round and no XOR."""
    macro_bytes: int
    """On the macro link under the scheme: `payload_bytes` and `uncovered_bytes`."""
    payload_bytes: int
    user_hit_shares: tuple[float | None, ...]
    """As `hit_share`. None for a user in range who made no request to measure."""
    cell_bytes: tuple[int, ...]
    """What each cell hands to its users."""
    site_positions: tuple[tuple[float, float], ...]
    """Metres east and north."""
    user_positions: tuple[tuple[float, float], ...]
    site_labels: tuple[str, ...]
    users_out_of_range: tuple[int, ...]


@dataclass(frozen=True)
class CoveragePlan:
    experiment: Experiment
    """With each request at the cell that serves it."""
    routes: tuple[tuple[int | None, ...], ...]
    """`RoutedRound.cells` of each round played."""
    figures: CoverageFigures


def plan_coverage(
    experiment: Experiment,
    placement: Placement | None = None,
    on_round: Callable[[RoutedRound], None] = lambda _: None,
    *,
    bound: bool = True,
) -> CoveragePlan:
    """`on_round` sees each round played. Without `bound`, the linear program is not solved."""
    coverage = experiment.coverage
    assert coverage
    if not is_online(experiment.scheme):
        placement = placement or experiment.place()
    tally, routes = _Tally(experiment), []
    warm_up: list[Round] = []
    rounds: list[Round] = []
    for played in routed_rounds(experiment, placement):
        on_round(played)
        routes.append(played.cells)
        (warm_up if played.warm_up else rounds).append(played.demand)
        if not played.warm_up:
            tally.add(played)
    figures = tally.figures()
    if (popularity := _popularity(experiment)) is not None:
        if placement:
            figures = _expected(figures, experiment.setting, placement, popularity)
        if bound:
            best = _bound(
                experiment.setting, tuple(popularity.tolist()), _caches(experiment, placement)
            )
            figures = replace(
                figures, hit_share_bound=round(best.hit_share, DIGITS), bound_is_exact=best.is_exact
            )
    routed = replace(experiment, rounds=tuple(rounds), warm_up=tuple(warm_up))
    return CoveragePlan(routed, tuple(routes), figures)


class _Tally:
    def __init__(self, experiment: Experiment) -> None:
        assert experiment.coverage
        self._coverage, self._sizes = experiment.coverage, experiment.listing.sizes
        self._asked, self._held = ([0] * len(self._coverage.users) for _ in range(2))
        self._served = [0] * len(self._coverage.sites)
        self._whole = self._uncovered = self._lacked = self._payload = 0

    def add(self, played: RoutedRound) -> None:
        for (user, file), cell, held, hit in zip(
            played.requests, played.cells, played.held_bytes, played.hits, strict=True
        ):
            self._asked[user] += self._sizes[file]
            self._held[user] += held
            self._whole += held * hit
            if cell is not None:
                self._served[cell] += self._sizes[file]
        self._uncovered += played.uncovered_bytes
        self._lacked += played.lacked_bytes
        self._payload += played.payload_bytes

    def figures(self) -> CoverageFigures:
        reach, requested, held = self._coverage.reach, sum(self._asked), sum(self._held)
        return CoverageFigures(
            sites=len(self._served),
            users=len(reach),
            covered_users=sum(map(bool, reach)),
            range_m=self._coverage.range_m,
            hit_share=held / max(requested, 1),
            hit_share_bound=None,
            bound_is_exact=False,
            whole_hit_share=self._whole / max(requested, 1),
            rounds_hit_share=held / max(requested, 1),
            requested_bytes=requested,
            uncovered_bytes=self._uncovered,
            unicast_bytes=requested - held,
            plain_bytes=self._lacked + self._uncovered,
            macro_bytes=self._payload + self._uncovered,
            payload_bytes=self._payload,
            user_hit_shares=tuple(
                hit / asked if asked else None if near else 0.0
                for hit, asked, near in zip(self._held, self._asked, reach, strict=True)
            ),
            cell_bytes=tuple(self._served),
            site_positions=self._coverage.sites,
            user_positions=self._coverage.users,
            site_labels=self._coverage.site_labels,
            users_out_of_range=tuple(user for user, near in enumerate(reach) if not near),
        )


def _popularity(experiment: Experiment) -> Floats | None:
    """The workload's own if it is steady, and otherwise that of the measured rounds together."""
    assert experiment.coverage
    workload, files = experiment.scenario.workload, len(experiment.listing.sizes)
    if workload and workload.local:
        return None
    if workload and (workload.trace or workload.drift or workload.scan or workload.flash):
        asked = [file for requests in experiment.coverage.rounds for _, file in requests]
        return np.bincount(asked, minlength=files) / len(asked)
    return np.array(experiment.setting.popularity or [1 / files] * files)


def _expected(
    figures: CoverageFigures, setting: Setting, placement: Placement, popularity: Floats
) -> CoverageFigures:
    areas, sizes = Areas(setting.reach or (), setting.cells), ints(setting.sizes)
    _, files, held = plain_holdings(placement, setting.cells)
    most = areas.most_held(held)
    weights = popularity[files] / (float(popularity @ sizes) or 1)
    # Users out of range have the area -1, which is the 0 at the end.
    shares, whole = (
        np.append(counts @ weights, 0)[areas.of_user]
        for counts in (most, most * (most == sizes[files]))
    )
    return replace(
        figures,
        hit_share=round(float(shares.mean()), DIGITS),
        whole_hit_share=round(float(whole.mean()), DIGITS),
        user_hit_shares=tuple(shares.round(4).tolist()),
    )


def _caches(experiment: Experiment, placement: Placement | None) -> tuple[int, ...]:
    """Where alpha sets the size, what the placement stores."""
    setting = experiment.setting
    if setting.cell_cache_bytes or setting.cache_bytes is not None or not placement:
        return setting.cell_cache_bytes or (setting.cache_bytes or 0,) * setting.cells
    return tuple(placement.cache(c).total_bytes(placement.layout) for c in range(setting.cells))


def _bound(setting: Setting, popularity: tuple[float, ...], caches: tuple[int, ...]) -> Bound:
    return _solved(setting.reach or (), setting.sizes, popularity, caches)


@lru_cache(maxsize=4)
def _solved(
    reach: tuple[tuple[int, ...], ...],
    sizes: tuple[int, ...],
    popularity: tuple[float, ...],
    caches: tuple[int, ...],
) -> Bound:
    """Kept, because rivals and repeats of a sweep share it."""
    return hit_share_bound(
        Areas(reach, len(caches)), np.array(popularity), ints(sizes), ints(caches)
    )
