"""Frames: a msgpack header of fixed width, a symbol, and a tag if there is a key.

Frames of one length are the rows of a 2-D array, so numpy reads and writes a batch at once.
"""

import hmac
import struct
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from blake3 import blake3

from codedcast.common.arrays import Bytes, Ints
from codedcast.protocol.packing import Malformed, pack, unpack

VERSION = 1
_REPAIR_VERSION = 2
"""Repair symbols of version 1 were of another code. A cell drops those that it would misread."""
HEADER_BYTES = 16
TAG_BYTES = 16
INDEX_BITS = 12
"""A symbol's sequence is its block, and then this many bits of index."""
PROBE_BYTES = 4
_HEADER = struct.Struct(">BBBBIBHBI")
_WORDS = struct.Struct(">qq")
_WORD = np.dtype(">i8")


class Kind(IntEnum):
    PROBE = 0
    DATA = 1
    RESENT = 2
    REPAIR = 3


_KIND_BITS = [k << 40 | (k == Kind.REPAIR) * (VERSION ^ _REPAIR_VERSION) << 48 for k in Kind]
"""What each kind changes in the first word of a probe's header."""


class Run(NamedTuple):
    """Frames of one kind whose sequences follow one another."""

    kind: int
    sequence: int
    """The first frame's."""
    symbols: Bytes


def ip_overhead_bytes(address: str) -> int:
    """The IP and UDP headers of one datagram."""
    return 48 if ":" in address else 28


def derive_key(material: bytes, use: str) -> bytes:
    return blake3(material, derive_key_context=f"codedcast {VERSION} {use}").digest()


def symbol_bytes_for(datagram_bytes: int, keyed: bool) -> int:
    # Repair XORs symbols as words of 8 bytes.
    return (datagram_bytes - HEADER_BYTES - keyed * TAG_BYTES) // 8 * 8


class Framing:
    """Writes and reads the frames of one round."""

    def __init__(self, server: int, number: int, key: bytes | None) -> None:
        # The header as two big-endian words, with the kind and the sequence left at 0.
        header = _HEADER.pack(0x95, VERSION, 0, 0xCE, server % 2**32, 0xCD, number % 2**16, 0xCE, 0)
        self._high, self._low = _WORDS.unpack(header)
        self._kinds = {self._high ^ bits: kind for kind, bits in enumerate(_KIND_BITS)}
        # The header has room for only part of each number. The key takes in all of both, so a
        # recording from any other round fails its tag.
        whose = server.to_bytes(8) + number.to_bytes(8)
        self._key = derive_key(whose + key, "frames") if key else b""
        self.overhead_bytes = HEADER_BYTES + (TAG_BYTES if key else 0)

    def seal(self, kind: Kind, sequences: Ints, symbols: Bytes) -> Bytes:
        count, length = symbols.shape
        frames = np.empty((count, length + self.overhead_bytes), dtype=np.uint8)
        frames[:, HEADER_BYTES : HEADER_BYTES + length] = symbols
        words = frames[:, :HEADER_BYTES].view(_WORD)
        words[:, 0], words[:, 1] = self._high ^ _KIND_BITS[kind], sequences | self._low
        if self._key:
            for frame in frames:
                view = frame.data
                view[-TAG_BYTES:] = self._tag(view)
        return frames

    def open(self, frames: Bytes) -> list[Run]:
        """Those that belong to the round."""
        if (end := frames.shape[1] - self.overhead_bytes + HEADER_BYTES) <= HEADER_BYTES:
            return []
        runs = []
        for start, stop in pairwise(_edges(frames)):
            high, low = _WORDS.unpack(frames[start, :HEADER_BYTES].data)
            kind, sequence = self._kinds.get(high), low ^ self._low
            if kind is None or sequence >> 32:
                continue
            stop = min(stop, start + (1 << 32) - sequence)
            checked = range(start, stop) if self._key else ()
            forged = [row for row in checked if self._forged(frames[row])]
            for before, after in pairwise((start - 1, *forged, stop)):
                if after > before + 1:
                    symbols = frames[before + 1 : after, HEADER_BYTES:end]
                    runs.append(Run(kind, sequence + before + 1 - start, symbols))
        return runs

    def _forged(self, frame: Bytes) -> bool:
        view = frame.data
        return not hmac.compare_digest(view[-TAG_BYTES:], self._tag(view))

    def _tag(self, frame: memoryview) -> bytes:
        return blake3(frame[:-TAG_BYTES], key=self._key).digest(TAG_BYTES)


def _edges(frames: Bytes) -> list[int]:
    """Where each run starts, and then where the last one ends."""
    if len(frames) < 2:
        return list(range(len(frames) + 1))
    high, low = frames[:, :HEADER_BYTES].view(_WORD).T.astype(np.int64, order="C")
    (breaks,) = ((high[1:] ^ high[:-1]) | (low[1:] - low[:-1] ^ 1)).nonzero()
    return [0, *(row + 1 for row in breaks.tolist()), len(frames)]


@dataclass(frozen=True)
class _Bundle:
    version: int
    frame_bytes: int
    frames: bytes


def bundle(frames: Bytes) -> bytes:
    """Frames of one length as one MQTT message."""
    return pack(_Bundle(VERSION, frames.shape[1], frames.tobytes()))


def unbundle(payload: bytes) -> Bytes:
    found = unpack(payload, _Bundle)
    size = found.frame_bytes
    if found.version != VERSION or not 0 < size <= len(found.frames) or len(found.frames) % size:
        raise Malformed("not a bundle of frames")
    return np.frombuffer(found.frames, dtype=np.uint8).reshape(-1, size)
