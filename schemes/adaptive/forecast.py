"""Which chunk each cell will ask for next: a mixture of simple forecasts, weighted as they do.

Each forecast has a memory of its own length, and goes by one of two things: how lately a chunk was
asked for, as LRU does, or how often it was asked for again, as LFU does. Half of them count all
cells' requests, and half only the cell's own. The weights follow by stepwise
expectation-maximization, so steady traffic ends with a long memory, drifting traffic with a short
one, and local tastes with the cell's own counts. Time is counted in requests, never in rounds.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from codedcast.common.arrays import Floats, Ints, floats

SHARED_MEMORIES = np.array([4.0**n for n in range(2, 12)])
OWN_MEMORIES = np.array([6.0**n for n in range(1, 8)])
"""In requests for chunks, after which a count has fallen to 1/e."""
LEARNING_REQUESTS = 2000
"""The weights are fitted to so many of the latest requests."""
MOST_OF_A_ROUND = 250
"""Of those, so that they span several rounds."""
REQUESTS_A_PASS = 8
LEAST_WEIGHT = 1e-5
"""So that a forecast that has been useless can come back."""
PRIOR_REQUESTS = 1.0
"""Spread over all forecasts, so that the first few requests rule none out."""
HORIZON_CACHES = 8.0
"""A choice lasts while about so many caches' worth is asked for. A shorter memory counts less."""


class Forecast:
    """Chunks are rows of a table that the caller numbers."""

    def __init__(self, limits: Sequence[int], *, local: bool) -> None:
        """`limits` are the caches' sizes, and may change."""
        cells = len(limits)
        self._shared = _Counts(1, SHARED_MEMORIES)
        self._own = _Counts(cells, OWN_MEMORIES)
        self._lru = _LruCaches(limits)
        self._limits, self._local = limits, local
        self._fit = _Fit(2 * len(SHARED_MEMORIES) + (2 * len(OWN_MEMORIES) + 1) * local)
        self._cell_bytes = np.zeros(cells)
        self._squared_bytes = 0.0

    @property
    def typical_bytes(self) -> float:
        """The size of the chunk that a requested byte lies in, on average."""
        return self._squared_bytes / max(float(self._cell_bytes.sum()), 1e-9)

    def resize(self, rows: int) -> None:
        for counts in (self._shared, self._own, self._lru):
            counts.resize(rows)

    def clear(self, rows: Ints, sizes: Ints) -> None:
        self._shared.clear(rows, sizes)
        self._own.clear(rows, sizes)
        self._lru.clear(rows)

    def observe(self, rows: Ints, cells: Ints, sizes: Ints) -> None:
        """One round's requests: weigh each forecast by how it foresaw them, and then count them."""
        if not sizes.any():
            return
        kept = np.exp(-len(rows) / (2 * LEARNING_REQUESTS))
        self._cell_bytes *= kept
        self._cell_bytes += np.bincount(cells, sizes, len(self._cell_bytes))
        self._squared_bytes = self._squared_bytes * kept + float(floats(sizes) @ sizes)
        chances = [self._shared.chances(rows, np.zeros_like(cells))]
        self._shared.add(rows, np.zeros_like(cells), sizes)
        if self._local:
            chances += [self._own.chances(rows, cells), self._lru.chances(rows, cells)[:, None]]
            self._own.add(rows, cells, sizes)
            self._lru.add(rows, cells, sizes)
        self._fit.add(np.hstack(chances), floats(sizes))

    def presume(self, rows: Ints, sizes: Ints, requests: Floats) -> None:
        """Count requests that were never seen, as those that filled a cache before a restart."""
        self._shared.presume(rows, sizes, requests)

    def rates(self, rows: Ints) -> Floats:
        """For each chunk and cell, the requests expected in each byte of all cells' traffic."""
        split = 2 * len(SHARED_MEMORIES)
        weights = self._fit.weights
        cells = len(self._limits)
        horizon = HORIZON_CACHES * sum(self._limits) / cells / max(self.typical_bytes, 1)
        chances = self._shared.mixed(rows, weights[:split] * _lasting(SHARED_MEMORIES, horizon))
        if self._local:
            lasting = _lasting(OWN_MEMORIES, horizon / cells)
            chances = chances + self._own.mixed(rows, weights[split:-1] * lasting)
            chances += weights[-1] * self._lru.chances(rows[:, None], np.arange(chances.shape[1]))
        shares = self._cell_bytes + (0.02 * self._cell_bytes.mean() or 1)
        return floats(chances * (shares / shares.sum()))


def _lasting(memories: Floats, requests: float) -> Floats:
    """About how much of each forecast's counts holds over so many requests to come."""
    return np.tile(memories / (memories + requests), 2)


class _Fit:
    """The mixture's weights: those under which the latest requested bytes were most likely."""

    def __init__(self, forecasts: int) -> None:
        self.weights = np.full(forecasts, 1 / forecasts)
        self._chances = np.zeros((LEARNING_REQUESTS, forecasts))
        self._sizes = np.zeros(LEARNING_REQUESTS)
        self._seen = self._fitted = 0

    def add(self, chances: Floats, sizes: Floats) -> None:
        chosen = slice(None, None, -(-len(sizes) // MOST_OF_A_ROUND))
        chances, sizes = chances[chosen], sizes[chosen]
        places = (self._seen + np.arange(len(sizes))) % LEARNING_REQUESTS
        scaled = chances / (chances.max(axis=1, keepdims=True) + 1e-300)
        # Far smaller numbers than this make a processor slow.
        self._chances[places], self._sizes[places] = scaled * (scaled > 1e-30), sizes
        self._seen += len(sizes)
        chances, sizes = self._chances[: self._seen], self._sizes[: self._seen]
        while self._fitted + REQUESTS_A_PASS <= self._seen:
            self._fitted += REQUESTS_A_PASS
            likelihoods = np.einsum("ij,j->i", chances, self.weights) + 1e-30
            credit = self.weights * np.einsum("i,ij->j", sizes / likelihoods, chances)
            self.weights = (
                credit / (sizes.sum() + 1e-9)
                + LEAST_WEIGHT
                + PRIOR_REQUESTS / len(credit) / self._seen
            )


class _LruCaches:
    """The forecast that a cell will ask for something that an LRU cache of its size would hold."""

    def __init__(self, limits: Sequence[int]) -> None:
        self._limits = limits
        self._sizes: list[OrderedDict[int, int]] = [OrderedDict() for _ in limits]
        self._used = np.zeros(len(limits))
        self._holds = np.zeros((0, len(limits)), dtype=np.bool_)

    def resize(self, rows: int) -> None:
        self._holds = np.pad(self._holds, ((0, rows - len(self._holds)), (0, 0)))

    def clear(self, rows: Ints) -> None:
        for at, cell in np.argwhere(self._holds[rows]).tolist():
            self._used[cell] -= self._sizes[cell].pop(rows[at])
        self._holds[rows] = False

    def add(self, rows: Ints, cells: Ints, sizes: Ints) -> None:
        for row, cell, size in zip(rows.tolist(), cells.tolist(), sizes.tolist(), strict=True):
            if size <= self._limits[cell]:
                held = self._sizes[cell]
                self._used[cell] += size - held.pop(row, 0)
                held[row], self._holds[row, cell] = size, True
                while self._used[cell] > self._limits[cell]:
                    oldest, size = held.popitem(last=False)
                    self._used[cell] -= size
                    self._holds[oldest, cell] = False

    def chances(self, rows: Ints, cells: Ints) -> Floats:
        return floats(self._holds[rows, cells] / (self._used[cells] + 1))


class _Counts:
    """For each chunk and source of requests: when it was last asked for, and its decayed repeats.

    Each source has its own clock. Counts decay only as they are read.
    """

    def __init__(self, sources: int, memories: Floats) -> None:
        self._decay = -1 / memories
        self._now = np.zeros(sources)
        self._last = np.empty((0, sources))
        self._repeats = np.empty((0, sources, len(memories)), dtype=np.float32)
        self._totals = np.zeros((sources, 2 * len(memories)))
        """Of each forecast's counts, over all chunks and weighted by their bytes."""

    def resize(self, rows: int) -> None:
        more = rows - len(self._last)
        self._last = np.pad(self._last, ((0, more), (0, 0)), constant_values=-np.inf)
        self._repeats = np.pad(self._repeats, ((0, more), (0, 0), (0, 0)))

    def clear(self, rows: Ints, sizes: Ints) -> None:
        at, sources = np.nonzero(self._last[rows] > -np.inf)
        np.subtract.at(self._totals, sources, self._read(rows[at], sources) * sizes[at, None])
        np.maximum(self._totals, 0, out=self._totals)
        self._last[rows], self._repeats[rows] = -np.inf, 0

    def add(self, rows: Ints, sources: Ints, sizes: Ints) -> None:
        elapsed = np.bincount(sources, minlength=len(self._now))
        self._now += elapsed
        self._totals *= np.tile(np.exp(elapsed[:, None] * self._decay), 2)
        _, first, times = np.unique(
            rows * len(self._now) + sources, return_index=True, return_counts=True
        )
        self._count(rows[first], sources[first], sizes[first], times.astype(float))

    def presume(self, rows: Ints, sizes: Ints, requests: Floats) -> None:
        self._count(rows, np.zeros_like(rows), sizes, np.maximum(requests, 1))

    def _count(self, rows: Ints, sources: Ints, sizes: Ints, times: Floats) -> None:
        before = self._read(rows, sources)
        recency, repeats = np.hsplit(before, 2)
        repeats = repeats + recency + (times[:, None] - 1)
        self._last[rows, sources], self._repeats[rows, sources] = self._now[sources], repeats
        after = np.hstack([np.ones_like(recency), repeats])
        np.add.at(self._totals, sources, (after - before) * sizes[:, None])

    def chances(self, rows: Ints, sources: Ints) -> Floats:
        """By each forecast, the chance that a source's next byte is a given byte of this chunk."""
        return self._read(rows, sources) * self._scales()[sources]

    def mixed(self, rows: Ints, weights: Floats) -> Floats:
        """The weighted sum of `chances`, for every source."""
        ages = (self._now - self._last[rows]).astype(np.float32)
        at, sources = np.nonzero(ages < np.inf)
        recency = np.exp(np.maximum(ages[at, sources, None] * self._decay.astype(np.float32), -40))
        of_recency, of_repeats = np.hsplit((self._scales() * weights).astype(np.float32), 2)
        terms = of_recency[sources] + of_repeats[sources] * self._repeats[rows[at], sources]
        mixed = np.zeros(ages.shape)
        mixed[at, sources] = np.einsum("ij,ij->i", recency, terms)
        return mixed

    def _read(self, rows: Ints, sources: Ints) -> Floats:
        recency = np.exp((self._now[sources] - self._last[rows, sources])[:, None] * self._decay)
        return np.hstack([recency, recency * self._repeats[rows, sources]])

    def _scales(self) -> Floats:
        # A forecast that has counted next to nothing must not stake all on it.
        recency, repeats = np.hsplit(self._totals, 2)
        return 1 / (self._totals + np.tile(0.02 * (recency + repeats) + 1, 2))
