"""The rounds that `auto` expects, drawn from the popularity. It never sees a real demand.

Files go by their rank here: 0 is the most popular.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from codedcast.common.arrays import Floats, Ints, Mask, ints
from codedcast.schemes.model import Demand, Setting

FORECAST_REQUESTS = 12_000
"""Over all rounds together. More would make the choice surer, and slower."""
LEAST_ROUNDS, MOST_ROUNDS = 2, 1_000
MOST_SHUFFLED = 4_000_000


class Requests(NamedTuple):
    """One entry for each request. No cell asks for a file twice in a round."""

    round: Ints
    cell: Ints
    rank: Ints

    def where(self, chosen: Mask) -> Requests:
        return Requests(*(column[chosen] for column in self))


@dataclass(frozen=True, eq=False)
class Forecast:
    files: Ints
    """The file at each rank."""
    sizes: Ints
    chance: Floats
    """That at least one cell asks for the file in a round."""
    cells: int
    rounds: int
    requests: Requests

    @classmethod
    def draw(cls, setting: Setting) -> Forecast:
        count, cells = len(setting.sizes), setting.cells
        weights = np.asarray(setting.popularity or np.ones(count), dtype=np.float64)
        shares = weights / weights.sum() if weights.any() else np.full(count, 1 / count)
        # Among equally popular files, those of like size become neighbours and are coded together.
        files = ints(np.lexsort((ints(setting.sizes), -shares)))
        total = max(1, round(cells * setting.requests_per_cell))
        rounds = min(max(FORECAST_REQUESTS // total, LEAST_ROUNDS), MOST_ROUNDS)
        # A fixed seed: repeats of a study then differ in their demands alone.
        random = np.random.default_rng(0)
        asked = _counts(random, rounds, cells, total, setting.requests_vary)
        slots = np.repeat(np.arange(rounds * cells), asked)
        if setting.popularity is None and rounds * cells * count <= MOST_SHUFFLED:
            # The paper's models, in which a cell's requests all differ.
            shuffled = random.permuted(np.tile(np.arange(count), (rounds * cells, 1)), axis=1)
            slots, ranks = np.nonzero(shuffled < asked[:, None])
            chance = np.full(count, 1 - (1 - min(1, total / cells / count)) ** cells)
        else:
            ranks = random.choice(count, size=len(slots), p=shares[files])
            chance = 1 - (1 - shares[files]) ** total
        requests = _distinct(Requests(slots // cells, slots % cells, ints(ranks)), cells, count)
        return cls(files, ints(setting.sizes)[files], chance, cells, rounds, requests)

    def pooled(self, groups: int) -> Requests:
        """The requests as a placement for `groups` cells sees them."""
        requests = self.requests._replace(cell=self.requests.cell % groups)
        return _distinct(requests, groups, len(self.files))

    def demand(self, number: int, ranks: Ints) -> Demand:
        """One round's requests for these ranks, which count from 0 in the order given."""
        place = {rank: at for at, rank in enumerate(ranks.tolist())}
        _, cells, asked = self.requests.where(self.requests.round == number)
        demand: list[list[int]] = [[] for _ in range(self.cells)]
        for cell, rank in zip(cells.tolist(), asked.tolist(), strict=True):
            if rank in place:
                demand[cell].append(place[rank])
        return demand


def _counts(random: np.random.Generator, rounds: int, cells: int, total: int, vary: bool) -> Ints:
    """How many requests each cell makes in each round."""
    each = min(1, total // cells) if vary else total // cells
    others = random.multinomial(total - each * cells, np.full(cells, 1 / cells), size=rounds)
    return ints(each + others).reshape(-1)


def _distinct(requests: Requests, cells: int, files: int) -> Requests:
    keys = np.unique((requests.round * cells + requests.cell) * files + requests.rank)
    return Requests(keys // files // cells, keys // files % cells, keys % files)
