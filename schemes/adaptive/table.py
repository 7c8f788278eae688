"""The chunks that `adaptive` knows of, as rows of arrays. It forgets the least likely of them."""

from __future__ import annotations

from collections.abc import Iterable
from zlib import crc32

import numpy as np

from codedcast.common.arrays import Ints, ints
from codedcast.protocol.chunks import Chunk, Holding
from codedcast.schemes.adaptive.forecast import Forecast
from codedcast.schemes.adaptive.levels import Levels

MAX_UNHELD_ENTRIES = 1 << 20
"""Chunks that no cell holds are remembered up to this over the cells, or as many as are held."""
MIN_FRAGMENT_BYTES = 64
FULL_CUT = 0.75
"""A chunk of more than this share of the typical size is cut into all of the fragments."""


class Table:
    def __init__(self, cells: int, levels: Levels, forecast: Forecast) -> None:
        self.levels, self.forecast = levels, forecast
        self.row_of: dict[Chunk, int] = {}
        self.chunks: dict[int, Chunk] = {}
        self._of_file: dict[str, set[int]] = {}
        self._free: list[int] = []
        self.sizes, self.cuts, self.starts = ints([]), ints([]), ints([])
        self.level = np.zeros((0, cells), dtype=np.int8)
        self.foreign: dict[int, dict[int, Holding]] = {}
        """By row and cell: holdings that are no level's. Each stands in for the nearest level."""
        self.regret = np.zeros(0)
        """What has been lost, in chunks, by not sending a chunk plainly for more cells to keep."""
        self.waiting = np.zeros(0)
        """The share of a chunk's latest misses that could wait."""
        self._held = ints([])
        self._place: dict[int, int] = {}

    def rows(self, chunks: Iterable[Chunk]) -> Ints:
        return ints([self.row_of[c] if c in self.row_of else self._add(c) for c in chunks])

    @property
    def held(self) -> Ints:
        """The rows of which any cell holds something, in no order."""
        return self._held[: len(self._place)]

    def set_held(self, row: int, held: bool) -> None:
        if held and row not in self._place:
            self._held[len(self._place)] = row
            self._place[row] = len(self._place)
        elif not held and row in self._place:
            last = int(self.held[-1])
            self._place[last] = self._place[row]
            self._held[self._place.pop(row)] = last

    def is_uncut(self, row: int) -> bool:
        """Whether each cell holds all or nothing, so that the cut is still free."""
        return not (self.level[row] % self.levels.top).any()

    def choose_cut(self, row: int) -> None:
        """Fragments of about one length, whatever the chunk's size, so that XORs waste little."""
        size, most = int(self.sizes[row]), self.levels.fragments
        share = size / max(self.forecast.typical_bytes, 1)
        cut = most if share > FULL_CUT else round(most * share)
        self.set_cut(row, max(1, min(cut, size // MIN_FRAGMENT_BYTES)))

    def set_cut(self, row: int, cut: int) -> None:
        """Where a small chunk's run starts follows from its name, and so outlives a restart."""
        chunk, most = self.chunks[row], self.levels.fragments
        name = f"{chunk.number} {chunk.file}".encode(errors="replace")
        self.cuts[row], self.starts[row] = cut, crc32(name) % most if cut < most else 0

    def holding(self, row: int, cell: int, level: int) -> Holding:
        return self.levels.holding(cell, level, self.cuts.item(row), self.starts.item(row))

    def held_bytes(self, rows: Ints) -> Ints:
        """By row, cell and level."""
        return self.levels.held_bytes(self.sizes[rows], self.cuts[rows], self.starts[rows])

    def forget(self, file: str) -> list[Chunk]:
        rows = sorted(self._of_file.get(file, ()))
        chunks = [self.chunks[row] for row in rows]
        self._remove(ints(rows))
        return chunks

    def trim(self) -> None:
        """Keep the memory bounded. It frees a quarter at a time, so it seldom has work to do."""
        most = max(MAX_UNHELD_ENTRIES // max(self.level.shape[1], 16), len(self._place))
        if len(self.chunks) - len(self._place) > most:
            unheld = ints([row for row in self.chunks if row not in self._place])
            rates = self.forecast.rates(unheld).sum(axis=1)
            self._remove(unheld[np.argsort(rates)[: len(unheld) - most * 3 // 4]])

    def _add(self, chunk: Chunk) -> int:
        if not self._free:
            self._grow()
        row = self._free.pop()
        self.row_of[chunk], self.chunks[row] = row, chunk
        self._of_file.setdefault(chunk.file, set()).add(row)
        self.sizes[row], self.regret[row], self.waiting[row] = chunk.size, 0, 0
        self.choose_cut(row)
        return row

    def _remove(self, rows: Ints) -> None:
        self.forecast.clear(rows, self.sizes[rows])
        for row in rows.tolist():
            chunk = self.chunks.pop(row)
            del self.row_of[chunk]
            self._of_file[chunk.file].remove(row)
            if not self._of_file[chunk.file]:
                del self._of_file[chunk.file]
            self._free.append(row)

    def _grow(self) -> None:
        rows = len(self.sizes)
        more = max(rows // 2, 256)
        self.sizes, self.cuts, self.starts, self._held = (
            np.pad(column, (0, more)) for column in (self.sizes, self.cuts, self.starts, self._held)
        )
        self.regret, self.waiting = np.pad([self.regret, self.waiting], ((0, 0), (0, more)))
        self.level = np.pad(self.level, ((0, more), (0, 0)))
        self.forecast.resize(rows + more)
        self._free += reversed(range(rows, rows + more))
