"""What one demand leaves to pack: the packets worth lending, and masks to pick among them."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from codedcast.common.bits import bits, lowest, mask_of
from codedcast.schemes.model import Demand
from codedcast.schemes.shared.masks import requested_in, rows_holding
from codedcast.schemes.shared.prefetching import CodedPrefetching
from codedcast.schemes.theory.floor import best_order


class UsablePackets:
    """Cells are numbered here in the floor's order, and idle ones are left out.

    A packet's *waste* is the size of its files that nobody asks for: to use it, their fragments
    must be sent too. That can pay only where sizes differ. Packets are sorted by their waste.
    """

    def __init__(self, placement: CodedPrefetching, demand: Demand) -> None:
        self.wants = wants = placement.wants(demand)
        self.layout, self.alpha, self.all_cells = placement.layout, placement.alpha, placement.cells
        self.order = best_order(self.layout.sizes, self.alpha, wants)
        active = np.flatnonzero(wants.any(axis=1)).tolist()
        self.cells: list[int] = list(dict.fromkeys([*self.order.cells, *active]))
        """Each cell's number in the placement."""

        self.requested = requested_in(wants)
        ordered = wants[self.cells]
        asking = {int(n): mask_of(ordered[:, n]) for n in np.flatnonzero(self.requested)}
        self.requesters = dict(sorted(asking.items(), key=lambda item: lowest(item[1])))
        """M(n), with files in the order of their first requesters."""

        sizes = placement.layout.sizes
        self.even = bool((sizes == sizes[0]).all())
        if self.even:
            sizes = np.ones_like(sizes)
        self.sizes: list[int] = sizes.tolist()
        """All 1 if files have one size, so that savings count fragments."""

        sets = placement.sets
        wanted = np.where(self.requested, sizes, 0)[sets]
        waste = (sizes[sets] - wanted).sum(axis=1)
        rows = np.flatnonzero(waste < wanted.max(axis=1))
        rows = rows[np.argsort(waste[rows], kind="stable")]
        largest_first = np.argsort(-wanted[rows], axis=1, kind="stable")
        self.sets = np.take_along_axis(sets[rows], largest_first, axis=1)
        self.first_cache = np.take_along_axis(placement.first_cache[rows], largest_first, axis=1)
        self.waste: list[int] = waste[rows].tolist()
        self.holding = dict.fromkeys(self.requesters, 0) | rows_holding(self.sets)
        """For each file, the packets that hold it."""

        self._by_first_cell: list[list[tuple[int, int, int]]] = [[] for _ in self.cells]
        for n, cells in self.requesters.items():
            self._by_first_cell[lowest(cells)].append((cells, self.sizes[n], self.holding[n]))

    def holding_within(self, cells: int, size: int) -> int:
        """The packets with a file of at least this size that only these cells ask for."""
        outside = ~cells
        within = 0
        for cell in bits(cells):
            for asking, own_size, rows in self._by_first_cell[cell]:
                if not asking & outside and own_size >= size:
                    within |= rows
        return within

    def wasting_at_most(self, waste: int) -> int:
        return (1 << bisect_right(self.waste, waste)) - 1

    def counted(self) -> list[int]:
        """For each cell, the packets that the floor counts: those with a file new at that cell."""
        masks = [0] * (len(self.cells) + 1)
        for file, cells in self.requesters.items():
            masks[lowest(cells)] |= self.holding[file]
        for cell in reversed(range(len(self.cells))):
            masks[cell] |= masks[cell + 1]
        return masks[:-1]
