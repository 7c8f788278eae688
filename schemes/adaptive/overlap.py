"""Cells that share users: a copy serves only those whom no other copy reaches."""

from __future__ import annotations

import numpy as np

from codedcast.common.arrays import Floats, Ints, Mask, floats
from codedcast.schemes.coverage.areas import Areas, Reach


class Overlap:
    """Shares are of the users who are in range of any cell."""

    def __init__(self, reach: Reach, cells: int) -> None:
        from scipy.sparse import csr_array

        areas = Areas(reach, cells)
        pairs = areas.pair_areas, areas.pair_cells
        self._shares = areas.users / areas.users.sum()
        self._in_range = csr_array((np.ones(len(pairs[0])), pairs), shape=(len(areas), cells))
        self.reached: Floats = self._shares @ self._in_range
        """The share that each cell reaches."""
        self.served: Floats = (self._shares / self._in_range.sum(axis=1)) @ self._in_range
        """The same, with each user parted among its cells."""
        turn = np.full(cells, -1)
        for cell in np.argsort(-self.reached, kind="stable").tolist():
            taken = {int(t) for area in areas.of_cell[cell] for t in turn[areas.cells[area]]}
            turn[cell] = min(set(range(len(taken) + 1)) - taken)
        self.turns: list[Ints] = [np.flatnonzero(turn == at) for at in range(turn.max() + 1)]
        """Sets of cells with no user in common, which can therefore choose at the same time."""
        self._of_turn = [
            csr_array(self._in_range[:, cells].T.multiply(self._shares)) for cells in self.turns
        ]

    def unreached(self, whole: Mask) -> Floats:
        """For each chunk, the share with no copy in range. `whole` is by chunk and cell."""
        return floats(self._shares @ (self._in_range @ whole.T == 0))

    def reached_alone(self, whole: Mask, turn: int) -> Floats:
        """By chunk and cell of this turn: the share that it reaches, and no other copy does."""
        others = whole.T.copy()
        others[self.turns[turn]] = False
        return floats(self._of_turn[turn] @ (self._in_range @ others == 0)).T
