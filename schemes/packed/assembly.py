"""From counts of groups to their fragments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from codedcast.protocol.xors import Ints, XorList, ints
from codedcast.schemes.groups import Groups
from codedcast.schemes.masks import bits, flags_of
from codedcast.schemes.packed.kinds import Kind
from codedcast.schemes.packed.packing import Packing
from codedcast.schemes.packed.stock import Stock


def assemble(stock: Stock, packing: Packing) -> tuple[Groups, Groups]:
    """The equal groups and the parity groups."""
    shelf = _Shelf(stock, packing)
    equal: list[Sequence[int]] = []
    strands: list[list[int]] = []
    parities = []
    for index, count in sorted(packing.groups.items()):
        kind = packing.kinds[index]
        if not kind.files:
            equal += shelf.equal_groups(kind, count)
            continue
        for _ in range(count):
            group = shelf.parity_group(kind)
            if len(group) < len(kind.files):
                # With a strand empty, each cell holds a fragment of every strand that it wants.
                equal += group
            else:
                strands += group
                parities.append(len(group))
    return Groups(XorList.of(equal)), Groups(XorList.of(strands), ints(parities))


def unrequested(stock: Stock, packing: Packing) -> Ints:
    """The lent packets' fragments of files that nobody asks for."""
    wasted = ~stock.requested[stock.sets]
    fragments = [
        stock.first_cache[wasted & ~flags_of(lender.free, len(stock.sets))[:, None]] + cell
        for cell, lender in zip(stock.cells, packing.lenders, strict=True)
    ]
    return np.concatenate(fragments)


class _Shelf:
    """Hands out each lent packet once, to a group with the need that it was lent for."""

    def __init__(self, stock: Stock, packing: Packing) -> None:
        self._stock = stock
        self._sets: list[list[int]] = stock.sets.tolist()
        self._first_cache: list[list[int]] = stock.first_cache.tolist()
        self._rows = [
            {need: bits(rows) for need, rows in lender.lent.items()} for lender in packing.lenders
        ]

    def equal_groups(self, kind: Kind, count: int) -> Iterable[Sequence[int]]:
        """Each packet keeps its longest fragment that no outsider wants, and like meets like."""
        outside = ~sum(1 << cell for cell, _ in kind.needs)
        requesters, sizes = self._stock.requesters, self._stock.sizes
        columns = []
        for cell, need in kind.needs:
            kept = []
            for row in islice(self._rows[cell][need], count):
                for column, file in enumerate(self._sets[row]):
                    if not requesters[file] & outside:
                        kept.append((sizes[file], self._first_cache[row][column]))
                        break
            offset = self._stock.cells[cell]
            columns.append([fragment + offset for _, fragment in sorted(kept)])
        return zip(*columns, strict=True)

    def parity_group(self, kind: Kind) -> list[list[int]]:
        """Each packet gives its fragment of the file to be read, or those of all the others."""
        strands: dict[int, list[int]] = {}
        for (cell, need), read in zip(kind.needs, kind.learns, strict=True):
            row = next(self._rows[cell][need])
            given = (read,) if read in self._sets[row] else kind.files
            for file, fragment in zip(self._sets[row], self._first_cache[row], strict=True):
                if file in given:
                    strands.setdefault(file, []).append(fragment + self._stock.cells[cell])
        return list(strands.values())
