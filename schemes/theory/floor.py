"""A floor under every delivery from coded prefetching, for one demand. docs/paper.md proves it.

Take the cells in any order. A delivery can save, against sending each requested file once, no more
than what each cache tells of the requested files that no earlier cell asks for. Every order gives
a valid floor, so a search for the best one may be cut short without harm.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, reduce
from math import comb
from operator import or_
from typing import NamedTuple

import numpy as np

from codedcast.common.arrays import Ints, Mask
from codedcast.common.bits import flags_of, mask_of
from codedcast.schemes.model import Demand
from codedcast.schemes.shared.arguments import demand_of, paper_sizes, whole
from codedcast.schemes.shared.masks import demand_table, requested_in

ORDER_STEPS = 56_000
"""Enough to find the best order of 11 cells, whatever they ask for."""
UNEVEN_ORDER_STEPS = 11_000
"""The same for 9 cells, where files differ in size and each step costs more."""


class Order(NamedTuple):
    cells: tuple[int, ...]
    """Only those that ask for a new file: the others go last, where their caches tell nothing."""
    saving: int
    """The most that any delivery can save: in fragments if files have one size, else unscaled."""
    exact: bool
    """Whether no other order gives a higher floor."""


def floor(files: int, alpha: int, demand: Demand) -> Fraction:
    """A rate that no delivery from the paper's caches can go below, in files of one size."""
    demand = demand_of(demand, whole("files", files, 1))
    files, cells, alpha = paper_sizes(files, len(demand), alpha)
    wants = demand_table(demand, files)
    saving = best_order(np.ones(files, dtype=np.int64), alpha, wants).saving
    return int(requested_in(wants).sum()) - Fraction(saving, cells * comb(files - 1, alpha - 1))


def best_order(sizes: Ints, alpha: int, wants: Mask) -> Order:
    """The order of cells that gives the highest floor, or a good one if the steps run out."""
    requested = requested_in(wants)
    demand = [mask_of(row) for row in wants[:, requested]]
    if (sizes != sizes[0]).any():
        return _search(demand, _estimate(sizes, alpha, requested), UNEVEN_ORDER_STEPS)
    packets = cache(lambda files: comb(files, alpha))
    return _search(demand, lambda known: -packets(known.bit_count()), ORDER_STEPS)


def _estimate(sizes: Ints, alpha: int, requested: Mask) -> Callable[[int], int]:
    """What a cache tells beyond the known files, up to scale and the rounding of fragments."""
    files = len(sizes)
    largest_first = np.argsort(-sizes, kind="stable")
    # The i-th largest unknown file is the longest unknown member of this many packets.
    packets = np.array([comb(files - 1 - i, alpha - 1) for i in range(files)], dtype=np.int64)
    # Scaled down so that the sum stays within 64 bits.
    weights = sizes[largest_first] >> max(0, int(sizes.max()).bit_length() - 40)
    places = np.argsort(largest_first)[requested]

    def beyond(known: int) -> int:
        kept = np.ones(files, dtype=np.bool_)
        kept[places[flags_of(known, len(places))]] = False
        unknown = weights[kept]
        return int(unknown @ packets[: len(unknown)])

    return beyond


def _search(demand: Sequence[int], beyond: Callable[[int], int], steps: int) -> Order:
    """Dynamic programming over unions of demands, keeping only the most promising of each size."""
    everything = reduce(or_, demand)
    hidden = beyond(everything)
    distinct = {wanted: cell for cell, wanted in reversed(list(enumerate(demand))) if wanted}
    if not distinct:
        return Order((), 0, exact=True)
    width = max(1, steps // len(distinct) ** 2)
    best: tuple[int, tuple[int, ...]] | None = None
    exact = True
    # Each union maps to its saving, the next cell's share included, and the order that led to it.
    layer: dict[int, tuple[int, tuple[int, ...]]] = {0: (beyond(0) - hidden, ())}
    while layer:
        reached: dict[int, tuple[int, tuple[int, ...]]] = {}
        for known, (saving, order) in layer.items():
            for wanted, cell in distinct.items():
                # The layer is sorted, so the first way to a union is the best.
                if wanted & ~known and known | wanted not in reached:
                    reached[known | wanted] = (saving, (*order, cell))
        if everything in reached:
            complete = reached.pop(everything)
            best = complete if best is None else min(best, complete)
        ranked = sorted(
            (saving + beyond(known) - hidden, order, known)
            for known, (saving, order) in reached.items()
        )
        ranked = [entry for entry in ranked if best is None or entry[0] < best[0]]
        exact = exact and len(ranked) <= width
        layer = {known: (saving, order) for saving, order, known in ranked[:width]}
    assert best is not None
    return Order(best[1], best[0], exact)
