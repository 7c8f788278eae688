"""Algorithm 2: sets of cells, smallest first, that each keep a fragment which no outsider wants.

The paper visits all 2^M sets. But a set that yields a group holds some file's requesters, and once
one of its cells has nothing to keep, any larger set that yields one must also hold the requesters
of a file in that cell's packets. Growing sets in just that way finds the same groups in the same
order.
"""

from __future__ import annotations

from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import islice

from codedcast.common.arrays import Mask
from codedcast.common.bits import bits, first_bits, lowest, mask_of
from codedcast.schemes.shared.masks import rows_holding
from codedcast.schemes.shared.prefetching import Packets

MAX_SETS = 2**12
"""Sets of cells to visit in the paper's order: all that 12 cells can form."""
GREEDY_STEPS = 50_000
"""Past that, cells to add to sets greedily. The largest sets then take what is left."""
GREEDY_OPTIONS = 24
"""How many ways to grow a set are compared at each of those steps."""

Group = tuple[tuple[int, int, int], ...]
"""For each member: the cell, its packet's row, and the file whose fragment it keeps."""


def packet_groups(packets: Packets, chosen: Mask) -> tuple[list[Group], tuple[str, ...]]:
    """The groups among the chosen packets (cells by rows), and a note if the order was left."""
    search = _Search(packets, chosen)
    if search.in_the_papers_order():
        return search.groups, ()
    search.greedily()
    return search.groups, (
        f"Algorithm 2 followed the paper's order for {MAX_SETS:,} sets of cells, and then grew "
        "sets greedily until no group was left. The paper's order may save more or less.",
    )


class _Search:
    def __init__(self, packets: Packets, chosen: Mask) -> None:
        self.groups: list[Group] = []
        self._sets: list[list[int]] = packets.sets.tolist()
        self._requesters = packets.requesters
        self._left = {cell: mask_of(chosen[cell]) for cell in packets.active}
        self._holding: dict[int, int] = {}
        """For each distinct M(n) within `_usable`, smallest first: the rows with such a file."""
        holding = rows_holding(packets.sets)
        for file in sorted(holding, key=lambda file: packets.requesters[file].bit_count()):
            cells = packets.requesters[file]
            self._holding[cells] = self._holding.get(cells, 0) | holding[file]
        self._by_first_cell: dict[int, list[tuple[int, int]]] = {m: [] for m in packets.active}
        for cells, rows in self._holding.items():
            self._by_first_cell[lowest(cells)].append((cells, rows))
        self._usable = sum(1 << cell for cell in packets.active)
        """The largest set that still yields a group. Every other lies within it."""
        self._usable_rows = self._rows_within(self._usable)
        self._drop_spent_cells(self._usable)

    def in_the_papers_order(self) -> bool:
        """Visit sets by size and then lexicographically. False if there were too many."""
        waiting = set(self._holding)
        steps = 0
        while self._usable:
            size = min(map(int.bit_count, waiting))
            due = {cells for cells in waiting if cells.bit_count() == size}
            waiting -= due
            drained = []
            # Read lowest cell first, the sets' digits sort against their lexicographic order.
            for cells in sorted(due, key=lambda cells: f"{cells:b}"[::-1], reverse=True):
                if cells & ~self._usable:
                    continue
                if (steps := steps + 1) > MAX_SETS:
                    return False
                drained.append((cells, self._drain(cells)))
            options = {cell: list(self._options(cell)) for cell in {cell for _, cell in drained}}
            for cells, stuck in drained:
                waiting.update([cells | asking for asking in options[stuck]])
        return True

    def greedily(self) -> None:
        """Grow a set from each file's requesters, and take the smallest, while steps last."""
        queue = [(seed.bit_count(), seed) for seed in self._holding]
        heapify(queue)
        steps = 0
        while self._usable and steps < GREEDY_STEPS:
            size, seed = heappop(queue)
            if seed in self._holding:
                cells = self._grown(seed)
                steps += cells.bit_count()
                if cells.bit_count() <= size:
                    self._drain(cells)
                heappush(queue, (max(size, cells.bit_count()), seed))
        while self._usable:
            self._drain(self._usable)

    def _grown(self, cells: int) -> int:
        """Add a few cells that give the next cell something to keep, until all have."""
        while True:
            rows = self._rows_within(cells)
            stuck = next((cell for cell in bits(cells) if not self._left[cell] & rows), None)
            if stuck is None:
                return cells
            options = islice(self._options(stuck), GREEDY_OPTIONS)
            cells = min((cells | asking for asking in options), key=int.bit_count)

    def _options(self, cell: int) -> Iterator[int]:
        """The requesters of each file that this cell could still keep."""
        left = self._left[cell]
        return (asking for asking, rows in self._holding.items() if rows & left)

    def _drain(self, cells: int) -> int:
        """Take every group of this set, first packets first. Returns a cell that has run out."""
        rows = self._rows_within(cells)
        members = list(bits(cells))
        count, stuck = min(((self._left[cell] & rows).bit_count(), cell) for cell in members)
        if count:
            columns = [self._take(cell, rows, cells, count) for cell in members]
            self.groups += zip(*columns, strict=True)
            self._drop_spent_cells(cells)
        return stuck

    def _take(self, cell: int, rows: int, cells: int, count: int) -> list[tuple[int, int, int]]:
        taken = first_bits(self._left[cell] & rows, count)
        self._left[cell] &= ~rows | -2 << taken[-1]
        outside = ~cells
        return [
            (cell, row, next(n for n in self._sets[row] if not self._requesters[n] & outside))
            for row in taken
        ]

    def _rows_within(self, cells: int) -> int:
        """The rows that hold a file which only these cells ask for."""
        outside = ~cells
        within = 0
        for cell in bits(cells):
            for asking, rows in self._by_first_cell[cell]:
                if not asking & outside:
                    within |= rows
        return within

    def _drop_spent_cells(self, suspects: int) -> None:
        """A cell with nothing to keep rules out the files that it asks for, and so maybe others."""
        while spent := sum(1 << m for m in bits(suspects) if not self._left[m] & self._usable_rows):
            suspects = self._usable = self._usable & ~spent
            self._holding = {asking: r for asking, r in self._holding.items() if not asking & spent}
            self._usable_rows = self._rows_within(self._usable)
