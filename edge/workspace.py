"""Where a round's files are made: on the disk, or in memory if they are small."""

import errno
import mmap
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from codedcast.common.arrays import Bytes, starts_of
from codedcast.common.file_ranges import FileRanges, MemoryRanges, Pieces

IN_MEMORY_BYTES = 32 << 20
"""Small files have small fragments, and a system call for each would cost more than decoding."""
_MAPPED_BYTES = 2 << 20


class Slot(NamedTuple):
    path: Path
    size: int


class _OnDisk(FileRanges):
    def __init__(self, slots: Sequence[Slot], origin: int, targets: Sequence[Path]) -> None:
        """The slots are the cache, whose packets start at `origin`, the spool, and the files."""
        paths, sizes = [slot.path for slot in slots], [slot.size for slot in slots]
        sizes[0] -= origin
        super().__init__(paths, sizes, own=True, origins=[origin] + [0] * (len(slots) - 1))
        self._targets = targets
        self._unpublished = dict(enumerate(paths[1:], start=-1))

    def publish(self, index: int) -> None:
        target = self._targets[index]
        target.parent.mkdir(parents=True, exist_ok=True)
        self._unpublished[index].replace(target)
        del self._unpublished[index]
        # A plain fragment of this file may yet be a source for another.
        self.moved(index + 2, target)

    def close(self) -> None:
        super().close()
        for path in self._unpublished.values():
            with suppress(OSError):
                path.unlink()


class _InMemory(_OnDisk):
    def __init__(self, slots: Sequence[Slot], origin: int, targets: Sequence[Path]) -> None:
        super().__init__(slots, origin, targets)
        self._cache_bytes = slots[0].size - origin
        self._bounds = starts_of([slot.size for slot in slots[1:]])
        room: mmap.mmap | bytearray
        if (size := int(self._bounds[-1])) < _MAPPED_BYTES:
            room = bytearray(size)
        else:
            # So that all of it goes back to the system when the round ends.
            room = mmap.mmap(-1, size, mmap.MAP_PRIVATE | getattr(mmap, "MAP_POPULATE", 0))
        self._memory = MemoryRanges(np.frombuffer(room, dtype=np.uint8))

    def read(self, buffer: Bytes, pieces: Pieces) -> None:
        cached = pieces.positions < self._cache_bytes
        if cached.any():
            super().read(buffer, pieces.where(cached))
        self._memory.read(buffer, pieces.where(~cached).shifted(-self._cache_bytes))

    def write(self, buffer: Bytes, pieces: Pieces) -> None:
        self._memory.write(buffer, pieces.shifted(-self._cache_bytes))

    def view(self, position: int, length: int) -> Bytes:
        if position < self._cache_bytes:
            return super().view(position, length)
        return self._memory.view(position - self._cache_bytes, length)

    def publish(self, index: int) -> None:
        start, stop = self._bounds[index + 1 : index + 3].tolist()
        if stop > start:
            whole = Pieces.one(start, self._cache_bytes + start, stop - start)
            super().write(self._memory.data, whole)
        super().publish(index)


class HeadedFile(FileRanges):
    """A new file of `size` bytes behind a head. Closing removes it, unless it has been moved."""

    def __init__(self, path: Path, head: bytes, size: int, publish: Callable[[], None]) -> None:
        super().__init__([path], [size], own=True, origins=[len(head)])
        self._path, self._publish = path, publish
        with os.fdopen(create(path, len(head) + size), "wb") as file:
            file.write(head)

    def publish(self, index: int) -> None:
        self._publish()

    def close(self) -> None:
        super().close()
        with suppress(OSError):
            self._path.unlink()


def open_workspace(
    cache: Slot, origin: int, spool: Slot, files: Sequence[Slot], targets: Sequence[Path]
) -> _OnDisk:
    small = spool.size + sum(file.size for file in files) <= IN_MEMORY_BYTES
    workspace = (_InMemory if small else _OnDisk)([cache, spool, *files], origin, targets)
    try:
        for slot in files if small else [spool, *files]:
            os.close(create(*slot))
    except OSError:
        workspace.close()
        raise
    return workspace


def create(path: Path, size: int) -> int:
    """Claims the room at once, so that a full disk shows before any work is done."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o666)
    try:
        # Asking for more than there is would fill the disk for a moment, for everybody.
        if size > 1 << 20 and size > shutil.disk_usage(path).free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if size and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            os.close(descriptor)
            path.unlink()
            raise
    return descriptor
