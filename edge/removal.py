"""Removes files without waiting for the disk.

Freeing a file's blocks can take milliseconds, as where the file system discards them at once. That
happens when its last descriptor is closed, so a thread does the closing.
"""

import os
import threading
from contextlib import suppress
from functools import cache
from queue import Queue

_MOST_WAITING = 8


def remove(path: str) -> None:
    with suppress(OSError):
        try:
            descriptor = os.open(path, os.O_RDONLY)
        finally:
            os.unlink(path)  # noqa: PTH108
        _closer().put(descriptor)


@cache
def _closer() -> Queue[int]:
    waiting = Queue[int](_MOST_WAITING)

    def close_each() -> None:
        while True:
            with suppress(OSError):
                os.close(waiting.get())

    threading.Thread(target=close_each, name="removal", daemon=True).start()
    return waiting
