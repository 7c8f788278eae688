"""Which object a URL asks for, and a file name for it that is safe anywhere."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from urllib.parse import unquote

from blake3 import blake3

from codedcast.scenarios.encodings import STRAY_BYTES_AS_WINDOWS

NAME_LETTERS = 100

_UNSAFE = re.compile(r"[^A-Za-z0-9.-]+")
_QUERY = re.compile(r"\?.*")
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://")


def without_queries(urls: Sequence[str]) -> Sequence[str]:
    joined = "\n".join(urls)
    return _QUERY.sub("", joined).split("\n") if "?" in joined else urls


def object_of(url: str) -> str:
    """Two spellings of one URL give the same object."""
    if url.isascii() and url.isalnum():
        return url
    path, _, query = url.strip().partition("?")
    if path.endswith(".0") and path[:-2].isdecimal():  # pandas writes the id 12 as 12.0.
        path = path[:-2]
    if "%" in path:
        path = unquote(path, errors=STRAY_BYTES_AS_WINDOWS)
    if not path.isascii():
        path = unicodedata.normalize("NFC", path)
    if "://" in path and (scheme := _SCHEME.match(path)):
        host, _, rest = path[scheme.end() :].partition("/")
        path = f"//{host.lower()}/{rest}"
    return f"{path}?{query}" if query else path


def path_in_site(name: str) -> str:
    """The file that a web server would give for this object."""
    path = re.sub(r"^//[^/]*", "", name)
    return (path + "index.html" if path.endswith("/") else path).lstrip("/")


def file_names(objects: Sequence[str]) -> list[str]:
    """One flat name for each object. No two are alike, even where letter case is ignored."""
    names = [_UNSAFE.sub("_", name)[-NAME_LETTERS:].lstrip("_.-") or "index" for name in objects]
    lowered = [name.lower() for name in names]
    if len(set(lowered)) == len(names):
        return names
    uses = Counter(lowered)
    return [
        name if uses[lower] == 1 else f"{name}~{blake3(original.encode()).hexdigest(8)}"
        for name, lower, original in zip(names, lowered, objects, strict=True)
    ]
