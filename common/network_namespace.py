"""Moves this thread between Linux's network namespaces. `os` can only from Python 3.12."""

import ctypes
import os

_CLONE_NEWNET = 0x40000000


def enter_new() -> None:
    _check(ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET))


def enter(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        _check(ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET))
    finally:
        os.close(descriptor)


def _check(result: int) -> None:
    if result:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))
