"""Sets of cells, files or packets as arrays of flags, or as an integer's bits for inner loops."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from codedcast.common.arrays import Ints, Mask
from codedcast.common.bits import flags_of, mask_of
from codedcast.schemes.model import Demand


def demand_table(demand: Demand, files: int) -> Mask:
    """The demand as flags, cells by files."""
    table = np.zeros((len(demand), files), dtype=np.bool_)
    for cell, wanted in enumerate(demand):
        table[cell, list(wanted)] = True
    return table


def requested_in(wants: Mask) -> Mask:
    """For each file, whether some cell asks for it."""
    return np.asarray(wants.any(axis=0))


def rows_holding(sets: Ints) -> dict[int, int]:
    """For each file in this table, a mask of the rows that hold it."""
    entries = np.argsort(sets, axis=None, kind="stable")
    files, starts = np.unique(sets.reshape(-1)[entries], return_index=True)
    masks = {}
    for file, rows in zip(files, np.split(entries // sets.shape[1], starts)[1:], strict=True):
        flags = np.zeros(rows[-1] + 1, dtype=np.bool_)
        flags[rows] = True
        masks[int(file)] = mask_of(flags)
    return masks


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
