"""Arrays of numbers, bytes and flags, and ranges of them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]


def ints(values: ArrayLike) -> Ints:
    return np.asarray(values, dtype=np.int64)


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def starts_of(lengths: ArrayLike) -> Ints:
    """Where each of these lengths starts when they lie end to end, and then their total."""
    sizes = ints(lengths)
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def spread(starts: Ints, counts: Ints) -> Ints:
    """The ranges `start, start + 1, ..., start + count - 1`, joined."""
    ends = starts_of(counts)
    return np.repeat(starts - ends[:-1], counts) + np.arange(ends[-1], dtype=np.int64)
