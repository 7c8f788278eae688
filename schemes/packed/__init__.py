"""A cheaper delivery from the paper's caches: pack the cached packets into groups.

Each packet can serve one group, and all fragments outside groups go out plainly. docs/packed.md
gives the method.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from codedcast.protocol.xors import Ints, XorList, ints
from codedcast.schemes.groups import Groups, delivery_of, plain
from codedcast.schemes.model import Delivery, Demand
from codedcast.schemes.packed.assembly import assemble, borrowed
from codedcast.schemes.packed.kinds import all_kinds
from codedcast.schemes.packed.search import pack
from codedcast.schemes.packed.stock import Stock
from codedcast.schemes.prefetching import CodedPrefetching
from codedcast.schemes.xu_gong_wang.stages import all_stages

__all__ = ["Packed", "place"]


class _Plan(NamedTuple):
    equal: XorList
    parity: XorList
    plain: XorList


class Packed(CodedPrefetching):
    def deliver(self, demand: Demand) -> Delivery:
        stock = Stock(self, demand)
        if not stock.cells:
            return delivery_of([])
        paper = {stage.name: stage.groups for stage in all_stages(self.packets(demand))}
        packing, steps = pack(stock, all_kinds(stock, paper))
        plan = self._plan(stock, *assemble(stock, packing), borrowed(stock, packing))
        # The paper's plan is a packing too. Weighing it by the byte ensures that ours is no worse.
        parity = paper.pop("IV.1")
        equal = Groups(XorList.join(groups.strands for groups in paper.values()))
        plan = min(plan, self._plan(stock, equal, parity, ints([])), key=self._cost)
        return delivery_of(zip(plan._fields, plan, strict=True), self._notes(stock, plan, steps))

    def _plan(self, stock: Stock, equal: Groups, parity: Groups, lent: Ints) -> _Plan:
        unsent = np.repeat(stock.requested, self.fragments_per_file)
        unsent[lent] = True
        unsent[equal.strands.members] = unsent[parity.strands.members] = False
        rest = plain(ints(np.flatnonzero(unsent)))
        return _Plan(equal.xors(self.layout), parity.xors(self.layout), rest)

    def _cost(self, plan: _Plan) -> tuple[int, int]:
        return sum(xors.total_bytes(self.layout) for xors in plan), sum(map(len, plan))

    def _notes(self, stock: Stock, plan: _Plan, steps: int) -> Iterator[str]:
        saved = len(stock.requesters) * self.fragments_per_file - sum(map(len, plan))
        if not len(stock.sets) or (stock.even and saved == stock.order.saving):
            return
        search = f"{steps} steps of local search" if steps else "its greedy pass"
        yield f"The search for groups stopped after {search}; a cheaper plan may exist."
        if not stock.order.exact:
            yield "The floor comes from a good order of the cells; the best order may raise it."


def place(sizes: Sequence[int], cells: int, alpha: int) -> Packed:
    """The paper's caches for files of these sizes, served by packing."""
    return Packed(sizes, cells, alpha)
