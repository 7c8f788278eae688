"""Seeds that are the same on every machine and in every Python version."""

import json

from blake3 import blake3


def derive_seed(seed: int, *purpose: str | int) -> int:
    """A 63-bit seed for one purpose, so that a change in one place moves no other draw."""
    digest = blake3(json.dumps([seed, *purpose]).encode()).digest(8)
    return int.from_bytes(digest) >> 1
