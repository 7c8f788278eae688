"""FemtoCaching's greedy placement (Shanmugam, Golrezaei, Dimakis, Molisch and Caire), annealed.

A byte of a file is worth, in a cell, the file's popularity times the cell's users whom no other
copy reaches. A cell's last file is cut off where the cache ends.
"""

from __future__ import annotations

from heapq import heappop, heapreplace

import numpy as np

from codedcast.common.arrays import Floats, Ints, ints, starts_of
from codedcast.common.errors import InputError
from codedcast.schemes.coverage.areas import Areas

MOST_PAIRS = 50_000_000
"""Of a file that may be cached, and an area or a cell."""
MOST_COPIES = 2_000_000
MOST_SWEEPS = 150
SEARCH_STEPS = 20_000
"""Cells refilled in all. A refill of `STEP_PAIRS` pairs counts as one more."""
STEP_PAIRS = 10_000
FIRST_NOISES = (0.5, 0.9, 0.7)
"""The search starts anew with each, while it has steps left."""
LAST_SWEEPS = 3


def greedy_placement(
    areas: Areas, popularity: Floats, sizes: Ints, caches: Ints, *, search: bool = True
) -> tuple[Ints, Ints]:
    """The files that may be cached, most popular first, and each cell's bytes of each of them."""
    files = ints(np.argsort(-popularity, kind="stable"))
    files = files[sizes[files] > 0]
    filled = starts_of(sizes[files])
    files = files[: np.searchsorted(filled, areas.neighbourhood_bytes(caches), side="right")]
    pairs, copies = len(files) * max(len(areas), len(caches)), np.searchsorted(filled, caches).sum()
    if pairs > MOST_PAIRS or copies > MOST_COPIES:
        raise InputError(
            f"femtocaching would choose {copies:,} copies among {pairs:,} pairs of a file and a "
            f"place, and its limits are {MOST_COPIES:,} and {MOST_PAIRS:,}. "
            "Use smaller caches, fewer files or fewer sites."
        )
    state = _Caches(areas, popularity[files], sizes[files], caches)
    state.add_greedily()
    return files, state.improved() if search else state.held


class _Caches:
    def __init__(self, areas: Areas, popularity: Floats, sizes: Ints, caches: Ints) -> None:
        self._areas, self._popularity, self._sizes, self._caches = areas, popularity, sizes, caches
        self.held = np.zeros((len(caches), len(sizes)), dtype=np.int64)
        self._copies = np.zeros((len(areas), len(sizes)), dtype=np.int16)
        """Whole copies in range."""

    def add_greedily(self) -> None:
        """One copy at a time. A copy's worth only falls, so the heap's keys are upper bounds."""
        areas, room = self._areas, self._caches.copy()
        users = np.bincount(areas.pair_cells, areas.users[areas.pair_areas], len(room))
        unreached = np.tile(users.astype(np.int32), (len(self._sizes), 1))
        popularity, sizes = self._popularity.tolist(), self._sizes.tolist()
        heap = [(-share * users.max(), file) for file, share in enumerate(popularity)]
        if not room.all():
            unreached[:, room == 0] = -1
        while heap:
            key, file = heap[0]
            cell = int(unreached[file].argmax())
            count = int(unreached[file, cell])
            if count < 0:
                heappop(heap)
            elif -count * popularity[file] > key:
                heapreplace(heap, (-count * popularity[file], file))
            else:
                self.held[cell, file] = min(sizes[file], room[cell])
                if room[cell] >= sizes[file]:
                    near = areas.of_cell[cell]
                    for area in near[self._copies[near, file] == 0].tolist():
                        unreached[file, areas.cells[area]] -= areas.users[area]
                    self._copies[near, file] += 1
                unreached[file, cell] = -1
                room[cell] -= self.held[cell, file]
                if not room[cell]:
                    unreached[:, cell] = -1

    def improved(self) -> Ints:
        """Refill each cell in turn, given the others, with noise that dies away. Keep the best."""
        areas, best, best_worth = self._areas, self.held.copy(), self._worth()
        if len(areas.pair_cells) == len(areas):
            return best
        steps = len(self._caches) + len(areas.pair_cells) * len(self._sizes) // STEP_PAIRS
        sweeps = SEARCH_STEPS // steps
        noises = [
            noise
            for first in FIRST_NOISES[: max(sweeps // MOST_SWEEPS, 1)]
            for noise in (*np.linspace(first, 0, min(sweeps, MOST_SWEEPS)), *[0] * LAST_SWEEPS)
        ]
        random = np.random.default_rng(0)
        for noise in noises:
            for cell in range(len(self._caches)):
                self._refill(cell, 1 + noise * (2 * random.random(len(self._sizes)) - 1))
            if not noise and (worth := self._worth()) > best_worth:
                best, best_worth = self.held.copy(), worth
        return best

    def _refill(self, cell: int, noise: Floats) -> None:
        near, held, sizes = self._areas.of_cell[cell], self.held[cell], self._sizes
        others = self._copies[near] - (held == sizes)
        worth = self._areas.users[near] @ (others == 0) * self._popularity * noise
        order = np.argsort(-worth, kind="stable")
        room = self._caches[cell] - starts_of(sizes[order])[:-1]
        held[order] = np.minimum(np.maximum(room, 0), sizes[order])
        self._copies[near] = others + (held == sizes)

    def _worth(self) -> float:
        return float(
            ((self._areas.users @ self._areas.most_held(self.held)) * self._popularity).sum()
        )
