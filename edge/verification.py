"""Hashes a round's outputs, each as far as it is whole, while the rest still arrives."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from blake3 import blake3

from codedcast.common.arrays import Ints
from codedcast.common.file_ranges import Ranges

_STEP_BYTES = 8 << 20
"""A power of two keeps BLAKE3 on its widest, fastest path."""


class WrongHash(ValueError):
    def __init__(self, index: int) -> None:
        super().__init__(self.explain(f"output {index}"))
        self.index = index

    @staticmethod
    def explain(name: str) -> str:
        return f"{name} did not match its hash: the cache or a datagram was damaged"


class Verification:
    def __init__(
        self, bounds: Ints, digests: Sequence[bytes], places: Ints, ready: Ints, head: bytes = b""
    ) -> None:
        """The outputs lie between `bounds`, and their parts between `places`.

        A part is whole once `ready` blocks are in. A digest is the start of the hash of `head`
        and the output, so an empty one checks nothing.
        """
        self._bounds, self._digests, self._places = bounds, digests, places
        outputs = bounds.searchsorted(places[:-1], side="right") - 1
        # An output is whole up to a part once that one and all before it in the output are.
        self._whole_at = np.maximum.accumulate(outputs << 32 | ready)
        self._done = bounds[:-1].copy()
        self._hashers = {index: blake3(head) for index in range(len(digests))}
        self._blocks_in = -1
        self._jobs: deque[tuple[int, int]] = deque()

    @property
    def finished(self) -> bool:
        return not self._hashers

    def step(self, ranges: Ranges, blocks_in: int) -> list[int] | None:
        """Do a little work, and say which outputs it verified. None if there is none to do yet."""
        if not self._jobs and blocks_in != self._blocks_in:
            self._blocks_in = blocks_in
            left = np.fromiter(self._hashers, dtype=np.int64)
            whole = self._places[self._whole_at.searchsorted(left << 32 | blocks_in, side="right")]
            due = (whole == self._bounds[left + 1]) | (whole - self._done[left] >= _STEP_BYTES)
            self._jobs.extend(zip(left[due].tolist(), whole[due].tolist(), strict=True))
        if not self._jobs:
            return None
        index, whole_to = self._jobs[0]
        start, end = int(self._done[index]), int(self._bounds[index + 1])
        stop = self._done[index] = min(start + _STEP_BYTES, end)
        if stop > start and self._digests[index]:
            self._hashers[index].update(ranges.view(start, stop - start).data)
        if stop == end or min(stop + _STEP_BYTES, end) > whole_to:
            self._jobs.popleft()
        if stop < end:
            return []
        if not self._hashers[index].digest().startswith(self._digests[index]):
            raise WrongHash(index)
        del self._hashers[index]
        return [index]
