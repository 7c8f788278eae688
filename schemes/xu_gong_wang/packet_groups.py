"""Algorithm 2: sets of cells, smallest first, that each keep a fragment which no outsider wants.

The paper visits all 2^M sets. But a set that yields a group holds some file's requesters, and once
one of its cells has nothing to keep, any larger set that yields one must also hold the requesters
of a file in that cell's packets. Growing sets in just that way finds the same groups in the same
order.
"""

from __future__ import annotations

from functools import reduce
from heapq import heappop, heappush
from operator import or_

import numpy as np

from codedcast.protocol.xors import Mask
from codedcast.schemes.masks import bits, lowest, mask_of
from codedcast.schemes.prefetching import Packets

MAX_SETS = 4096
"""Sets of cells to visit in the paper's order: all that 12 cells can form."""

Group = list[tuple[int, int, int]]
"""For each member: the cell, its packet's row, and the file whose fragment it keeps."""


def packet_groups(packets: Packets, chosen: Mask) -> tuple[list[Group], tuple[str, ...]]:
    """The groups among the chosen packets (cells by rows), and a note if the order was left."""
    search = _Search(packets, chosen)
    if search.smallest_first():
        return search.groups, ()
    search.minimal_sets()
    return search.groups, (
        f"Algorithm 2 visited {MAX_SETS:,} sets of cells in the paper's order, and then took "
        "minimal sets until none was left. The paper's order might save a little more or less.",
    )


class _Search:
    def __init__(self, packets: Packets, chosen: Mask) -> None:
        self.groups: list[Group] = []
        self._sets = packets.sets
        self._requesters = packets.requesters
        self._left = {cell: mask_of(chosen[cell]) for cell in packets.active}
        self._holding: dict[int, int] = {}
        """For each distinct M(n), the rows that hold such a file."""
        for file, cells in packets.requesters.items():
            rows = mask_of(np.any(packets.sets == file, axis=1))
            self._holding[cells] = self._holding.get(cells, 0) | rows
        self._usable = self._core(sum(1 << cell for cell in packets.active))
        """Every set that can still yield a group lies within this one."""

    def smallest_first(self) -> bool:
        """Visit sets by size and then lexicographically. False if the steps ran out."""
        queue: list[tuple[int, str, int]] = []
        seen = set()
        ones = (2 << self._usable.bit_length()) - 1

        def enqueue(cells: int) -> None:
            if cells not in seen and not cells & ~self._usable:
                seen.add(cells)
                # Read lowest cell first, the complements' digits sort as the sets do.
                digits = f"{ones ^ cells:b}"[::-1]
                heappush(queue, (cells.bit_count(), digits, cells))

        for cells in self._holding:
            enqueue(cells)
        for _ in range(MAX_SETS):
            while queue and queue[0][2] & ~self._usable:
                heappop(queue)
            if not queue:
                return True
            cells = heappop(queue)[2]
            stuck = self._drain(cells)
            for asking, rows in self._holding.items():
                if rows & self._left[stuck]:
                    enqueue(cells | asking)
        return not self._usable

    def minimal_sets(self) -> None:
        """Drop cells, last first, for as long as what remains yields a group."""
        while cells := self._usable:
            for cell in reversed(list(bits(cells))):
                if cells >> cell & 1:
                    cells = self._core(cells ^ 1 << cell) or cells
            self._drain(cells)

    def _drain(self, cells: int) -> int:
        """Take every group of this set, first packets first. Returns a cell that has run out."""
        rows = self._rows_within(cells)
        members = list(bits(cells))
        count, stuck = min(((self._left[cell] & rows).bit_count(), cell) for cell in members)
        for _ in range(count):
            self.groups.append([self._take(cell, rows, cells) for cell in members])
        if count:
            self._usable = self._core(self._usable)
        return stuck

    def _take(self, cell: int, rows: int, cells: int) -> tuple[int, int, int]:
        row = lowest(self._left[cell] & rows)
        self._left[cell] ^= 1 << row
        file = next(n for n in self._sets[row].tolist() if not self._requesters[n] & ~cells)
        return cell, row, file

    def _rows_within(self, cells: int) -> int:
        """The rows that hold a file which only these cells ask for."""
        return reduce(or_, (r for asking, r in self._holding.items() if not asking & ~cells), 0)

    def _core(self, cells: int) -> int:
        """The largest subset that yields a group."""
        while True:
            rows = self._rows_within(cells)
            able = sum(1 << cell for cell in bits(cells) if self._left[cell] & rows)
            if able == cells:
                return cells
            cells = able
