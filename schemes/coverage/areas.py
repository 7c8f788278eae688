"""Users who reach the same cells are alike, and form an area."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from codedcast.common.arrays import Ints, ints, starts_of

Reach = Sequence[Sequence[int]]
"""For each user, the cells in its range, nearest first."""


class Areas:
    def __init__(self, reach: Reach, cells: int) -> None:
        numbers: dict[tuple[int, ...], int] = {}
        self.of_user = ints(
            [
                numbers.setdefault(tuple(sorted(near)), len(numbers)) if near else -1
                for near in reach
            ]
        )
        """-1 for a user who is out of range."""
        self.users: Ints = np.bincount(self.of_user[self.of_user >= 0], minlength=len(numbers))
        self.cells: list[Ints] = [ints(near) for near in numbers]
        self.pair_cells = np.concatenate([ints([]), *self.cells])
        self.pair_areas = np.repeat(np.arange(len(numbers)), [len(near) for near in numbers])
        """With `pair_cells`, each area and cell in range of each other, area after area."""
        order = np.argsort(self.pair_cells, kind="stable")
        ends = starts_of(np.bincount(self.pair_cells, minlength=cells))[1:-1]
        self.of_cell: list[Ints] = np.split(self.pair_areas[order], ends)

    def __len__(self) -> int:
        return len(self.cells)

    def most_held(self, held: Ints) -> Ints:
        """From bytes by cell and file: for each area and file, the most that one cell holds."""
        most = np.zeros((len(self), held.shape[1]), dtype=np.int64)
        for areas, of_cell in zip(self.of_cell, held, strict=True):
            most[areas] = np.maximum(most[areas], of_cell)
        return most

    def neighbourhood_bytes(self, caches: Ints) -> int:
        """The most that one cell and all that share a user with it can store."""
        return max(
            int(caches[np.unique(np.concatenate([[cell], *(self.cells[a] for a in areas)]))].sum())
            for cell, areas in enumerate(self.of_cell)
        )
