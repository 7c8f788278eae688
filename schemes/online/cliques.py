"""A greedy cover of wanted fragments by cliques: sets in which each asker holds all the others.

Fragments of one asker that the same cells hold are alike, and form a class. The cover works on
classes, so its time grows with how varied the caches are and not with the bytes.

Put the cells in any order, and take each fragment whose asker comes before all its holders: no code
sends less than these (Bar-Yossef and others' acyclic bound). So the busiest cell leads. Each of its
fragments opens an XOR, and later cells' fragments join for free. On Maddah-Ali and Niesen's
placement, with distinct requests, that is their delivery, and meets the bound.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from codedcast.common.arrays import Ints, Mask, ints, spread, starts_of
from codedcast.common.bits import as_flags, as_integers


def cover(askers: Ints, held_by: Ints, lengths: Ints, holder_sets: Sequence[int]) -> Ints:
    """Each wanted fragment's XOR, numbered from 0.

    Fragment i is wanted by `askers[i]` and held by the cells whose bits are set in
    `holder_sets[held_by[i]]`. Within a class the longest go first, so that like lengths meet.
    """
    holds = as_flags(holder_sets, int(askers.max()) + 1)
    holder_counts = holds.sum(axis=1)
    # Cells are numbered anew, the busiest last. A fragment weighs what it costs in a full clique.
    by_load = np.argsort(np.bincount(askers, lengths / (1 + holder_counts)[held_by]), kind="stable")
    askers, holds = np.argsort(by_load)[askers], holds[:, by_load]
    keys = askers * len(holds) + np.argsort(np.argsort(holder_counts, kind="stable"))[held_by]
    order = np.argsort(keys * (int(lengths.max()) + 1) - lengths, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    classes = _Classes(
        askers[order[firsts]], held_by[order[firsts]], np.diff(firsts, append=len(order)), holds
    )
    for leader in reversed(range(len(by_load))):
        classes.lead(leader)
    members, widths, counts = ints(classes.members), ints(classes.widths), ints(classes.counts)
    by_class = np.argsort(members, kind="stable")
    batch = np.repeat(np.arange(len(widths)), widths)[by_class]
    xors = np.empty(len(order), dtype=np.int64)
    xors[order] = spread(starts_of(counts)[batch], counts[batch])
    return xors


class _Classes:
    """A set of one asker's classes is an integer's bits, those of the fewest holders lowest."""

    def __init__(self, askers: Ints, held_by: Ints, counts: Ints, holds: Mask) -> None:
        cells, sets = holds.shape[1], as_integers(holds)
        self._first: list[int] = np.searchsorted(askers, np.arange(cells + 1)).tolist()
        self._left: list[int] = counts.tolist()
        self._holders = [sets[at] for at in held_by.tolist()]
        own = np.split(held_by, self._first[1:-1])
        self._open = [(1 << len(classes)) - 1 for classes in own]
        """For each asker, its classes that have fragments left."""
        self._held = [as_integers(holds[classes].T) for classes in own]
        """For each asker and each cell, the asker's classes that the cell holds."""
        self._waiting = sum(1 << asker for asker in range(cells) if self._open[asker])
        self.members: list[int] = []
        self.widths: list[int] = []
        self.counts: list[int] = []
        """Batch i is `counts[i]` XORs, each of the next `widths[i]` classes in `members`."""

    def lead(self, leader: int) -> None:
        """Send all that this cell still lacks."""
        first, left, holders, open_, held = (
            self._first, self._left, self._holders, self._open, self._held,
        )  # fmt: skip
        self._waiting &= ~(1 << leader)
        for own in reversed(range(first[leader], first[leader + 1])):
            while count := left[own]:
                askers, members = [leader], [own]
                common = holders[own] & self._waiting
                while common:
                    cell = common.bit_length() - 1
                    common ^= 1 << cell
                    fitting, held_by = open_[cell], held[cell]
                    for asker in askers:
                        fitting &= held_by[asker]
                    if not fitting:
                        continue
                    # Of those that fit, one that leaves the XOR open to more cells.
                    rest = common
                    while rest and fitting & fitting - 1:
                        other = rest.bit_length() - 1
                        rest ^= 1 << other
                        fitting = fitting & held_by[other] or fitting
                    chosen = first[cell] + (fitting & -fitting).bit_length() - 1
                    askers.append(cell)
                    members.append(chosen)
                    common &= holders[chosen]
                    if left[chosen] < count:
                        count = left[chosen]
                for cell, member in zip(askers, members, strict=True):
                    left[member] -= count
                    if not left[member]:
                        open_[cell] ^= 1 << member - first[cell]
                        if not open_[cell]:
                            self._waiting &= ~(1 << cell)
                self.members += members
                self.widths.append(len(members))
                self.counts.append(count)
