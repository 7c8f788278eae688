"""Schemes by name: the built-in ones, entry points and users' files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from importlib import import_module
from math import ceil, isfinite

from codedcast.protocol.errors import InputError
from codedcast.schemes import corners, decentralized, popular, sharing
from codedcast.schemes.maddah_ali_niesen import MaddahAliNiesen
from codedcast.schemes.model import Placement, Setting
from codedcast.schemes.uncoded import Multicast, Unicast
from codedcast.schemes.yu import Yu

DEFAULT_SCHEME = "packed"
MOST_DEFAULT_FRAGMENTS = 20_000


def place(scheme: str, setting: Setting) -> Placement:
    """Fill the caches. `scheme` is a built-in name, an entry point's name or a .py file's path."""
    _check(setting)
    if scheme not in SCHEMES:
        nearest = get_close_matches(scheme.lower(), SCHEMES, n=1)
        hint = f' Did you mean "{nearest[0]}"?' if nearest else ""
        raise InputError(f'no scheme "{scheme}".{hint} There are {", ".join(SCHEMES)}.')
    if setting.alpha is None and setting.cache_bytes is None:
        setting = replace(setting, alpha=default_alpha(setting))
    return SCHEMES[scheme](setting)


def default_alpha(setting: Setting) -> int:
    files = len(setting.sizes)
    return 2 if 0 < files * setting.cells * (files - 1) <= MOST_DEFAULT_FRAGMENTS else 1


def cache_limit_bytes(setting: Setting) -> int:
    if setting.cache_bytes is not None:
        return setting.cache_bytes
    parts = setting.cells * (setting.alpha or default_alpha(setting))
    return sum(-(-size // parts) for size in setting.sizes)


def _paper(module: str, setting: Setting) -> Placement:
    at_alpha: corners.PlaceAtAlpha = import_module(f"codedcast.schemes.{module}").place
    if setting.alpha is not None:
        return at_alpha(setting.sizes, setting.cells, setting.alpha)
    curve = corners.paper_curve(at_alpha, len(setting.sizes), setting.cells, _requests(setting))
    return sharing.place(curve, setting.sizes, cache_limit_bytes(setting))


def _copies(scheme: type[MaddahAliNiesen], setting: Setting) -> Placement:
    curve = corners.copies_curve(scheme, len(setting.sizes), setting.cells, _requests(setting))
    return sharing.place(curve, setting.sizes, cache_limit_bytes(setting))


def _requests(setting: Setting) -> int:
    return min(max(1, ceil(setting.requests_per_cell)), len(setting.sizes))


SCHEMES: Mapping[str, Callable[[Setting], Placement]] = {
    "packed": partial(_paper, "packed"),
    "xu-gong-wang": partial(_paper, "xu_gong_wang"),
    "unicast": lambda setting: Unicast(setting.sizes),
    "multicast": lambda setting: Multicast(setting.sizes),
    "popular": lambda setting: popular.place(setting, cache_limit_bytes(setting)),
    "maddah-ali-niesen": partial(_copies, MaddahAliNiesen),
    "yu": partial(_copies, Yu),
    "decentralized": lambda setting: decentralized.place(setting, cache_limit_bytes(setting)),
}


def _check(setting: Setting) -> None:
    files = len(setting.sizes)
    if not files or min(setting.sizes) < 0:
        raise InputError("a library needs at least one file, and no size may be negative.")
    if setting.cells < 1:
        raise InputError(f"{setting.cells} cells: at least one is needed.")
    if setting.alpha is not None and setting.cache_bytes is not None:
        raise InputError("both alpha and a cache size are given. Keep one of them.")
    if setting.alpha is not None and not 1 <= setting.alpha <= files:
        raise InputError(
            f"alpha is {setting.alpha}, but the library has {files} file{'s' * (files > 1)}. "
            f"Choose an alpha from 1 to {files}."
        )
    if setting.cache_bytes is not None and setting.cache_bytes < 0:
        raise InputError(f"the cache size is {setting.cache_bytes} bytes. It must be 0 or more.")
    weights = setting.popularity
    if weights is not None and (
        len(weights) != files or not all(isfinite(w) and w >= 0 for w in weights)
    ):
        raise InputError(f"popularity needs one weight of 0 or more for each of the {files} files.")
