"""XORs of ranges of bytes, laid end to end and worked out one range at a time.

A cache and a round's payload are such streams of the library. A cell's decoded fragments are one
of its cache and of what it received.
"""

from bisect import bisect_left

import numpy as np

from codedcast.common.arrays import Bytes, Ints, spread, starts_of
from codedcast.common.file_ranges import Pieces, Ranges
from codedcast.protocol.xors import Layout, XorList

_FEW_XORS = 4
"""So few are quicker one by one. More are worth the setting up of arrays."""


class XorStream:
    def __init__(self, starts: Ints, positions: Ints, lengths: Ints) -> None:
        """XOR `i` is of the pieces `starts[i]:starts[i + 1]`, and as long as their longest."""
        self._starts, self._positions, self._lengths = starts, positions, lengths
        longest = np.maximum.reduceat(lengths, starts[:-1]) if len(lengths) else lengths
        self.offsets = starts_of(longest)
        self.size = int(self.offsets[-1])

    @classmethod
    def of_library(cls, xors: XorList, layout: Layout) -> "XorStream":
        return cls(xors.starts, layout.positions(xors.members), layout.lengths(xors.members))

    def render(self, ranges: Ranges, start: int, out: Bytes) -> None:
        """Fill `out` with the bytes from `start` on."""
        stop = start + len(out)
        first, last = self.offsets.searchsorted((start + 1, stop)).tolist()
        if last - first < _FEW_XORS:
            for row in range(first - 1, last):
                self._render_one(ranges, row, start, out)
        else:
            self._render_layers(ranges, np.arange(first - 1, last), start, out)

    def _render_one(self, ranges: Ranges, row: int, start: int, out: Bytes) -> None:
        begins, ends = self.offsets[row : row + 2].tolist()
        skipped = max(0, start - begins)
        out = out[begins + skipped - start : ends - start]
        members = slice(*self._starts[row : row + 2].tolist())
        pieces = zip(
            self._lengths[members].tolist(), self._positions[members].tolist(), strict=True
        )
        # The longest goes first, since it fills all of `out`.
        for nth, (length, position) in enumerate(sorted(pieces, reverse=True)):
            length = min(length - skipped, len(out))
            if length > 0 and nth:
                out[:length] ^= ranges.view(position + skipped, length)
            elif length > 0:
                ranges.read(out, Pieces.one(0, position + skipped, length))

    def _render_layers(self, ranges: Ranges, rows: Ints, start: int, out: Bytes) -> None:
        """Every XOR's first piece, then every second piece, and so on."""
        stop, layer = start + len(out), 0
        while len(rows):
            member = self._starts[rows] + layer
            pieces = cut(
                Pieces(self.offsets[rows], self._positions[member], self._lengths[member]),
                start,
                stop,
            )
            if not layer:
                _read_over_zeros(ranges, out, pieces)
            elif len(pieces.lengths):
                low, high = pieces.offsets[0], pieces.offsets[-1] + pieces.lengths[-1]
                scratch = np.empty(high - low, dtype=np.uint8)
                _read_over_zeros(ranges, scratch, pieces._replace(offsets=pieces.offsets - low))
                out[low:high] ^= scratch
            rows = rows[member + 1 < self._starts[rows + 1]]
            layer += 1


def cut(pieces: Pieces, start: int | Ints, stop: int | Ints) -> Pieces:
    """The parts whose offsets lie from `start` to `stop`, with offsets counted from `start`."""
    low = np.maximum(pieces.offsets, start)
    lengths = np.minimum(pieces.offsets + pieces.lengths, stop) - low
    kept = lengths > 0
    return Pieces(
        (low - start)[kept], (pieces.positions + low - pieces.offsets)[kept], lengths[kept]
    )


class Steps:
    """Pieces that are sorted by offset, cut at each multiple of `step_bytes` once and for all."""

    def __init__(self, pieces: Pieces, step_bytes: int) -> None:
        first = pieces.offsets // step_bytes
        counts = (pieces.offsets + pieces.lengths - 1) // step_bytes + 1 - first
        self._steps = spread(first, counts)
        starts = self._steps * step_bytes
        self._pieces = cut(
            Pieces(*(part.repeat(counts) for part in pieces)), starts, starts + step_bytes
        )

    def pieces(self, step: int) -> Pieces:
        """With offsets counted from the step's start."""
        first, last = bisect_left(self._steps.data, step), bisect_left(self._steps.data, step + 1)
        offsets, positions, lengths = self._pieces
        return Pieces(offsets[first:last], positions[first:last], lengths[first:last])


def window(pieces: Pieces, start: int, stop: int) -> Pieces:
    """`cut`, in little time, for many pieces that are sorted by offset."""
    first, last = pieces.offsets.searchsorted((start + 1, stop)).tolist()
    return cut(Pieces(*(part[max(first - 1, 0) : last] for part in pieces)), start, stop)


def _read_over_zeros(ranges: Ranges, buffer: Bytes, pieces: Pieces) -> None:
    if pieces.lengths.sum() < len(buffer):
        buffer.fill(0)
    ranges.read(buffer, pieces)
