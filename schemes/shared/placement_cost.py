"""What several cells store need cross the link only once. This says when that is worth a round."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from codedcast.common.arrays import Ints, starts_of
from codedcast.protocol.xors import Layout, XorList

_WORTHWHILE = 0.8
"""Each cell must listen to all of the round, so it has to save a good part of the bytes."""
_MOST_PACKETS = 1 << 23
"""Of all caches together. Each cell reads all of their numbers."""


@dataclass(frozen=True)
class SharedPackets:
    packets: XorList
    """Each different one once."""
    numbers: list[Ints]
    """For each cache, which of them it holds."""


def shared_packets(caches: Iterable[XorList], layout: Layout) -> SharedPackets | None:
    """None if sending each cell its own costs little more."""
    kept: list[XorList] = []
    for cache in caches:
        kept.append(cache)
        if sum(map(len, kept)) > _MOST_PACKETS:
            return None
    everything = XorList.join(kept)
    if not (apart_bytes := everything.total_bytes(layout)):
        return None
    firsts, numbers = _first_of_each(everything)
    packets, starts = everything.take(firsts), starts_of(list(map(len, kept))).tolist()
    if packets.total_bytes(layout) > _WORTHWHILE * apart_bytes:
        return None
    return SharedPackets(packets, [numbers[start:stop] for start, stop in pairwise(starts)])


def shared_bytes(caches: Iterable[XorList], layout: Layout) -> int | None:
    shared = shared_packets(caches, layout)
    return shared.packets.total_bytes(layout) if shared else None


def _first_of_each(xors: XorList) -> tuple[Ints, Ints]:
    """The rows that repeat no earlier one, and for every row its number among those.

    Rows are told apart by a 64-bit hash. After a collision, a cell would find that its manifest
    does not match, and get its cache through the broker.
    """
    places = np.arange(len(xors.members)) - xors.starts[xors.rows]
    mixed = (xors.members << 32 | places).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ mixed >> np.uint64(30)) * np.uint64(factor)
    keys = np.add.reduceat(mixed ^ mixed >> np.uint64(31), xors.starts[:-1])
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[kinds]
