"""A scenario made definite: the library's listing, the cells, and every round's demand."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction

from codedcast.common.errors import InputError
from codedcast.common.listing import Listing
from codedcast.common.settings import Impairment
from codedcast.scenarios.coverage.model import Coverage
from codedcast.scenarios.demands import (
    Round,
    Traffic,
)
from codedcast.scenarios.logs.summary import LogSummary
from codedcast.scenarios.model import Link, Scenario
from codedcast.scenarios.seeds import derive_seed
from codedcast.scenarios.traffic import traffic_of
from codedcast.scenarios.values import LibraryShare
from codedcast.scenarios.viewers_table import Viewers
from codedcast.schemes.model import Placement, Setting, cache_bytes_of
from codedcast.schemes.shared.limits import check_library_bytes

DEFAULT_CACHE = LibraryShare(Fraction(1, 10))
DEFAULT_CACHE_FOR_VIEWERS = LibraryShare(Fraction(1, 5))
NAMED_IN_NOTES = 3


@dataclass(frozen=True)
class Cell:
    name: str
    impairment: Impairment
    rate_bps: float | None = None
    mtu: int | None = None
    receive_buffer_bytes: int | None = None
    cache_bytes: int | None = None
    """Set only where the cells' caches differ."""


@dataclass(frozen=True)
class Experiment:
    scenario: Scenario
    listing: Listing
    cells: tuple[Cell, ...]
    rounds: tuple[Round, ...]
    scheme: str
    setting: Setting
    notes: tuple[str, ...] = ()
    """What a reader should know of the input, such as the lines that a log lost."""
    online: bool = False
    """Whether the scheme's caches follow the traffic. `setting.cache_bytes` is then set."""
    warm_up: tuple[Round, ...] = ()
    """A log's rounds before `learn`. An online scheme plays them first, and they do not count."""
    log: LogSummary | None = None
    coverage: Coverage | None = None
    """With it, `rounds` has each request at its nearest cell. coverage/plan.py routes them."""

    @property
    def viewers(self) -> Viewers | None:
        return self.scenario.viewers

    @property
    def mtu(self) -> int:
        """The largest packet that reaches every cell."""
        return min([self.scenario.network.mtu, *(cell.mtu for cell in self.cells if cell.mtu)])

    @property
    def rate_bps(self) -> float | None:
        """The least rate that is set: a multicast cannot outrun its slowest cell."""
        rates = [self.scenario.network.rate, *(cell.rate_bps for cell in self.cells)]
        return min(filter(None, rates), default=None)

    def script(self, cell: int | Cell) -> tuple[tuple[str, ...], ...]:
        """The paths that a cell asks for, round by round. A number is its position from 0.

        Under an online scheme, the warm-up comes first.
        """
        if isinstance(cell, Cell):
            cell = [each.name for each in self.cells].index(cell.name)
        rounds = self.warm_up + self.rounds if self.online else self.rounds
        return tuple(tuple(self.listing.names[n] for n in demand[cell]) for demand in rounds)

    def place(self) -> Placement:
        """The scheme's placement. A refusal names the scenario's file and the key to change."""
        from codedcast.schemes import registry

        with self.naming_the_key():
            return registry.place(self.scheme, self.setting)

    @contextmanager
    def naming_the_key(self) -> Iterator[None]:
        """Around a call to the scheme: add the scenario's file and key to its refusal."""
        from codedcast.schemes import registry

        try:
            yield
        except InputError as error:
            key = "cache.size" if self.setting.alpha is None else "cache.alpha"
            known = self.scheme in registry.SCHEMES or (self.online and "." not in self.scheme)
            raise self.scenario.error(key if known else "delivery.scheme", error) from None


def resolve(scenario: Scenario, standing: bool = False) -> Experiment:
    """List the library and read or draw the requests. No library file is opened."""
    scheme = scenario.delivery.scheme or _default_scheme(scenario)
    online = _is_online(scenario, scheme)
    # A live stream's folder may fill later, if neither the caches nor their size depend on it.
    may_be_empty = standing and online and isinstance(scenario.cache.size, int)
    traffic, coverage = traffic_of(scenario, may_be_empty)
    setting = _setting(scenario, traffic, coverage, online)
    caches = setting.cell_cache_bytes or (None,) * setting.cells
    return Experiment(
        scenario=scenario,
        listing=traffic.listing,
        cells=tuple(
            _cell(name, link, derive_seed(scenario.seed, "link", position), cache_bytes)
            for position, (name, link, cache_bytes) in enumerate(
                zip(scenario.cell_names, scenario.links, caches, strict=True)
            )
        ),
        rounds=traffic.rounds,
        scheme=scheme,
        setting=setting,
        notes=(*_skipped_notes(traffic.listing), *traffic.notes),
        online=online,
        warm_up=traffic.warm_up,
        log=traffic.log,
        coverage=coverage,
    )


def _default_scheme(scenario: Scenario) -> str:
    if scenario.viewers:
        return "adaptive"
    if scenario.coverage:
        return "femtocaching"
    return "auto" if scenario.has_log else "packed"


def _is_online(scenario: Scenario, scheme: str) -> bool:
    from codedcast.schemes.online.registry import is_online

    try:
        return is_online(scheme)
    except InputError as error:
        raise scenario.error("delivery.scheme", error) from None


def _setting(
    scenario: Scenario, traffic: Traffic, coverage: Coverage | None, online: bool
) -> Setting:
    sizes = traffic.listing.sizes
    try:
        check_library_bytes(sum(sizes))
    except InputError as error:
        raise scenario.error("library", error) from None
    alpha, size, cells = scenario.cache.alpha, scenario.cache.size, scenario.cell_count
    if alpha is not None and alpha > len(sizes):
        raise scenario.error(
            "cache.alpha",
            f"{alpha} is more than the number of files in the library, {len(sizes)}. "
            f"Write 1 to {len(sizes)}, or give the cache a size.",
        )
    own = [cell.cache for cell in scenario.cells] + [None] * (cells - len(scenario.cells))
    if coverage and coverage.site_caches:
        pairs = zip(own, coverage.site_caches, strict=True)
        own = [of_site if written is None else written for written, of_site in pairs]
    needs_bytes = online or any(cache is not None for cache in own)
    if alpha is not None and needs_bytes:
        size = cache_bytes_of(Setting(tuple(sizes), cells, alpha))
        alpha = None
    if (
        alpha is None
        and size is None
        and (needs_bytes or scenario.has_log or scenario.viewers or coverage)
    ):
        size = DEFAULT_CACHE_FOR_VIEWERS if scenario.viewers else DEFAULT_CACHE
    library_bytes = sum(sizes)
    caches = [
        int(cache.share * library_bytes) if isinstance(cache, LibraryShare) else cache
        for cache in (size if cache is None else cache for cache in own)
        if cache is not None
    ]
    return Setting(
        sizes=sizes,
        cells=cells,
        alpha=alpha,
        cache_bytes=min(caches, default=None),
        cell_cache_bytes=tuple(caches) if len(set(caches)) > 1 else None,
        popularity=traffic.popularity,
        requests_per_cell=traffic.requests_per_cell,
        seed=derive_seed(scenario.seed, "placement"),
        requests_vary=bool(
            scenario.has_log or coverage or (scenario.workload and scenario.workload.requests)
        ),
        reach=coverage.reach if coverage else None,
    )


def _cell(name: str, link: Link, seed: int, cache_bytes: int | None) -> Cell:
    impairment = Impairment(link.loss, link.burst, link.delay, link.duplicate, link.reorder, seed)
    return Cell(name, impairment, link.rate, link.mtu, link.receive_buffer, cache_bytes)


def _skipped_notes(listing: Listing) -> list[str]:
    if not listing.skipped:
        return []
    named = [f'"{name}" ({reason})' for name, reason in listing.skipped[:NAMED_IN_NOTES]]
    more = len(listing.skipped) - len(named)
    return [f"Left out of the library: {', '.join(named)}{f' and {more:,} more' if more else ''}."]
