"""From counts of groups to their fragments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from codedcast.protocol.xors import Ints, Mask, XorList, ints, spread, starts_of
from codedcast.schemes.groups import Groups, strands_by
from codedcast.schemes.masks import flags_of
from codedcast.schemes.packed.kinds import Kind
from codedcast.schemes.packed.packing import Packing
from codedcast.schemes.packed.stock import Stock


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


def assemble(stock: Stock, packing: Packing) -> tuple[Groups, Groups, Ints]:
    """The equal groups, the parity groups, and the lent packets' unrequested fragments."""
    counts = dict(sorted(packing.groups.items()))
    kinds = [packing.kinds[index] for index in counts]
    loans = _loans(stock, packing, kinds, list(counts.values()))
    equal = _equal_groups(stock, kinds, loans.where(loans.learns < 0))
    parity, untied = _parity_groups(stock, kinds, loans.where(loans.learns >= 0))
    unrequested = _fragments(stock, loans)[~stock.requested[stock.sets[loans.row]]]
    return Groups(XorList.join([equal, untied])), parity, unrequested


def _loans(stock: Stock, packing: Packing, kinds: Sequence[Kind], counts: list[int]) -> _Loans:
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
    for at, lender in enumerate(packing.lenders):
        lent = np.flatnonzero(~flags_of(lender.free, len(stock.sets))).tolist()
        lent_rows += lent
        lent_pools += [pools[at, lender.borrower[row]] for row in lent]
    rows = np.empty_like(pool)
    rows[np.argsort(pool, kind="stable")] = ints(lent_rows)[np.argsort(lent_pools, kind="stable")]
    return _Loans(spread(starts_of(counts)[table[:, 0]], lengths), kind, cell, rows, learns)


def _equal_groups(stock: Stock, kinds: Sequence[Kind], loans: _Loans) -> XorList:
    """Each packet keeps its longest fragment that no outsider wants."""
    outsiders = np.ones((len(kinds), len(stock.cells)), dtype=np.bool_)
    outsiders[loans.kind, loans.cell] = False
    requesters = np.packbits(stock.wants[stock.cells].T, axis=1)[stock.sets[loans.row]]
    barred = (requesters & np.packbits(outsiders, axis=1)[loans.kind, None]).any(axis=2)
    kept = _fragments(stock, loans)[np.arange(len(loans.row)), barred.argmin(axis=1)]
    # A group saves its shortest fragment, so within a kind the long ones go together.
    kept = kept[np.lexsort((stock.layout.lengths(kept), loans.cell, loans.kind))]
    return strands_by(loans.group, kept)


def _parity_groups(stock: Stock, kinds: Sequence[Kind], loans: _Loans) -> tuple[Groups, XorList]:
    """Each packet gives its fragment of the file to be read, or else those of all the others.

    Where that leaves a strand empty, each cell holds a fragment of every strand that it wants. The
    other strands then need no XOR to tie them, and are returned apart as equal groups.
    """
    width = stock.alpha + 1
    members = ints([(kind.files + (-1,) * width)[:width] for kind in kinds]).reshape(-1, width)
    files = stock.sets[loans.row]
    own = files == loans.learns[:, None]
    others = (files[:, :, None] == members[loans.kind, None]).any(axis=2)
    given = np.where(own.any(axis=1, keepdims=True), own, others)
    keys = (loans.group[:, None] * len(stock.sizes) + files)[given]
    strands = strands_by(keys, _fragments(stock, loans)[given])

    groups = np.sort(keys)[strands.starts[:-1]] // len(stock.sizes)
    found = np.unique(groups, return_counts=True)[1]
    kind = loans.kind[np.unique(loans.group, return_index=True)[1]]
    whole = found == (members[kind] >= 0).sum(axis=1)
    tied = np.repeat(whole, found)
    parity = Groups(strands.take(np.flatnonzero(tied)), found[whole])
    return parity, strands.take(np.flatnonzero(~tied))


def _fragments(stock: Stock, loans: _Loans) -> Ints:
    return ints(stock.first_cache[loans.row] + ints(stock.cells)[loans.cell, None])
