"""A cheaper delivery from the paper's caches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from codedcast.protocol.xors import XorList
from codedcast.schemes.groups import delivery_of, plain
from codedcast.schemes.model import Delivery, Demand
from codedcast.schemes.prefetching import CodedPrefetching
from codedcast.schemes.xu_gong_wang.stages import all_stages

__all__ = ["Packed", "place"]


class Packed(CodedPrefetching):
    def deliver(self, demand: Demand) -> Delivery:
        stages = all_stages(self.packets(demand))
        coded = XorList.join(stage.groups.xors(self.layout) for stage in stages)
        rest = plain(np.concatenate([stage.plain for stage in stages]))
        return delivery_of([("groups", coded), ("plain", rest)])


def place(sizes: Sequence[int], cells: int, alpha: int) -> Packed:
    """The paper's caches for files of these sizes, served by packing."""
    return Packed(sizes, cells, alpha)
