"""The part of the cache that follows the traffic: a file for each chunk that is held, in part or
whole. It never takes more of the disk than the cache's size and the working space together.
"""

import os
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

from blake3 import blake3

from codedcast.common.errors import InputError
from codedcast.edge.file_span import FileSpan
from codedcast.edge.removal import remove
from codedcast.protocol.chunks import NOTHING, FileVersion, Holding, read_holding
from codedcast.protocol.packing import Malformed, pack, unpack

FORMAT = 1
_MAGIC = b"codedcast chunk\n"
_HEAD = struct.Struct(">16sHI16s")
"""The magic, the format, the description's bytes, and the BLAKE3 of all that follows."""
_MOST_HEAD_BYTES = 8192
_CHECK_NS = 60 * 10**9
_UNFINISHED = "unfinished"
_FOLDER_ENTRY_BYTES = 128

Key = tuple[str, int]
"""A file's name and a chunk's number."""


@dataclass(frozen=True)
class _Description:
    file: FileVersion
    number: int
    fragments: int
    mask: bytes


@dataclass
class _Stored:
    path: str
    file: FileVersion
    holding: Holding
    held_bytes: int
    disk_bytes: int
    checked_ns: int = 0
    """Its file's time when it last passed its hash."""


class ChunkStore:
    def __init__(self, folder: Path, working_space_bytes: int) -> None:
        self.held_bytes = 0
        self.lost: list[Key] = []
        """Chunks that went although nobody said so: damaged, or pushed out for room."""
        self._folder, self.working_space_bytes = folder, working_space_bytes
        self._unfinished = folder / _UNFINISHED
        self._limit_bytes = self._disk_bytes = 0
        self._chunks: dict[Key, _Stored] = {}
        """Least recently used first."""
        self._numbers: dict[str, set[int]] = {}
        self._block_bytes = os.statvfs(folder.parent).f_frsize
        if folder.exists():
            for path in sorted(folder.iterdir(), key=lambda path: path.stat().st_mtime_ns):
                self._load(path)

    @property
    def excess_bytes(self) -> int:
        """What the disk's overhead takes from the cache, beyond half the working space."""
        excess = self._disk_bytes - self.held_bytes - self.working_space_bytes // 2
        step = max(1, self.working_space_bytes // 16)
        return max(0, -(-excess // step) * step)

    def __iter__(self) -> Iterator[Key]:
        return iter(list(self._chunks))

    def version(self, name: str) -> FileVersion | None:
        numbers = self._numbers.get(name)
        return self._chunks[name, next(iter(numbers))].file if numbers else None

    def holding(self, key: Key) -> Holding:
        return stored.holding if (stored := self._chunks.get(key)) else NOTHING

    def read(self, key: Key) -> memoryview | None:
        """The held fragments end to end. None if they are damaged, and so no longer held."""
        with suppress(OSError, struct.error):
            with FileIO(self._path(key)) as file:
                whole = memoryview(file.readall())
            *_, described, checksum = _HEAD.unpack_from(whole)
            if blake3(whole[_HEAD.size :]).digest(16) == checksum:
                return whole[_HEAD.size + described :]
        self._give_up(key)
        return None

    def open(self, key: Key) -> FileSpan | None:
        """For a hit. The caller closes it. None if it is damaged, and so no longer held.

        It is hashed at its first hit, whenever its file has been touched, and once a minute.
        """
        stored = self._chunks[key] = self._chunks.pop(key)
        try:
            descriptor = os.open(stored.path, os.O_RDONLY)
        except (FileNotFoundError, NotADirectoryError):
            self._give_up(key)
            return None
        status, now_ns = os.fstat(descriptor), time.time_ns()
        if status.st_mtime_ns != stored.checked_ns or abs(now_ns - stored.checked_ns) > _CHECK_NS:
            if self.read(key) is None:
                os.close(descriptor)
                return None
            # The time also orders the chunks by use, for the next start.
            with suppress(OSError):
                os.utime(descriptor, ns=(now_ns, now_ns))
            stored.checked_ns = os.fstat(descriptor).st_mtime_ns
        return FileSpan(descriptor, status.st_size - stored.held_bytes, stored.held_bytes)

    def read_whole(self, key: Key) -> memoryview | None:
        return self.read(key) if self.holding(key).whole else None

    def write(self, file: FileVersion, number: int, holding: Holding, data: memoryview) -> None:
        """The file's other chunks must be of this version. On OSError, none of this one is held."""
        key = file.name, number
        self.drop(key)
        description = pack(_Description(file, number, holding.fragments, holding.packed()))
        checksum = blake3(description).update(data).digest(16)
        head = _HEAD.pack(_MAGIC, FORMAT, len(description), checksum) + description
        stored = _Stored(
            self._path(key), file, holding, len(data), self._on_disk(len(head) + len(data))
        )
        room = self._limit_bytes + self.working_space_bytes - stored.disk_bytes
        while self._chunks and self._disk_bytes > room:
            self._give_up(next(iter(self._chunks)))
        try:
            try:
                out = self._unfinished.open("wb")
            except FileNotFoundError:
                self._folder.mkdir(parents=True, exist_ok=True)
                out = self._unfinished.open("wb")
            with out:
                out.writelines((head, data))
            os.replace(self._unfinished, stored.path)  # noqa: PTH105
        except OSError:
            with suppress(OSError):
                self._unfinished.unlink()
            raise
        self._add(key, stored)

    def drop(self, key: Key) -> None:
        if stored := self._chunks.pop(key, None):
            self.held_bytes -= stored.held_bytes
            self._disk_bytes -= stored.disk_bytes
            self._numbers[key[0]].remove(key[1])
            if not self._numbers[key[0]]:
                del self._numbers[key[0]]
            remove(stored.path)

    def drop_file(self, name: str) -> None:
        for number in list(self._numbers.get(name, ())):
            self.drop((name, number))

    def trim(self, limit_bytes: int) -> None:
        """Keep to this size from now on."""
        self._limit_bytes = limit_bytes
        while self.held_bytes > limit_bytes or (self._chunks and not limit_bytes):
            self._give_up(next(iter(self._chunks)))

    def _give_up(self, key: Key) -> None:
        self.drop(key)
        self.lost.append(key)

    def _add(self, key: Key, stored: _Stored) -> None:
        self._chunks[key] = stored
        self._numbers.setdefault(key[0], set()).add(key[1])
        self.held_bytes += stored.held_bytes
        self._disk_bytes += stored.disk_bytes

    def _on_disk(self, size: int) -> int:
        return -(-size // self._block_bytes) * self._block_bytes + _FOLDER_ENTRY_BYTES

    def _path(self, key: Key) -> str:
        # To make a Path takes as long as to write a small chunk.
        return f"{self._folder}/{blake3(key[0].encode()).hexdigest(12)}-{key[1]}"

    def _load(self, path: Path) -> None:
        """Only its head is read. The rest is checked whenever it is used."""
        with path.open("rb") as opened:
            head, size = opened.read(_MOST_HEAD_BYTES), os.fstat(opened.fileno()).st_size
        magic, version, described, _ = _HEAD.unpack_from(head.ljust(_HEAD.size, b"\0"))
        if magic == _MAGIC and version > FORMAT:
            raise InputError(
                f"{path}: this chunk is of format {version}, and this release reads {FORMAT}. "
                f"Upgrade codedcast, or delete {self._folder} to start with an empty cache."
            )
        with suppress(Malformed):
            found = unpack(head[_HEAD.size : _HEAD.size + described], _Description)
            file, holding = found.file, read_holding(found.fragments, found.mask)
            key, held_bytes = (file.name, found.number), size - _HEAD.size - described
            if (
                str(path) == self._path(key)
                and self.version(file.name) in (None, file)
                and file.chunk_bytes
                and found.number < file.chunks
                and held_bytes == holding.held_bytes(file.chunk(found.number).size)
            ):
                self._add(key, _Stored(str(path), file, holding, held_bytes, self._on_disk(size)))
                return
        path.unlink()
