"""The published worst-case rates of the rival schemes, in files, with L requests from each cell."""

from __future__ import annotations

from fractions import Fraction
from math import comb


def maddah_ali_niesen_rate(files: int, cells: int, copies: int, requests: int = 1) -> Fraction:
    """L·(M − t)/(t + 1), where each fragment is stored by t = `copies` cells."""
    return Fraction(min(requests, files) * (cells - copies), copies + 1)


def yu_rate(files: int, cells: int, copies: int, requests: int = 1) -> Fraction:
    """(C(M, t + 1) − C(M − min(N, M), t + 1))/C(M, t) a request, and at most N·(1 − t/M)."""
    followers = cells - min(files, cells)
    sets = comb(cells, copies + 1) - comb(followers, copies + 1)
    return min(
        Fraction(requests * sets, comb(cells, copies)), Fraction(files * (cells - copies), cells)
    )


def decentralized_rate(files: int, cells: int, share: Fraction, requests: int = 1) -> Fraction:
    """(1 − p)·min(L·(1 − (1 − p)^M)/p, N), where each cell stores the share p of each file."""
    if not share:
        return Fraction(min(files, cells * requests))
    lacked = 1 - share
    return lacked * min(requests * (1 - lacked**cells) / share, Fraction(files))
