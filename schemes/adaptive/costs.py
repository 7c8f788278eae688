"""What a request costs at each level, priced on the recent rounds.

A miss is cheap where many cells miss at once and evenly. Requests that are read ahead can wait for
such a round and the others cannot, so the two kinds are priced apart.
"""

from __future__ import annotations

import numpy as np

from codedcast.common.arrays import Floats, Ints, Mask, floats
from codedcast.schemes.adaptive.levels import Levels

PRICED_REQUESTS = 2000
"""The prices rest on about so many requests."""
PRIOR_REQUESTS = 20
"""Until there are more, half of the cells are taken to miss at once."""
POOLED_CHUNKS = 6
"""How many requests of one cell a server is taken to hold back, where they can wait."""
MARGIN = 2.5
"""One more coded chunk also finds partners for the others, so it gains more than the mean."""
_ASKERS = np.arange(8)
_LOG_FACTORIALS = np.cumsum(np.log(np.maximum(_ASKERS, 1)))


class Costs:
    """Amounts are in typical chunks."""

    def __init__(self, levels: Levels, cells: int) -> None:
        self._levels, self._alone = levels, 1 - levels.shares
        self._sent = np.zeros((2, levels.top + 1))
        """What each level would have sent, for misses that could not wait and those that could."""
        half_busy = levels.delivery_bytes(floats(np.arange(cells) % 2 == 0))
        self._prior = half_busy / half_busy[0] * PRIOR_REQUESTS
        self._most_gains = self._alone - levels.delivery_bytes(np.ones(cells)) / cells
        self._pool = np.zeros(cells)
        self._savings = np.zeros(2)
        """What XORs would have saved at the bound, and what they did."""
        self._rounds = np.zeros(2)
        """The sums of the rounds' requested bytes, and of their squares."""

    def observe_round(self, requests: int, asked_bytes: int) -> None:
        for total in (self._sent, self._savings, self._rounds):
            total *= np.exp(-requests / PRICED_REQUESTS)
        self._rounds += asked_bytes, float(asked_bytes) ** 2

    def observe_misses(self, cells: Ints, amounts: Floats, waits: Mask, coded: Mask) -> Floats:
        """A round's misses that are worth coding. Returns what one costs in it, at each level.

        One that could wait and is not `coded` went alone only because no cell held it. It is
        priced as if it had waited, or coding would never start.
        """
        pooled, count = waits & ~coded, len(self._pool)
        self._pool += np.bincount(cells, amounts * pooled, count)
        if self._pool.max() >= POOLED_CHUNKS:
            self._sent[1] += self._levels.delivery_bytes(self._pool)
            self._pool[:] = 0
        sent = self._levels.delivery_bytes(floats(np.bincount(cells, amounts * ~pooled, count)))
        if not sent[0]:
            return self._alone
        costs = floats(sent / sent[0])
        self._sent += np.outer(np.bincount(waits, amounts * ~pooled, 2), costs)
        return costs

    def observe_saving(self, at_the_bound: float, saved: float) -> None:
        """Padding, headers and chunks at different levels keep the XORs from the bound."""
        self._savings += max(at_the_bound, 0), max(saved, 0)

    def of_a_miss(self, waiting: Floats) -> Floats:
        """By chunk and level: the share that is sent for one cell's request.

        `waiting` is the share of each chunk's requests that can wait.
        """
        sent = self._sent + self._prior
        at_the_bound, saved = self._savings + 1
        gains = (self._alone - sent / sent[:, :1]) * min(saved / at_the_bound, 1)
        reached = np.clip(gains / (self._most_gains + 1e-9), 0, 1)
        gains = self._most_gains * (1 - (1 - reached) ** MARGIN)
        return floats(self._alone - np.column_stack([1 - waiting, waiting]) @ gains)

    def of_a_request(self, of_a_miss: Floats, rates: Floats) -> Floats:
        """The same, given that a chunk which many cells ask for in one round is sent just once."""
        round_bytes = self._rounds[1] / max(self._rounds[0], 1e-9)
        askers = np.maximum(rates * round_bytes, 1e-6)[:, None]
        chances = np.exp(_ASKERS * np.log(askers) - askers - _LOG_FACTORIALS)
        unsent = np.maximum(1 - _ASKERS[:, None] * of_a_miss[:, None], 0)
        costs: Floats = (1 - np.einsum("ck,ckl->cl", chances, unsent)) / askers
        costs[:, -1] = 0
        return costs
