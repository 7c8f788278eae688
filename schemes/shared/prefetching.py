"""Coded prefetching (Section II-B of Xu, Gong and Wang): the caches that two deliveries share.

Each file n is cut into fragments S[n, A, m], one for each α-set A of files that holds n and each
cell m. Cell m stores one packet for each A: the XOR of its α fragments. Within a file, fragments
run through the sets in lexicographic order with the cell varying fastest, so that the bytes left
over by an uneven cut spread over all cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain, combinations, pairwise
from math import comb

import numpy as np

from codedcast.common.arrays import Ints, Mask, ints, starts_of
from codedcast.common.bits import mask_of
from codedcast.protocol.xors import Layout, XorList
from codedcast.schemes.model import Demand, Placement
from codedcast.schemes.shared.limits import MAX_LIBRARY_BYTES, check_coded_prefetching
from codedcast.schemes.shared.masks import demand_table, requested_in
from codedcast.schemes.theory.floor import best_order
from codedcast.schemes.theory.order_floor import floor_in_order


def fragments_per_file(files: int, cells: int, alpha: int) -> int:
    """F = M·C(N−1, α−1)."""
    return cells * comb(files - 1, alpha - 1)


def cache_bytes_at_most(sizes: Sequence[int] | Ints, cells: int, alpha: int) -> int:
    """A bound on each cell's cache that builds no packet.

    It is exact where F divides every size, and otherwise at most a byte a packet too high.
    """
    fragments = fragments_per_file(len(sizes), cells, alpha)
    lengths = -(-ints(sizes) // min(fragments, MAX_LIBRARY_BYTES))
    if alpha == 1:
        return int(lengths.sum())
    # The k shortest files make C(k, α) packets among themselves.
    values, counts = np.unique(lengths, return_counts=True)
    within = pairwise(comb(shortest, alpha) for shortest in starts_of(counts).tolist())
    return sum(length * (b - a) for length, (a, b) in zip(values.tolist(), within, strict=True))


class CodedPrefetching(Placement):
    """The caches. A subclass says how a demand is served from them."""

    def __init__(self, sizes: Sequence[int], cells: int, alpha: int) -> None:
        check_coded_prefetching(len(sizes), cells, alpha)
        self.files = len(sizes)
        self.cells = cells
        self.alpha = alpha
        self.fragments_per_file = fragments_per_file(self.files, cells, alpha)
        self.layout = Layout.even(sizes, self.fragments_per_file)

    @cached_property
    def sets(self) -> Ints:
        """Every α-set of files, one a row, in lexicographic order."""
        members = chain.from_iterable(combinations(range(self.files), self.alpha))
        return np.fromiter(members, dtype=np.int64).reshape(-1, self.alpha)

    @cached_property
    def first_cache(self) -> Ints:
        """Cell 0's fragment for each entry of `sets`. Cell m's is m further on."""
        numbers = np.empty(self.sets.size, dtype=np.int64)
        numbers[np.argsort(self.sets, axis=None, kind="stable")] = np.arange(self.sets.size)
        return numbers.reshape(self.sets.shape) * self.cells

    def cache(self, cell: int) -> XorList:
        return XorList.from_table(self.first_cache + cell)

    def floor(self, demand: Demand) -> Fraction:
        order = best_order(self.layout.sizes, self.alpha, self.wants(demand))
        return Fraction(floor_in_order(self, demand, order.cells))

    def wants(self, demand: Demand) -> Mask:
        """The demand as a table of cells by files."""
        return demand_table(demand, self.files)

    def packets(self, demand: Demand) -> Packets:
        wants = self.wants(demand)
        whole = requested_in(wants)[self.sets].all(axis=1)
        return Packets(self.layout, wants, self.sets[whole], self.first_cache[whole])


@dataclass(frozen=True, eq=False)
class Packets:
    """For one demand, the packets whose files are all requested: the paper's types II to IV.

    A packet is named by its cell and its row of `sets`. In a *cell mask*, bit m stands for cell m.
    """

    layout: Layout
    wants: Mask
    """Cells by files."""
    sets: Ints
    first_cache: Ints

    @property
    def alpha(self) -> int:
        return int(self.sets.shape[1])

    @cached_property
    def active(self) -> list[int]:
        """The cells that ask for something. The others take no part in any group."""
        return [int(cell) for cell in np.flatnonzero(self.wants.any(axis=1))]

    @cached_property
    def requested(self) -> list[int]:
        return [int(file) for file in np.flatnonzero(requested_in(self.wants))]

    @cached_property
    def requester_counts(self) -> Ints:
        return ints(self.wants.sum(axis=0))

    @cached_property
    def requesters(self) -> dict[int, int]:
        """The paper's M(n), as a cell mask for each requested file."""
        return {file: mask_of(self.wants[:, file]) for file in self.requested}
