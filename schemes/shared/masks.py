"""Which cells ask for a file, and which rows of a table hold it."""

from __future__ import annotations

import numpy as np

from codedcast.common.arrays import Ints, Mask
from codedcast.common.bits import mask_of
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
