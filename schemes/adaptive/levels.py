"""The levels at which a chunk can be kept, from not at all to whole in every cell.

A level between is Maddah-Ali and Niesen's placement: cells form groups, and each fragment lies in
t of them, so that t + 1 misses share an XOR. All levels use one cut, and each contains those below
it. So a chunk moves down by dropping fragments, which costs nothing.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations, cycle
from math import comb, lcm

import numpy as np

from codedcast.common.arrays import Floats, Ints, Mask, ints
from codedcast.common.bits import as_integers
from codedcast.protocol.chunks import NOTHING, WHOLE, Holding

MAX_FRAGMENTS = 360
"""Of a chunk. At 256 KiB, naming each in its XOR then costs about 2% of the payload."""
MAX_GROUPS = 25
"""The most whose pairs are about as many as `MAX_FRAGMENTS`."""
MAX_COPIES = 5
MIN_FRAGMENTS = 60


class Levels:
    def __init__(self, cells: int) -> None:
        groups = _group_count(cells)
        self._group_of = np.arange(cells) % groups
        copies = _most_copies(groups)
        tables = [table[:, self._group_of] for table in _nested(groups, copies)]
        self._coded = [(self._group_of, t) for t in range(1, copies + 1)]
        if cells > groups:
            tables.insert(0, _one_cell_of_each(tables[0]))
            self._coded.insert(0, (np.arange(cells), 1))
        self.fragments = len(tables[0])
        held = np.stack([np.zeros_like(tables[0]), *tables, np.ones_like(tables[0])])
        # A small chunk takes a run of the fragments, which should be a fair sample of them.
        held = held[:, np.random.default_rng(0).permutation(self.fragments)]
        self.top = len(held) - 1
        """The level at which a cell holds the whole chunk."""
        self.shares: Floats = held.mean(axis=(1, 2))
        """How much of a chunk a cell holds at each level."""
        twice = np.concatenate([held, held], axis=1).transpose(1, 2, 0)
        self._held_before = np.pad(twice.cumsum(axis=0), ((1, 0), (0, 0), (0, 0)))
        self._masks = [as_integers(of_cell) for of_cell in twice.transpose(1, 2, 0)]
        self.holding = lru_cache(maxsize=1 << 14)(self._holding)
        self._leads = [_leads(int(of.max()) + 1, t) for of, t in self._coded]

    def _holding(self, cell: int, level: int, cut: int, start: int) -> Holding:
        """Of a chunk in `cut` fragments, which take their holders from `start` on."""
        mask = self._masks[cell][level] >> start & (1 << cut) - 1
        return NOTHING if not mask else WHOLE if mask.bit_count() == cut else Holding(cut, mask)

    def held_bytes(self, sizes: Ints, cuts: Ints, starts: Ints) -> Ints:
        """By chunk, cell and level."""
        short, longer = np.divmod(sizes, cuts)
        before = self._held_before
        all_held = before[starts + cuts] - before[starts]
        return ints(short[:, None, None] * all_held + before[starts + longer] - before[starts])

    def delivery_bytes(self, loads: Floats) -> Floats:
        """What each level would send, if each cell missed so many bytes of chunks kept at it."""
        if len(loads) == 1:
            return (1 - self.shares) * float(loads[0])
        coded = [
            np.sort(np.bincount(group_of, loads))[::-1] @ leads
            for (group_of, _), leads in zip(self._coded, self._leads, strict=True)
        ]
        return np.array([loads.sum(), *coded, 0.0])


def _group_count(cells: int) -> int:
    """Each cell alone where that is not too many. Otherwise groups that are most nearly alike."""
    if cells <= MAX_GROUPS + 2:
        return cells
    return min(range(MAX_GROUPS, MAX_GROUPS // 2, -1), key=lambda n: -cells % n / cells - n / 100)


def _most_copies(groups: int) -> int:
    copies = 1
    while copies < min(groups - 1, MAX_COPIES) and _cut(groups, copies + 1) <= MAX_FRAGMENTS:
        copies += 1
    return copies


def _cut(groups: int, copies: int) -> int:
    """The fewest fragments that sets of each size share evenly. Single groups need not."""
    exact = lcm(*(comb(groups, t) for t in range(1, copies + 1)))
    return exact if exact <= MAX_FRAGMENTS or copies > 2 else comb(groups, copies)


@lru_cache(maxsize=8)
def _nested(groups: int, copies: int) -> list[Mask]:
    """For each t from 1, which groups hold each fragment. One cell alone holds a chunk's half."""
    if groups == 1:
        return [np.array([[True], [False]])]
    cut = _cut(groups, copies)
    cut *= -(-MIN_FRAGMENTS // cut)
    holders = list(combinations(range(groups), copies))
    holders *= cut // len(holders)
    tables = []
    for t in range(copies, 0, -1):
        table = np.zeros((cut, groups), dtype=np.bool_)
        np.put_along_axis(table, ints(holders), True, axis=1)
        tables.append(table)
        holders = _one_fewer(holders) if t > 1 else []
    return tables[::-1]


def _one_fewer(holders: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Take a group from each set, so that all the smaller sets come out equally often."""
    within: dict[tuple[int, ...], list[int]] = {}
    for at, whole in enumerate(holders):
        for part in combinations(whole, len(whole) - 1):
            within.setdefault(part, []).append(at)
    chosen: dict[int, tuple[int, ...]] = {}

    def augment(part: tuple[int, ...], tried: set[tuple[int, ...]]) -> bool:
        """Kuhn's matching: find this part one more set, moving others aside if need be."""
        tried.add(part)
        for at in sorted(within[part], key=chosen.__contains__):
            if at not in chosen or (chosen[at] not in tried and augment(chosen[at], tried)):
                chosen[at] = part
                return True
        return False

    for part in cycle(within):
        if augment(part, set()) and len(chosen) == len(holders):
            break
    return [chosen[at] for at in range(len(holders))]


def _one_cell_of_each(table: Mask) -> Mask:
    """A group's cells take its fragments in turn."""
    turn = table.cumsum(axis=0) - 1
    place = table.cumsum(axis=1) - 1
    chosen: Mask = table & (turn % table.sum(axis=1, keepdims=True) == place)
    return chosen


def _leads(groups: int, copies: int) -> Floats:
    """The share of its misses that the busiest group sends XORs for, then the next, and so on."""
    return np.array([comb(groups - 1 - k, copies) / comb(groups, copies) for k in range(groups)])
