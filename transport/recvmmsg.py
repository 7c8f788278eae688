"""Linux's `recvmmsg`, which Python lacks: many reads in one call.

A read is one datagram, or as many as offload has joined.
"""

import ctypes
import mmap
import sys

import numpy as np

from codedcast.common.arrays import Bytes

COUNT = 128
_SPILL_BYTES = 1 << 16
_LIBC = ctypes.CDLL(None)
AVAILABLE = sys.platform == "linux" and sys.maxsize > 2**32 and sys.byteorder == "little"
"""The layout below is that of 64-bit, little-endian Linux."""
_MESSAGE_WORDS = 8
_VECTORS, _VECTOR_COUNT, _CONTROL, _CONTROL_BYTES, _LENGTH = 2, 3, 4, 5, 7
"""Words of a `struct mmsghdr`: msg_iov, msg_iovlen, msg_control, msg_controllen and msg_len."""
_CONTROL_WORDS, _SEGMENT = 3, 2
"""A `struct cmsghdr` with one int, and the word that has it. Only UDP_GRO's is asked for."""


class ManyReader:
    def __init__(self, buffer: Bytes, size: int) -> None:
        """Each read goes to a row of `size` bytes, and what does not fit to its own spill."""
        self.size, self._buffer = size, buffer
        self._spills = np.frombuffer(mmap.mmap(-1, COUNT * _SPILL_BYTES), dtype=np.uint8)
        rows = np.arange(COUNT, dtype=np.int64)
        self._rows_at = buffer.ctypes.data + rows * size
        self._vectors = np.empty((COUNT, 4), dtype=np.int64)
        self._vectors[:] = 0, size, 0, _SPILL_BYTES
        self._vectors[:, 2] = self._spills.ctypes.data + rows * _SPILL_BYTES
        self._targets = self._vectors[:, 0]
        # The messages and then their controls, which one copy makes ready for the next call.
        words = np.zeros(COUNT * (_MESSAGE_WORDS + _CONTROL_WORDS), dtype=np.int64)
        messages, controls = np.split(words, [COUNT * _MESSAGE_WORDS])
        fields = messages.reshape(COUNT, -1).T
        fields[_VECTORS] = self._vectors.ctypes.data + rows * self._vectors.strides[0]
        fields[_CONTROL] = controls.ctypes.data + rows * 8 * _CONTROL_WORDS
        fields[_VECTOR_COUNT], fields[_CONTROL_BYTES] = 2, 8 * _CONTROL_WORDS
        self._words, self._blank = words.data, words.copy().data
        self._lengths = messages.data[_LENGTH::_MESSAGE_WORDS]
        self._segments = controls.data[_SEGMENT::_CONTROL_WORDS]
        self._address = ctypes.c_void_p(words.ctypes.data)

    def read(self, descriptor: int, start: int, stop: int) -> tuple[list[int], list[int]]:
        """Fill as many rows as this part of the buffer has room for, from a non-blocking socket.

        It gives each one's length, and that of the datagrams that the kernel joined in it, or 0.
        """
        rows = min(COUNT, (min(stop, len(self._buffer)) - start) // self.size)
        np.add(self._rows_at, start, out=self._targets)
        self._words[:] = self._blank
        count = max(0, _LIBC.recvmmsg(descriptor, self._address, rows, 0, None))
        return self._lengths[:count].tolist(), self._segments[:count].tolist()

    def spill(self, row: int, length: int) -> Bytes:
        start = row * _SPILL_BYTES
        return self._spills[start : start + max(0, length - self.size)]
