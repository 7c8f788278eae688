"""From counts of groups to their fragments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from codedcast.common.arrays import Ints, Mask, ints, spread, starts_of
from codedcast.common.bits import flags_of
from codedcast.protocol.xors import XorList
from codedcast.schemes.packed.kinds import Kind
from codedcast.schemes.packed.packing import Packing
from codedcast.schemes.packed.usable_packets import UsablePackets
from codedcast.schemes.shared.groups import Groups, strands_by


class _Loans(NamedTuple):
    """One entry for each lent packet. Those for one need of one kind lie side by side."""

    group: Ints
    kind: Ints
    cell: Ints
    row: Ints
    learns: Ints
    """The file to be read in a parity group, or −1."""

    def where(self, chosen: Mask) -> _Loans:
        return _Loans(*(column[chosen] for column in self))


def assemble(usable: UsablePackets, packing: Packing) -> tuple[Groups, Groups, Ints]:
    """The equal groups, the parity groups, and the lent packets' unrequested fragments."""
    counts = dict(sorted(packing.groups.items()))
    kinds = [packing.kinds[index] for index in counts]
    loans = _loans(usable, packing, kinds, list(counts.values()))
    equal = _equal_groups(usable, kinds, loans.where(loans.learns < 0))
    parity, untied = _parity_groups(usable, kinds, loans.where(loans.learns >= 0))
    unrequested = _fragments(usable, loans)[~usable.requested[usable.sets[loans.row]]]
    return Groups(XorList.join([equal, untied])), parity, unrequested


def _loans(
    usable: UsablePackets, packing: Packing, kinds: Sequence[Kind], counts: list[int]
) -> _Loans:
    """Hands each lent packet to a group with the need that it was lent for."""
    pools: dict[tuple[int, int], int] = {}
    runs = [
        (number, cell, file, pools.setdefault((cell, need), len(pools)))
        for number, kind in enumerate(kinds)
        for (cell, need), file in zip(
            kind.needs, kind.learns or [-1] * len(kind.needs), strict=True
        )
    ]
    table = ints(runs).reshape(-1, 4)
    lengths = ints(counts)[table[:, 0]]
    kind, cell, learns, pool = np.repeat(table, lengths, axis=0).T

    lent_rows: list[int] = []
    lent_pools: list[int] = []
    for at, matching in enumerate(packing.matchings):
        lent = np.flatnonzero(~flags_of(matching.free, len(usable.sets))).tolist()
        lent_rows += lent
        lent_pools += [pools[at, matching.borrower[row]] for row in lent]
    rows = np.empty_like(pool)
    rows[np.argsort(pool, kind="stable")] = ints(lent_rows)[np.argsort(lent_pools, kind="stable")]
    return _Loans(spread(starts_of(counts)[table[:, 0]], lengths), kind, cell, rows, learns)


def _equal_groups(usable: UsablePackets, kinds: Sequence[Kind], loans: _Loans) -> XorList:
    """Each packet keeps its longest fragment that no outsider wants."""
    outsiders = np.ones((len(kinds), len(usable.cells)), dtype=np.bool_)
    outsiders[loans.kind, loans.cell] = False
    requesters = np.packbits(usable.wants[usable.cells].T, axis=1)[usable.sets[loans.row]]
    barred = (requesters & np.packbits(outsiders, axis=1)[loans.kind, None]).any(axis=2)
    kept = _fragments(usable, loans)[np.arange(len(loans.row)), barred.argmin(axis=1)]
    # A group saves its shortest fragment, so within a kind the long ones go together.
    kept = kept[np.lexsort((usable.layout.lengths(kept), loans.cell, loans.kind))]
    return strands_by(loans.group, kept)


def _parity_groups(
    usable: UsablePackets, kinds: Sequence[Kind], loans: _Loans
) -> tuple[Groups, XorList]:
    """Each packet gives its fragment of the file to be read, or else those of all the others.

    Where that leaves a strand empty, each cell holds a fragment of every strand that it wants. The
    other strands then need no XOR to tie them, and are returned apart as equal groups.
    """
    width = usable.alpha + 1
    members = ints([(kind.files + (-1,) * width)[:width] for kind in kinds]).reshape(-1, width)
    files = usable.sets[loans.row]
    own = files == loans.learns[:, None]
    others = (files[:, :, None] == members[loans.kind, None]).any(axis=2)
    given = np.where(own.any(axis=1, keepdims=True), own, others)
    keys = (loans.group[:, None] * len(usable.sizes) + files)[given]
    strands = strands_by(keys, _fragments(usable, loans)[given])

    groups = np.sort(keys)[strands.starts[:-1]] // len(usable.sizes)
    found = np.unique(groups, return_counts=True)[1]
    kind = loans.kind[np.unique(loans.group, return_index=True)[1]]
    whole = found == (members[kind] >= 0).sum(axis=1)
    tied = np.repeat(whole, found)
    parity = Groups(strands.take(np.flatnonzero(tied)), found[whole])
    return parity, strands.take(np.flatnonzero(~tied))


def _fragments(usable: UsablePackets, loans: _Loans) -> Ints:
    return ints(usable.first_cache[loans.row] + ints(usable.cells)[loans.cell, None])
