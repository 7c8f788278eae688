"""What every scheme takes and gives. Files and cells count from 0 here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction

from codedcast.protocol.errors import InputError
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
    cache_bytes: int | None = None
    """The most that one cell may store. At most one of `alpha` and `cache_bytes` is set."""
    popularity: tuple[float, ...] | None = None
    """Each file's expected share of requests. None means that all are alike."""
    requests_per_cell: float = 1.0
    """How many requests a cell is expected to make in a round."""
    seed: int = 0
    requests_vary: bool = False
    """Whether a round's requests fall on the cells at random, rather than evenly."""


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


def check_demand(demand: Demand, layout: Layout, cells: int | None = None) -> None:
    """Refuse a demand for another library, or for another number of cells than `cells`."""
    if cells is not None and len(demand) != cells:
        raise InputError(
            f"the demand is for {len(demand)} cells and the placement for {cells}. "
            "Give each cell a list of files, which may be empty."
        )
    files = len(layout.cuts)
    for cell, wanted in enumerate(demand):
        for file in wanted:
            if not 0 <= file < files:
                raise InputError(
                    f"cell {cell} asks for file {file}: files count from 0 to {files - 1}."
                )
