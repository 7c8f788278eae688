"""Sets of cells, files or packets as the bits of an integer, for the searches' inner loops."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from codedcast.protocol.xors import Mask


def mask_of(flags: Mask) -> int:
    """An integer whose bit i is `flags[i]`."""
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def flags_of(mask: int, count: int) -> Mask:
    """The inverse of `mask_of`."""
    packed = np.frombuffer(mask.to_bytes(-(-count // 8), "little"), dtype=np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").view(np.bool_)


def lowest(mask: int) -> int:
    """The position of the lowest bit, or −1 if there is none."""
    return (mask & -mask).bit_length() - 1


def bits(mask: int) -> Iterator[int]:
    """The positions of the bits, lowest first."""
    while mask:
        bit = mask & -mask
        yield bit.bit_length() - 1
        mask ^= bit
