"""The hit share that no fixed placement exceeds: FemtoCaching's linear program for coded caches.

It maximises the sum, over areas and files, of requests × min(1, the shares held in range). Files
that are equally popular enter as one. Where that is still too slow, each file's bytes are divided
between the two nearest of a few levels of popularity. What a byte can gain at given prices of
storage is convex in its popularity, so that only raises the result.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from codedcast.common.arrays import Floats, Ints, Mask, ints
from codedcast.schemes.coverage.areas import Areas

MOST_ENTRIES = 50_000
"""Levels × pairs of an area and a cell. The solver then takes a second or two."""
FEWEST_LEVELS = 6
ENOUGH_LEVELS = 15
"""More are worth their time only if they make the result exact."""


class Bound(NamedTuple):
    hit_share: float
    is_exact: bool
    """Whether this is the program's own optimum, and not a looser bound."""


def hit_share_bound(areas: Areas, popularity: Floats, sizes: Ints, caches: Ints) -> Bound:
    requested = float(popularity @ sizes) * len(areas.of_user)
    asked = (popularity > 0) & (sizes > 0)
    if not requested or not caches.any() or not len(areas):
        return Bound(0.0, True)
    values, which = np.unique(popularity[asked], return_inverse=True)
    amounts = np.bincount(which, weights=sizes[asked]).astype(np.float64)
    pooled = _pooled(areas, values, amounts, caches)
    overlap = len(areas.pair_cells) > len(areas)
    most_levels = MOST_ENTRIES // len(areas.pair_cells)
    if not overlap or most_levels < FEWEST_LEVELS:
        return Bound(pooled / requested, not overlap)

    # Coarse solutions show how far down the ranking anything is stored.
    least, matter = pooled, values
    for most in (FEWEST_LEVELS, max(most_levels // 3, FEWEST_LEVELS), most_levels):
        levels = _levels(matter, most)
        optimum, is_stored = _solve(areas, levels, _divided(values, amounts, levels), caches)
        least = min(least, optimum)
        # Files below a level that nobody stores gain nothing, wherever their bytes are counted.
        matter = values[values >= levels[is_stored.argmax() - 1]] if not is_stored[0] else values
        if np.isin(matter, levels).all() and optimum < np.inf:
            return Bound(least / requested, True)
        if most >= ENOUGH_LEVELS and len(matter) > most_levels:
            break
    return Bound(least / requested, False)


def _pooled(areas: Areas, values: Floats, amounts: Floats, caches: Ints) -> float:
    """As if each area had all the caches in its range to itself."""
    pools = np.bincount(areas.pair_areas, weights=caches[areas.pair_cells])
    stored, gained = (np.append(0, np.cumsum(a[::-1])) for a in (amounts, amounts * values))
    return float(areas.users @ np.interp(pools, stored, gained))


def _levels(values: Floats, most: int) -> Floats:
    """Some of these rising values, with both ends. They lie closest at the top of the ranking."""
    if len(values) <= most:
        return values
    beyond = np.linspace(0, 1, most) ** 2 * (len(values) - most)
    return values[-1 - (np.arange(most) + ints(beyond.round()))[::-1]]


def _divided(values: Floats, amounts: Floats, levels: Floats) -> Floats:
    """The bytes at each level. Those below the lowest are divided between it and 0."""
    steps = np.append(0, levels)
    above = np.searchsorted(steps, values)
    share = (values - steps[above - 1]) / (steps[above] - steps[above - 1])
    upper = np.bincount(above, amounts * share, len(steps))
    lower = np.bincount(above - 1, amounts * (1 - share), len(steps))
    return np.asarray((upper + lower)[1:], dtype=np.float64)


def _solve(areas: Areas, levels: Floats, amounts: Floats, caches: Ints) -> tuple[float, Mask]:
    """The optimum, and which levels are stored. The unknowns are shares held, then shares hit."""
    from scipy import sparse
    from scipy.optimize import linprog

    cells, count = len(caches), len(levels)
    pairs = (np.ones(len(areas.pair_cells)), (areas.pair_areas, areas.pair_cells))
    in_range = sparse.csr_array(pairs, shape=(len(areas), cells))
    hits = [-sparse.kron(in_range, sparse.eye(count)), sparse.eye(len(areas) * count)]
    storage = [sparse.kron(sparse.eye(cells), amounts[None, :] / caches.max()), None]
    worth = np.outer(areas.users, levels * amounts).ravel()
    result = linprog(
        np.append(np.zeros(cells * count), -worth / worth.max()),
        A_ub=sparse.block_array([hits, storage]),
        b_ub=np.append(np.zeros(len(worth)), caches / caches.max()),
        bounds=(0, 1),
        method="highs-ipm",
    )
    if not result.success:
        return np.inf, np.ones(count, dtype=np.bool_)
    hit = result.x[cells * count :].reshape(-1, count)
    return float(-result.fun * worth.max()), hit.max(axis=0) > 1e-9
