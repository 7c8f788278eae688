"""The erasure code of one block: each repair symbol is the XOR of some of its source symbols.

Which ones follows from the repair symbol's index, as if at random. A cell that lacks n symbols
solves for them from any n repair symbols and, on average, 1.6 more.
"""

from functools import cache

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from codedcast.common.arrays import Bytes, Ints, Mask
from codedcast.common.bits import mask_of
from codedcast.protocol.blocks import MAX_BLOCK_SYMBOLS

_SERIAL_BITS = 10
_DENSITIES = (128, 64, 32, 12)
"""By the index's two high bits: how many of each 256 source symbols are in the XOR."""
_COVER = 8
"""Each source symbol is in about this many repair symbols of a batch, lest some be in none."""
_TABLE_BITS = 6
_BIT_VALUES = (1 << np.arange(_TABLE_BITS)).astype(np.uint8)

Words = NDArray[np.uint64]


def repair_indexes(sent: int, count: int) -> Ints:
    """For a block's next repair symbols. The more there are, the less work each needs to be."""
    # A batch builds on those before it, but the last few must hit whatever those have missed.
    batch = min(sent + count, 4 * count)
    level = sum(batch * density >= _COVER * 256 for density in _DENSITIES[1:])
    return level << _SERIAL_BITS | np.arange(sent, sent + count) % (1 << _SERIAL_BITS)


def repair_symbols(block: Bytes, indexes: Ints) -> Bytes:
    """Of a block that has one source symbol a row."""
    members = np.array([_members(index)[: len(block)] for index in indexes.tolist()])
    return _xors(members, block.view(np.uint64)).view(np.uint8)


class Equations:
    """What a cell has been sent towards the symbols that were missing when repair began."""

    def __init__(self, present: Mask) -> None:
        self._known = present.copy()
        self._unknown = mask_of(~present)
        self._present = present.copy()
        self._kept: list[tuple[Mask, bytes]] = []
        """The equations that told something new: each one's members, and their XOR."""
        self._pivots: dict[int, int] = {}
        """Rows in echelon form, by bit length. Low bits say which of `_kept` a row is made of, and
        the bits above those which unknowns are in it."""
        self._shift = self.deficit = self._unknown.bit_count()

    def add_repair(self, index: int, symbol: bytes) -> None:
        self._add(_members(index)[: len(self._known)], symbol)

    def add_sources(self, block: Bytes, present: Mask) -> None:
        """Take in the source symbols that have come since."""
        for number in np.flatnonzero(present & ~self._present).tolist():
            self._add(np.arange(len(present)) == number, block[number].tobytes())
        self._present |= present

    def sufficient(self) -> Mask:
        """As many source symbols as the deficit, which would make it up for certain."""
        free = ~self._known
        free[[length - self._shift - 1 for length in self._pivots]] = False
        return free

    def mend(self, block: Bytes) -> None:
        """Fill in the missing symbols, once there is no deficit."""
        words, unknown = block.view(np.uint64), np.flatnonzero(~self._known)
        members = np.array([row for row, _symbol in self._kept]) & self._known
        symbols = np.frombuffer(b"".join(symbol for _row, symbol in self._kept), dtype=np.uint64)
        rests = _xors(members, words) ^ symbols.reshape(len(members), -1)
        rows = [self._pivots[length] for length in sorted(self._pivots)]
        width = (self._shift + len(block) + 7) // 8
        packed = np.frombuffer(b"".join(row.to_bytes(width, "little") for row in rows), np.uint8)
        table = np.unpackbits(packed.reshape(len(rows), -1), axis=1, bitorder="little").view(bool)
        recipes = np.packbits(table[:, : self._shift], axis=1, bitorder="little")
        lower = table[:, self._shift + unknown]
        # Back substitution, on the recipes, which are far shorter than the symbols.
        for row in range(1, len(rows)):
            recipes[row] = np.bitwise_xor.reduce(recipes[: row + 1].compress(lower[row], axis=0))
        solved = np.unpackbits(recipes, axis=1, count=len(rows), bitorder="little").view(bool)
        words[unknown] = _xors(solved, rests)

    def _add(self, members: Mask, symbol: bytes) -> None:
        if not self.deficit:
            return
        pivots, shift = self._pivots, self._shift
        row = (mask_of(members) & self._unknown) << shift | 1 << len(self._kept)
        while pivot := pivots.get(row.bit_length()):
            row ^= pivot
        if row.bit_length() > shift:
            pivots[row.bit_length()] = row
            self._kept.append((members, symbol))
            self.deficit -= 1


@cache
def _members(index: int) -> Mask:
    if index == 0:
        # Plain parity, which is sure to mend any one loss.
        return np.ones(MAX_BLOCK_SYMBOLS, dtype=bool)
    draws = blake3(index.to_bytes(2)).digest(MAX_BLOCK_SYMBOLS)
    return np.frombuffer(draws, dtype=np.uint8) < _DENSITIES[index >> _SERIAL_BITS]


def _xors(members: Mask, words: Words) -> Words:
    """For each row of `members`, the XOR of those rows of `words`."""
    count, sources = members.shape
    out = np.zeros((count, words.shape[1]), dtype=np.uint64)
    if np.count_nonzero(members) * _TABLE_BITS < sources * (count + (1 << _TABLE_BITS)):
        for row, chosen in zip(out, members, strict=True):
            np.bitwise_xor.reduce(words.compress(chosen, axis=0), out=row)
        return out
    # The method of four Russians: look up the XOR of each few sources in a table of them all.
    table = np.zeros((1 << _TABLE_BITS, words.shape[1]), dtype=np.uint64)
    found = np.empty_like(out)
    for first in range(0, sources, _TABLE_BITS):
        few = slice(first, first + _TABLE_BITS)
        for bit, source in enumerate(words[few]):
            np.bitwise_xor(table[: 1 << bit], source, out=table[1 << bit : 2 << bit])
        keys = members[:, few].view(np.uint8) @ _BIT_VALUES[: min(_TABLE_BITS, sources - first)]
        out ^= table.take(keys, axis=0, out=found, mode="clip")
    return out
