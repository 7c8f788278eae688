"""Schemes by name: the built-in ones, entry points and users' files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import ceil
from pathlib import Path

from codedcast.common.errors import InputError
from codedcast.schemes import (
    auto,
    decentralized,
    femtocaching,
    own,
    packed,
    pda,
    popular,
    tian_chen,
    xu_gong_wang,
)
from codedcast.schemes.maddah_ali_niesen import MaddahAliNiesen
from codedcast.schemes.model import Placement, Setting, cache_bytes_of
from codedcast.schemes.own.source import load
from codedcast.schemes.shared import corners, memory_sharing
from codedcast.schemes.shared.prefetching import fragments_per_file
from codedcast.schemes.uncoded import Multicast, Unicast
from codedcast.schemes.yu import Yu

MOST_DEFAULT_FRAGMENTS = 50_000
ONLINE = ("lru", "belady", "adaptive")
"""They have no placement. online/registry.py starts them."""
POLICY = "Policy"
"""The class that makes a user's code a cache policy, and so an online scheme."""
NO_CACHE = ("unicast", "multicast")
UNEQUAL_CACHES = ("decentralized", "popular", "femtocaching", *ONLINE)


def place(name: str, setting: Setting) -> Placement:
    """Fill the caches. `name` is a built-in scheme's, an entry point's or a file's path."""
    if name in ONLINE:
        raise _no_placement(name)
    if _is_array(name):
        return pda.place_file(Path(name), setting, own.cache_limits(setting))
    if name not in SCHEMES:
        source = load(name, taken=NAMES)
        if source.has(POLICY):
            raise _no_placement(name)
        return own.place(source, setting)
    if setting.cell_cache_bytes and len(set(setting.cell_cache_bytes)) > 1:
        _check_takes_unequal_caches(name)
    if setting.alpha is not None or setting.cache_bytes is not None:
        return SCHEMES[name](setting)
    alpha = _default_alpha(len(setting.sizes), setting.cells)
    placement = SCHEMES[name](replace(setting, alpha=alpha))
    if name not in NO_CACHE:
        chosen = f"No cache size is given, so the caches have the size of alpha = {alpha}."
        placement.notes = (chosen, *placement.notes)
    return placement


def is_file(name: str) -> bool:
    """Whether this is the path of a user's Python file or array."""
    return name.endswith(".py") or _is_array(name)


def check(name: str) -> None:
    """Refuse an unknown name, or a file that is no scheme or policy in any setting."""
    if _is_array(name):
        pda.read(Path(name))
    elif name not in NAMES and not (source := load(name, taken=NAMES)).has(POLICY):
        own.require_functions(source)


def _is_array(name: str) -> bool:
    return name.lower().endswith(".csv")


def _no_placement(name: str) -> InputError:
    return InputError(
        f'"{name}" has no placement: its caches start empty and follow the traffic. '
        "Name it in a scenario, and use plan, run or sweep."
    )


def _check_takes_unequal_caches(name: str) -> None:
    if name not in UNEQUAL_CACHES and name not in NO_CACHE:
        raise InputError(
            f'"{name}" needs caches of one size, but the cells\' differ. Give them all the same, '
            f"or use one of {', '.join(UNEQUAL_CACHES)}."
        )


def _default_alpha(files: int, cells: int) -> int:
    """2, the least that codes the caches, while its plan stays quick; otherwise 1."""
    small = files > 1 and files * fragments_per_file(files, cells, 2) <= MOST_DEFAULT_FRAGMENTS
    return 2 if small else 1


def _paper(at_alpha: corners.PlaceAtAlpha, setting: Setting) -> Placement:
    if setting.alpha is not None:
        return at_alpha(setting.sizes, setting.cells, setting.alpha)
    return _shared(partial(corners.paper_curve, at_alpha), setting)


def _tian_chen(setting: Setting) -> Placement:
    placement = _shared(tian_chen.curve, setting)
    if (idle := len(setting.sizes) - setting.cells) > 0:
        placement.notes += (
            f"Tian and Chen's scheme needs a cell for each file, so it counts on {idle:,} more, "
            "which stay idle. It suits libraries of fewer files than cells.",
        )
    return placement


def _shared(curve: Callable[[int, int, int], corners.Curve], setting: Setting) -> Placement:
    """Memory sharing between the corners that `curve` gives for N, M and L."""
    files = len(setting.sizes)
    requests = min(max(1, ceil(setting.requests_per_cell)), files)
    corner_points = curve(files, setting.cells, requests)
    return memory_sharing.place(corner_points, setting.sizes, cache_bytes_of(setting))


SCHEMES: Mapping[str, Callable[[Setting], Placement]] = {
    "packed": partial(_paper, packed.place),
    "xu-gong-wang": partial(_paper, xu_gong_wang.place),
    "unicast": lambda setting: Unicast(setting.sizes),
    "multicast": lambda setting: Multicast(setting.sizes),
    "femtocaching": lambda setting: femtocaching.place(setting, cache_bytes_of(setting)),
    "popular": lambda setting: popular.place(setting, cache_bytes_of(setting)),
    "maddah-ali-niesen": partial(_shared, partial(corners.copies_curve, MaddahAliNiesen)),
    "yu": partial(_shared, partial(corners.copies_curve, Yu)),
    "pda": partial(_shared, pda.curve),
    "tian-chen": _tian_chen,
    "decentralized": lambda setting: decentralized.place(setting, cache_bytes_of(setting)),
    "auto": lambda setting: auto.place(setting, cache_bytes_of(setting)),
}
NAMES = (*SCHEMES, *ONLINE)
"""Every built-in name."""
