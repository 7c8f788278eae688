"""The search for the best packing. It counts steps and never reads a clock."""

from __future__ import annotations

from collections.abc import Sequence

from codedcast.schemes.packed.kinds import Kind, tightened
from codedcast.schemes.packed.packing import Packing
from codedcast.schemes.packed.stock import Stock

TIGHT_STEPS = 40
"""Among the groups that a plan at the floor can hold."""
LOOSE_STEPS = 20
"""Then among all groups."""
SMALL_STOCK = 2000
"""Packets in all cells, up to which the local search is worth its time."""


def pack(stock: Stock, kinds: Sequence[Kind]) -> tuple[Packing, int]:
    """The packing, and the steps of local search that it was allowed."""
    packing = Packing(kinds, len(stock.cells), len(stock.sets))
    if len(stock.cells) * len(stock.sets) > SMALL_STOCK:
        packing.fill()
        return packing, 0
    if not stock.even:
        packing.fill()
        packing.improve(TIGHT_STEPS + LOOSE_STEPS, enough=None)
        return packing, TIGHT_STEPS + LOOSE_STEPS

    counted = stock.counted()
    tight = {i: narrow for i, kind in enumerate(kinds) if (narrow := tightened(kind, counted))}
    aimed = Packing(list(tight.values()), len(stock.cells), len(stock.sets))
    aimed.fill()
    aimed.improve(TIGHT_STEPS, stock.order.saving)
    if aimed.saving == stock.order.saving:
        return aimed, TIGHT_STEPS
    for position, index in enumerate(tight):
        for _ in range(aimed.groups.get(position, 0)):
            packing.add(index)
    packing.fill()
    packing.improve(LOOSE_STEPS, stock.order.saving)
    return packing, TIGHT_STEPS + LOOSE_STEPS
