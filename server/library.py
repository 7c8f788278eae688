"""The library on disk: each file's version as it was last hashed, and whether it still is so."""

import fcntl
import os
import signal
import stat
import sys
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from blake3 import blake3

from codedcast.common.errors import InputError
from codedcast.common.file_ranges import FileRanges
from codedcast.common.listing import is_listed, scan
from codedcast.protocol.chunk_schedule import CHUNK_HASH_BYTES
from codedcast.protocol.chunks import Chunk, FileVersion
from codedcast.protocol.names import is_playlist

_QUIET_S = 1.0
"""Where the kernel does not tell who writes a file, one that changed as lately counts as open."""
_QUICKLY_HASHED_BYTES = 16 << 20
_READ_BYTES = 1 << 19
_Stamp = tuple[int, ...]


@dataclass(frozen=True)
class Examined:
    file: FileVersion | None = None
    stamp: _Stamp = ()
    trouble: str = ""
    unfinished: bool = False
    chunk_hashes: bytes = b""
    """End to end. A file of one chunk has none, as its own hash serves."""


class Library:
    def __init__(self, folder: Path, chunk_bytes: int) -> None:
        self.folder, self._chunk_bytes = folder, chunk_bytes
        self.versions: dict[str, FileVersion] = {}
        self._stamps: dict[str, _Stamp] = {}
        self._chunk_hashes: dict[FileVersion, bytes] = {}
        names = scan(folder, may_be_empty=True).names
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            for name, found in zip(names, pool.map(self._hash, names), strict=True):
                if found.trouble and not found.unfinished:
                    raise InputError(found.trouble)
                self.record(name, found)

    def ranges(self, chunks: Sequence[Chunk]) -> FileRanges:
        """These chunks, end to end."""
        paths = [self.folder / chunk.file for chunk in chunks]
        origins = [chunk.number * self._chunk_bytes for chunk in chunks]
        return FileRanges(paths, [chunk.size for chunk in chunks], own=False, origins=origins)

    def chunk_hash(self, file: FileVersion, number: int) -> bytes:
        """Raises KeyError if the file is no longer of this version."""
        hashes = self._chunk_hashes[file] or file.hash
        return hashes[number * CHUNK_HASH_BYTES : (number + 1) * CHUNK_HASH_BYTES]

    def differs(self, name: str) -> bool:
        """Whether the file has come, changed or gone since it was recorded."""
        return _stamp(self.folder / name) != self._stamps.get(name, ())

    def changed(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self.versions or self.differs(name)]

    def may_be_the_same(self, name: str) -> bool:
        """As after `touch`: it is worth hashing before the caches are told to drop it."""
        size = self.versions[name].size
        return size <= _QUICKLY_HASHED_BYTES and _stamp(self.folder / name)[:1] == (size,)

    def examine(self, name: str) -> Examined:
        """Hash a file, unless it is being written. Any thread may call this."""
        return self._hash(name, wary=True) if is_listed(self.folder, name) else Examined()

    def record(self, name: str, found: Examined) -> None:
        if (before := self.versions.get(name)) and before != found.file:
            del self._chunk_hashes[before]
        if found.file:
            self._chunk_hashes[found.file] = found.chunk_hashes
            self.versions[name], self._stamps[name] = found.file, found.stamp
        else:
            self.versions.pop(name, None)
            self._stamps.pop(name, None)

    def _hash(self, name: str, wary: bool = False) -> Examined:
        path = self.folder / name
        unfinished = Examined(trouble=f"{name} is still being written", unfinished=True)
        if not (stamp := _stamp(path)):
            return Examined()
        try:
            with path.open("rb", buffering=0) as file:
                written = _is_open_for_writing(file.fileno())
                if written or (written is None and wary and _is_recent(path)):
                    return unfinished
                digest, chunk_hashes = _hashes(file, stamp[0], self._chunk_bytes)
        except FileNotFoundError:
            return Examined()
        except OSError as error:
            return Examined(trouble=f"cannot read {path}: {error.strerror}. Make it readable.")
        if _stamp(path) != stamp:
            return unfinished
        version = FileVersion(name, stamp[0], digest, self._chunk_bytes)
        return Examined(version, stamp, chunk_hashes=chunk_hashes)


def _hashes(file: BinaryIO, size: int, chunk_bytes: int) -> tuple[bytes, bytes]:
    """The file's and its chunks', in one reading. So no round waits for a chunk to be hashed."""
    whole, chunks = blake3(), bytearray()
    for start in range(0, size, chunk_bytes):
        chunk, left = blake3(), min(chunk_bytes, size - start)
        while left and (piece := file.read(min(left, _READ_BYTES))):
            left -= len(piece)
            whole.update(piece)
            if size > chunk_bytes:
                chunk.update(piece)
        chunks += chunk.digest(CHUNK_HASH_BYTES) if size > chunk_bytes else b""
    return whole.digest(), bytes(chunks)


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return ()
    if not stat.S_ISREG(status.st_mode):
        return ()
    return status.st_size, status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def _is_open_for_writing(descriptor: int) -> bool | None:
    """Linux refuses a read lease on such a file. It grants leases only to the owner and to root."""
    if sys.platform == "linux":
        with suppress(OSError):
            # A writer that comes while the lease is held sends a signal, by default a fatal one.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            try:
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                # NFS refuses every lease so.
                return True if _grants_leases(os.fstat(descriptor).st_dev) else None
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
            return False
    return None


def _grants_leases(device: int) -> bool:
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = (line.split() for line in Path("/proc/self/mountinfo").read_bytes().splitlines())
    kinds = (fields[fields.index(b"-") + 1] for fields in mounts if fields[2].decode() == number)
    return not next(kinds, b"").startswith((b"nfs", b"cifs", b"smb"))


def _is_recent(path: Path) -> bool:
    # Packagers rename a finished playlist into place, and a live one is never quiet for long.
    age_s = time.time() - path.stat().st_mtime
    return not is_playlist(path.name) and abs(age_s) < _QUIET_S
