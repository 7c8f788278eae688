"""What each step from one level to the next saves for each byte of cache, and which steps fit.

Arrays run by chunk, cell and level. Step j leads from level j to level j + 1.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from codedcast.common.arrays import Floats, Ints, Mask, ints
from codedcast.schemes.adaptive.costs import Costs
from codedcast.schemes.adaptive.overlap import Overlap

FILLING_PASSES = 4
LONE = 0.2
"""What is left of a coded level's gain where no other cell has it."""


class Valuation:
    def __init__(self, cells: int, shares: Floats, costs: Costs, overlap: Overlap | None) -> None:
        self.prices = np.zeros(cells)
        """What a byte of each cell's cache saves at the margin."""
        self._shares, self._costs, self._overlap = shares, costs, overlap

    @property
    def common_price(self) -> float:
        """That of the room for a coded level, which all cells give alike."""
        return float(np.sort(self.prices)[len(self.prices) // 2])

    def observe_prices(self, prices: Floats) -> None:
        self.prices += np.where(self.prices > 0, 0.3, 1) * (prices - self.prices)

    def by_turn(
        self, rates: Floats, waiting: Floats, whole: Mask, most: Ints
    ) -> Iterator[tuple[Ints, Floats]]:
        """Some cells, and what their steps are worth, until all have had their turn.

        `whole` says who holds each chunk whole, and the caller may update it between turns. A step
        beyond the level `most` is worth less than 0.
        """
        overlap, prices, total = self._overlap, self.prices, rates.sum(axis=1)
        of_a_miss = _with_fewer_partners(self._costs.of_a_miss(waiting), most)
        if overlap is None:
            costs = self._costs.of_a_request(of_a_miss, total)
            level, keeps_whole = self._best(rates, costs, prices)
            lacking = ~keeps_whole | keeps_whole.all(axis=1, keepdims=True)
            shared = (rates * lacking).sum(axis=1) / lacking.sum(axis=1)
            yield np.arange(len(prices)), self._steps(shared, rates, costs, level, most)
            return
        missed = total * overlap.unreached(whole)
        costs = self._costs.of_a_request(of_a_miss, missed)
        # A copy stands in for those that the other cells of its users would need.
        spared = prices * overlap.served / np.maximum(overlap.reached, 1e-9)
        level, _ = self._best(total[:, None] * overlap.served, costs, spared)
        for turn, cells in enumerate(overlap.turns):
            alone = total[:, None] * overlap.reached_alone(whole, turn)
            yield cells, self._steps(missed / len(prices), alone, costs, level, most[:, cells])

    def _best(self, rates: Floats, costs: Floats, whole_prices: Floats) -> tuple[Ints, Mask]:
        """Each chunk's cheapest level, room included, and the cells that keep it whole instead."""
        common = self.common_price * len(whole_prices)
        totals = [
            np.minimum(rates * costs[:, level, None], whole_prices * (1 - share)).sum(axis=1)
            + common * share
            for level, share in enumerate(self._shares[:-1])
        ]
        level = ints(np.argmin(totals, axis=0))
        missed = rates * costs[np.arange(len(level)), level, None]
        return level, missed > whole_prices * (1 - self._shares[level, None])

    def _steps(self, shared: Floats, own: Floats, costs: Floats, level: Ints, most: Ints) -> Floats:
        """A step counts as the best run of steps that it is part of, so none exceeds one below it.

        A step to a coded level serves all cells that lack the chunk, at the mean rate `shared`. So
        it is worth the same in each, and they take and drop it together. The last serves `own`.
        """
        shares, top = self._shares, len(self._shares) - 1
        coded = shared[:, None] * (costs[:, :1] - costs[:, :-1])
        at_level = np.arange(len(level)), level, None
        saved = [*coded.T[:, :, None], coded[at_level] + own * costs[at_level]]
        steps = np.full((top, *own.shape), np.inf)
        for low in range(top):
            slope = np.full(own.shape, -1.0)
            for high in range(top, low, -1):
                run = np.maximum(saved[high] - saved[low], 0) / (shares[high] - shares[low])
                np.maximum(slope, run, out=slope, where=most >= high)
                np.minimum(steps[high - 1], slope, out=steps[high - 1])
        return steps.transpose(1, 2, 0)


def _with_fewer_partners(costs: Floats, most: Ints) -> Floats:
    """A coded level saves less where only some cells can have it, so the others soon drop it."""
    having = (most[:, :, None] >= np.arange(1, costs.shape[1] - 1)).mean(axis=1)
    costs[:, 1:-1] = 1 + np.cumsum(np.diff(costs[:, :-1]) * (LONE + (1 - LONE) * having), axis=1)
    return costs


def fill(worths: Floats, held_bytes: Ints, room: Ints) -> tuple[Ints, Floats]:
    """Each cell takes the steps of most worth that fit.

    Returns each chunk's level in each cell, and the worth at which each cell ran out of room.
    """
    chunks, cells, steps = worths.shape
    values = worths.transpose(1, 0, 2).reshape(cells, -1)
    order = np.argsort(-values, axis=1, kind="stable")[:, : max((values >= 0).sum(axis=1).max(), 1)]
    cell, (chunk, step) = np.arange(cells)[:, None], np.divmod(order, steps)
    values, reached = values[cell, order], held_bytes[chunk, cell, step + 1]
    lengths = reached - held_bytes[chunk, cell, step]
    levels, prices = np.zeros((chunks, cells), dtype=np.int64), np.zeros(cells)
    left, waiting = room[:, None], values >= 0
    for nth in range(FILLING_PASSES):
        taken = waiting & (np.cumsum(lengths * waiting, axis=1) <= left)
        levels += np.bincount((chunk * cells + cell)[taken], minlength=levels.size).reshape(
            -1, cells
        )
        left = left - (lengths * taken).sum(axis=1, keepdims=True)
        waiting &= ~taken
        if not nth:
            last = np.maximum(taken.sum(axis=1) - 1, 0)
            prices = values[cell[:, 0], last] * waiting.any(axis=1)
        columns = np.flatnonzero((waiting & (lengths <= left)).any(axis=0))
        chunk, reached, lengths, waiting = (
            part[:, columns] for part in (chunk, reached, lengths, waiting)
        )
        # A step that is too large is passed over, and so are those above it.
        waiting &= reached - held_bytes[chunk, cell, levels[chunk, cell]] <= left
        if not waiting.any():
            break
    return levels, np.maximum(prices, 0)
