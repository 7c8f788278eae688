"""The delivery of Yu, Maddah-Ali and Avestimehr, from Maddah-Ali and Niesen's caches.

One requester of each file in a layer is its leader. The XOR for a set of cells without a leader is
a sum of the others, so it is left out.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import comb

import numpy as np

from codedcast.protocol.xors import Ints, Mask
from codedcast.schemes.maddah_ali_niesen import IDLE, Layer, MaddahAliNiesen
from codedcast.schemes.model import Demand


class Yu(MaddahAliNiesen):
    def _leaders(self, layers: Ints) -> Mask:
        keys = np.arange(len(layers))[:, None] * (len(self._sizes) + 1) + layers
        first = np.zeros(layers.shape, dtype=np.bool_)
        first.flat[np.unique(keys, return_index=True)[1]] = True
        return first & super()._leaders(layers)

    def _layers(self, demand: Demand) -> Sequence[Layer]:
        """The fewest layers, or layers that never send a file twice: whichever costs less."""
        return min(super()._layers(demand), self._layers_by_file(demand), key=self._cost)

    def _layers_by_file(self, demand: Demand) -> Sequence[Layer]:
        """Largest first, each file joins the layer where it adds least, with all its requesters.

        A layer of its own costs what its leader lacks, so the total stays below plain multicast.
        """
        requesters: dict[int, list[int]] = defaultdict(list)
        for cell, files in enumerate(demand):
            for file in set(files):
                requesters[file].append(cell)
        layers: list[_OpenLayer] = []
        for file in sorted(requesters, key=lambda n: (-self._sizes[n], -len(requesters[n]), n)):
            cells = sum(1 << cell for cell in requesters[file])
            size = self._sizes[file]
            best, least = None, size * self._sets_with[0]
            for layer in layers:
                if not layer.cells & cells and (added := self._added(layer.runs, size)) < least:
                    best, least = layer, added
            if best is None:
                best = _OpenLayer([IDLE] * self._cells)
                layers.append(best)
            best.cells |= cells
            best.runs.append((size, len(requesters[file])))
            for cell in requesters[file]:
                best.files[cell] = file
        return [layer.files for layer in layers]

    def _cost(self, layers: Sequence[Layer]) -> int:
        """The bytes that these layers send, times the number of fragments in a file."""
        total = 0
        for layer in layers:
            runs: list[tuple[int, int]] = []
            for file in sorted(set(layer) - {IDLE}, key=lambda n: -self._sizes[n]):
                total += self._added(runs, self._sizes[file])
                runs.append((self._sizes[file], layer.count(file)))
        return total

    def _added(self, runs: Sequence[tuple[int, int]], size: int) -> int:
        """What a file adds to a layer of larger ones, given as (size, requesters), largest first.

        The new XORs hold the new leader and no earlier one. One that holds a follower of a larger
        file is as long as that file's fragments.
        """
        barred = len(runs)
        total, left = 0, self._sets_with[barred]
        for larger, requesters in runs:
            if requesters > 1:
                barred += requesters - 1
                total += larger * (left - self._sets_with[barred])
                left = self._sets_with[barred]
        return total + size * left

    @cached_property
    def _sets_with(self) -> list[int]:
        """How many sets of t + 1 cells hold a given cell and none of so many barred others."""
        return [comb(self._cells - 1 - barred, self._copies) for barred in range(self._cells)]


@dataclass
class _OpenLayer:
    files: list[int]
    cells: int = 0
    """One bit for each cell that already has a file here."""
    runs: list[tuple[int, int]] = field(default_factory=list)
