"""Chunks: the unit in which files stream, and in which caches that follow traffic hold them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from codedcast.common.arrays import Ints, Mask, ints
from codedcast.common.bits import flags_of, mask_of
from codedcast.protocol.packing import Malformed

CHUNK_BYTES = 256 << 10
"""A tenth of a second at 20 Mbit/s, and large enough that a chunk's headers do not count."""
MAX_CHUNK_BYTES = 1 << 50
MAX_CHUNK_FRAGMENTS = 4096


class Chunk(NamedTuple):
    file: str
    """The file's path in the library."""
    number: int
    """From 0. An empty file has one empty chunk."""
    size: int


class Holding(NamedTuple):
    """What a cell holds of a chunk: it is cut evenly, as a `Span` is, and these parts are held."""

    fragments: int
    mask: int
    """Bit i is set if fragment i is held."""

    @property
    def whole(self) -> bool:
        return self.mask.bit_count() == self.fragments

    def held_bytes(self, size: int) -> int:
        short, longer = divmod(size, self.fragments)
        return short * self.mask.bit_count() + (self.mask & (1 << longer) - 1).bit_count()

    def covers(self, other: "Holding", size: int) -> bool:
        """Whether it has every byte of the other."""
        if not (self.mask and other.mask) or self.fragments == other.fragments:
            return not other.mask & ~self.mask
        needed = fragments_touching(other, size, self.fragments)
        return bool(self.flags()[needed].all())

    def packed(self) -> bytes:
        return self.mask.to_bytes(-(-self.fragments // 8), "little")

    def flags(self) -> Mask:
        return flags_of(self.mask, self.fragments)


@dataclass(frozen=True)
class FileVersion:
    name: str
    size: int
    hash: bytes
    """The BLAKE3 of the whole file."""
    chunk_bytes: int = CHUNK_BYTES

    @property
    def chunks(self) -> int:
        return chunk_count(self.size, self.chunk_bytes)

    def chunk(self, number: int) -> Chunk:
        return chunk_of(self.name, self.size, self.chunk_bytes, number)

    def chunks_in(self, span: range) -> range:
        """The numbers of the chunks that hold these bytes."""
        if not span:
            return range(0)
        return range(span.start // self.chunk_bytes, span[-1] // self.chunk_bytes + 1)


NOTHING = Holding(1, 0)
WHOLE = Holding(1, 1)


def read_holding(fragments: int, packed: bytes) -> Holding:
    if not 0 < fragments <= MAX_CHUNK_FRAGMENTS or len(packed) != -(-fragments // 8):
        raise Malformed("a holding that does not match its cut")
    return Holding(fragments, int.from_bytes(packed, "little") & (1 << fragments) - 1)


def holding_of(held: Ints, fragments: int, size: int) -> Holding:
    """These fragments of a cut. Empty ones make no difference."""
    if len(held) >= min(fragments, size):
        return WHOLE
    flags = np.zeros(fragments, dtype=np.bool_)
    flags[held] = True
    return Holding(fragments, mask_of(flags))


def recut(data: memoryview, held: Holding, kept: Holding, size: int) -> memoryview:
    """From one holding's bytes, end to end, to those of another that lie within them."""
    if held == kept or kept.whole:
        return data
    if not held.whole:
        packed, data, at = data, memoryview(bytearray(size)), 0
        for start, stop in _runs(held, size):
            data[start:stop] = packed[at : at + stop - start]
            at += stop - start
    return memoryview(b"".join(data[start:stop] for start, stop in _runs(kept, size)))


def chunk_count(size: int, chunk_bytes: int) -> int:
    return max(1, -(-size // chunk_bytes))


def chunk_of(file: str, size: int, chunk_bytes: int, number: int) -> Chunk:
    return Chunk(file, number, min(chunk_bytes, size - number * chunk_bytes))


def chunks_of(file: str, size: int, chunk_bytes: int) -> list[Chunk]:
    numbers = range(chunk_count(size, chunk_bytes))
    return [chunk_of(file, size, chunk_bytes, number) for number in numbers]


def bounds(size: int, fragments: int) -> Ints:
    """Where each fragment of an evenly cut chunk starts, and then the chunk's size."""
    short, longer = divmod(size, fragments)
    numbers = np.arange(fragments + 1)
    return ints(numbers * short + np.minimum(numbers, longer))


@lru_cache(maxsize=4096)
def fragments_within(holding: Holding, size: int, fragments: int) -> Ints:
    """The fragments of another cut that lie wholly within what is held. Empty ones are left out."""
    lengths, held = _overlap(holding, size, fragments)
    return ints(np.flatnonzero((held == lengths) & (lengths > 0)))


@lru_cache(maxsize=4096)
def fragments_touching(holding: Holding, size: int, fragments: int) -> Ints:
    """The fragments of another cut that a cell must know in order to come by this holding."""
    return ints(np.flatnonzero(_overlap(holding, size, fragments)[1]))


@lru_cache(maxsize=4096)
def _runs(holding: Holding, size: int) -> list[list[int]]:
    changes = np.flatnonzero(np.diff(holding.flags(), prepend=False, append=False))
    runs: list[list[int]] = bounds(size, holding.fragments)[changes].reshape(-1, 2).tolist()
    return runs


def _overlap(holding: Holding, size: int, fragments: int) -> tuple[Ints, Ints]:
    """Each fragment's length in the other cut, and how much of it is held."""
    own, other = bounds(size, holding.fragments), bounds(size, fragments)
    held_before = np.concatenate([[0], np.cumsum(np.diff(own) * holding.flags())])
    return np.diff(other), np.diff(ints(np.rint(np.interp(other, own, held_before))))
