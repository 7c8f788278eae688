"""What every scheme takes and gives. Files and cells count from 0 here.

A scheme trusts its input: scenarios are checked as they load, and API calls in validation.py.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction

from codedcast.protocol.xors import Layout, XorList

Demand = Sequence[Collection[int]]
"""For each cell, the files that it asks for. A cell may ask for none, or name one twice."""


@dataclass(frozen=True)
class Setting:
    """All that is known before any request: what a placement may depend on."""

    sizes: tuple[int, ...]
    """Each file's bytes, in library order."""
    cells: int
    alpha: int | None = None
    """The paper's parameter. A scheme without one takes it as a cache of 1/(M·α) of the library."""
    _: KW_ONLY
    cache_bytes: int | None = None
    """The most that one cell may store. At most one of `alpha` and `cache_bytes` is set."""
    popularity: tuple[float, ...] | None = None
    """Each file's expected share of requests. None means that all are alike."""
    requests_per_cell: float = 1.0
    """How many requests a cell is expected to make in a round."""
    requests_vary: bool = False
    """Whether a round's requests fall on the cells at random, rather than evenly."""
    seed: int = 0
    cell_cache_bytes: tuple[int, ...] | None = None
    """Each cell's own cache, where they differ. `cache_bytes` is then the least of them."""
    reach: tuple[tuple[int, ...], ...] | None = None
    """Where cells overlap: for each user, the cells in its range, nearest first."""


def cache_bytes_of(setting: Setting) -> int:
    """The size given, or 1/(M·α) of each file, rounded up as the paper's fragments are."""
    if setting.alpha is None:
        return setting.cache_bytes or 0
    return sum(-(-size // (setting.cells * setting.alpha)) for size in setting.sizes)


@dataclass(frozen=True)
class Delivery:
    """What the server sends for one demand."""

    xors: XorList
    stages: tuple[tuple[str, int], ...]
    """Names for consecutive runs of `xors`, each with its count. A name may recur."""
    notes: tuple[str, ...] = ()
    """What a reader of the plan should know, such as a search that was cut short."""


class Placement(ABC):
    """What each cell stores, and how a demand is served from it."""

    layout: Layout
    notes: tuple[str, ...] = ()
    """What was chosen, and why."""

    @abstractmethod
    def cache(self, cell: int) -> XorList:
        """The XORs that this cell stores."""

    @abstractmethod
    def deliver(self, demand: Demand) -> Delivery:
        """The same demand always gives the same delivery."""

    def floor(self, demand: Demand) -> Fraction | None:
        """Bytes that no delivery from this placement can go below, where a bound is known."""
        return None
