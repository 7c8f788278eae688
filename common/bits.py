"""Sets as the bits of integers, and as rows of flags."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from codedcast.common.arrays import Mask


def mask_of(flags: Mask) -> int:
    """An integer whose bit i is `flags[i]`."""
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def flags_of(mask: int, count: int) -> Mask:
    """The inverse of `mask_of`."""
    packed = np.frombuffer(mask.to_bytes(-(-count // 8), "little"), dtype=np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").view(np.bool_)


def as_flags(sets: Sequence[int], count: int) -> Mask:
    """A row for each set, of its lowest `count` bits."""
    width = -(-max(count, max(sets).bit_length()) // 8)
    packed = np.frombuffer(b"".join(bits.to_bytes(width, "little") for bits in sets), np.uint8)
    rows = np.unpackbits(packed.reshape(-1, width), axis=1, count=count, bitorder="little")
    return rows.view(np.bool_)


def as_integers(rows: Mask) -> list[int]:
    if rows.shape[1] < 64:
        return list((rows @ (1 << np.arange(rows.shape[1]))).tolist())
    packed = np.packbits(rows, axis=1, bitorder="little")
    data, step = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(data[at : at + step], "little") for at in range(0, len(data), step)]


def lowest(mask: int) -> int:
    """The position of the lowest bit, or −1 if there is none."""
    return (mask & -mask).bit_length() - 1


def first_bits(mask: int, count: int) -> list[int]:
    """The positions of the lowest `count` bits."""
    if count < 32:
        return list(islice(bits(mask), count))
    # Taking bits off one by one would copy a long mask each time.
    positions: list[int] = np.flatnonzero(flags_of(mask, mask.bit_length()))[:count].tolist()
    return positions


def bits(mask: int) -> Iterator[int]:
    """The positions of the bits, lowest first."""
    while mask:
        bit = mask & -mask
        yield bit.bit_length() - 1
        mask ^= bit
