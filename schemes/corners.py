"""Corner points: the cache sizes that a scheme reaches without memory sharing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import takewhile
from math import comb

import numpy as np

from codedcast.protocol.xors import Ints
from codedcast.schemes.maddah_ali_niesen import MaddahAliNiesen
from codedcast.schemes.model import Placement
from codedcast.schemes.rival_rates import maddah_ali_niesen_rate, yu_rate
from codedcast.schemes.uncoded import Multicast, Whole
from codedcast.schemes.yu import Yu

# Memory sharing passes over corners whose plans would take more than a few seconds.
MOST_PAPER_FRAGMENTS = 200_000
MOST_ARRAY_ENTRIES = 4_000_000

PlaceAtAlpha = Callable[[Sequence[int], int, int], Placement]


@dataclass(frozen=True)
class Corner:
    name: str
    fragments: int
    """How many a file is cut into."""
    place: Callable[[list[int]], Placement]
    stored: Callable[[Ints], int]
    """The bytes in one cache, from the length of each file's fragments."""


NOTHING = Corner("no cache", 1, Multicast, lambda lengths: 0)
EVERYTHING = Corner("stored whole", 1, Whole, lambda lengths: int(lengths.sum()))

Curve = list[tuple[Corner, Fraction]]
"""Corners with their worst-case rates, in files. The first is NOTHING."""


def paper_corner(place: PlaceAtAlpha, files: int, cells: int, alpha: int) -> Corner:
    def stored(lengths: Ints) -> int:
        # A packet is as long as its longest file: the i-th shortest is that in C(i, α − 1) packets.
        ascending = np.sort(lengths).tolist()
        return int(sum(length * comb(i, alpha - 1) for i, length in enumerate(ascending)))

    fragments = cells * comb(files - 1, alpha - 1)
    return Corner(f"α={alpha}", fragments, lambda sizes: place(sizes, cells, alpha), stored)


def copies_corner(scheme: type[MaddahAliNiesen], cells: int, copies: int) -> Corner:
    return Corner(
        f"t={copies}",
        comb(cells, copies),
        lambda sizes: scheme(sizes, cells, copies),
        lambda lengths: int(lengths.sum()) * comb(cells - 1, copies - 1),
    )


def paper_curve(place: PlaceAtAlpha, files: int, cells: int, requests: int) -> Curve:
    """Each α at the floor of the demand whose requests overlap least."""

    def small(alpha: int) -> bool:
        return alpha == 1 or files * cells * comb(files - 1, alpha - 1) <= MOST_PAPER_FRAGMENTS

    asked = min(files, cells * requests)
    curve = _ends(asked)
    for alpha in _from_both_ends(range(1, files + 1), small):
        corner = paper_corner(place, files, cells, alpha)
        saved = sum(
            comb(asked, alpha) - comb(min(files, i * requests), alpha) for i in range(cells)
        )
        curve.append((corner, asked - Fraction(saved, corner.fragments)))
    return curve


def copies_curve(scheme: type[MaddahAliNiesen], files: int, cells: int, requests: int) -> Curve:
    rate = yu_rate if scheme is Yu else maddah_ali_niesen_rate
    return _ends(min(files, cells * requests)) + [
        (copies_corner(scheme, cells, copies), rate(files, cells, copies, requests))
        for copies in plannable_copies(files, cells, requests)
    ]


def plannable_copies(files: int, cells: int, requests: int) -> list[int]:
    """The values of t whose caches and deliveries stay small. C(M, t) soon passes any memory."""

    def small(copies: int) -> bool:
        fragments = comb(cells, copies)
        entries = fragments * max(files, copies, (cells - copies) * requests)
        return entries <= MOST_ARRAY_ENTRIES

    return _from_both_ends(range(1, cells), small)


def _ends(asked: int) -> Curve:
    return [(NOTHING, Fraction(asked)), (EVERYTHING, Fraction(0))]


def _from_both_ends(values: range, small: Callable[[int], bool]) -> list[int]:
    """Binomials peak in the middle, and the large ones are slow even to compute."""
    ends: Iterable[Iterable[int]] = (values, reversed(values))
    return sorted({value for end in ends for value in takewhile(small, end)})
