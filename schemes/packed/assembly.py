"""From counts of groups to their fragments."""

from __future__ import annotations

from collections.abc import Iterable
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
    tables = _Tables(stock)
    lent = [{need: bits(rows) for need, rows in lender.lent.items()} for lender in packing.lenders]
    equal: list[Iterable[int]] = []
    strands: list[list[int]] = []
    parities = []
    for index, count in sorted(packing.groups.items()):
        kind = packing.kinds[index]
        loans = [(stock.cells[cell], islice(lent[cell][need], count)) for cell, need in kind.needs]
        if not kind.learns:
            equal += zip(*[tables.kept(kind, cell, rows) for cell, rows in loans], strict=True)
            continue
        for _ in range(count):
            group = tables.strands(kind, [(cell, next(rows)) for cell, rows in loans])
            if len(group) < kind.files.bit_count():
                # With a strand empty, each cell holds a fragment of every strand that it wants.
                equal += group
            else:
                strands += group
                parities.append(len(group))
    return Groups(XorList.of(map(tuple, equal))), Groups(XorList.of(strands), ints(parities))


def borrowed(stock: Stock, packing: Packing) -> Ints:
    """Every fragment of the packets that are lent."""
    fragments = [
        stock.first_cache[~flags_of(lender.free, len(stock.sets))] + cell
        for cell, lender in zip(stock.cells, packing.lenders, strict=True)
    ]
    return np.concatenate(fragments).reshape(-1)


class _Tables:
    def __init__(self, stock: Stock) -> None:
        self._sets: list[list[int]] = stock.sets.tolist()
        self._first_cache: list[list[int]] = stock.first_cache.tolist()
        self._sizes = stock.sizes

    def kept(self, kind: Kind, cell: int, rows: Iterable[int]) -> list[int]:
        """The longest fragment that each packet may keep, sorted so that like meets like."""
        kept = []
        for row in rows:
            for column, file in enumerate(self._sets[row]):
                if kind.files >> file & 1:
                    kept.append((self._sizes[file], self._first_cache[row][column] + cell))
                    break
        return [fragment for _, fragment in sorted(kept)]

    def strands(self, kind: Kind, packets: list[tuple[int, int]]) -> list[list[int]]:
        """A packet gives its fragment of the file to be read, or else those of all the others."""
        strands: dict[int, list[int]] = {}
        for (cell, row), read in zip(packets, kind.learns, strict=True):
            files = self._sets[row]
            given = 1 << read if read in files else kind.files
            for file, fragment in zip(files, self._first_cache[row], strict=True):
                if given >> file & 1:
                    strands.setdefault(file, []).append(fragment + cell)
        return list(strands.values())
