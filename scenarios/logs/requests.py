"""The requests of a log that count, in order of time, and a tally of the lines that do not."""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from codedcast.protocol.errors import InputError
from codedcast.protocol.units import parse_size
from codedcast.protocol.xors import Ints, ints
from codedcast.scenarios.logs.formats import SAMPLE_LINES, Format, detect, is_blank
from codedcast.scenarios.logs.lines import read_lines
from codedcast.scenarios.logs.objects import object_of
from codedcast.scenarios.logs.times import Times
from codedcast.scenarios.model import Columns, Workload

NO_CLIENT = -1
MAX_OBJECT_BYTES = 1 << 40
GIVE_UP_AFTER_LINES = 10_000
MEMO_ENTRIES = 1 << 17

_BROKEN = "broken"
_BAD_TIME = "with an unreadable time"
_BAD_SIZE = "with an unreadable size"
_BAD_STATUS = "with an unreadable status"
_BAD_METHOD = "with an unreadable method"
_UNREADABLE = (_BROKEN, _BAD_TIME, _BAD_SIZE, _BAD_STATUS, _BAD_METHOD)
_NOT_GET = "not GET"

_MISSING = frozenset(("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"))
_GROUPED_SIZE = re.compile(r"[1-9]\d{0,2}(?:[,.'’\s]\d{2,3})*[,.'’\s]\d{3}")  # noqa: RUF001
_DATED = re.compile(r"\s*(?:\d{9}|[^:]{6,}:)")
_REQUEST_LINE = re.compile(r"\s*([A-Za-z]+) (/.*?|\w+://.*?)(?: HTTP/[\d.]+)?\s*")

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Log:
    """Entry `i` of `requested`, `clients` and `times_s` is the i-th request."""

    description: str
    objects: list[str]
    sizes: Ints | None
    """The largest size given for each object, or 0. None if the format has no sizes."""
    requested: Ints
    """Positions in `objects`."""
    clients: Ints
    """A hash of the client's name, or `NO_CLIENT`."""
    times_s: NDArray[np.float64] | None
    skipped: dict[str, int]
    """How many lines were skipped, for each reason."""
    first_skipped: dict[str, int]
    """The number of the first such line."""


def read_log(workload: Workload) -> Log:
    path = workload.trace
    assert path
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{error.strerror}. Give its path from the scenario's folder.") from None
    if not path.is_file():
        raise InputError("it is not a regular file. Name one log, which may be gzipped.")
    return _read(
        path,
        (status.st_mtime_ns, status.st_ctime_ns, status.st_size),
        workload.columns or Columns(),
        workload.encoding,
        workload.date_order,
        workload.time_unit,
        bool(workload.keep_query),
    )


@lru_cache(maxsize=1)  # A sweep resolves the same log for each of its points.
def _read(
    path: Path,
    _version: tuple[int, ...],
    columns: Columns,
    encoding: str | None,
    date_order: str | None,
    time_unit_s: float | None,
    keep_query: bool,
) -> Log:
    lines = enumerate(read_lines(path, encoding), 1)
    sample = dict(islice(((at, line) for at, line in lines if line.strip()), SAMPLE_LINES))
    form = detect(sample, columns)
    below_header = ((at, line) for at, line in sample.items() if at > form.header_line)
    reader = _Reader(form, Times(date_order, time_unit_s or form.time_unit_s), keep_query)
    reader.take(chain(below_header, lines), sample.get(form.header_line))
    return reader.finish()


class _Memo(dict[str, Value]):
    """A log says the same few things over and over, so each text is worked out once."""

    def __init__(self, work_out: Callable[[str], Value]) -> None:
        self._work_out = work_out

    def __missing__(self, text: str) -> Value:
        value = self._work_out(text)
        if len(self) < MEMO_ENTRIES:
            self[text] = value
        return value


class _Reader:
    def __init__(self, form: Format, times: Times, keep_query: bool) -> None:
        self._form, self._times, self._keep_query = form, times, keep_query
        self._timed = bool({"time", "date"} & form.roles)
        self._objects: dict[str, int] = {}
        self._requested, self._sizes, self._clients = array("q"), array("q"), array("q")
        self._skipped: Counter[str] = Counter()
        self._first: dict[str, tuple[int, str]] = {}

    def take(self, lines: Iterable[tuple[int, str]], header: str | None) -> None:
        for number, line, reason in self._refused(lines, header):
            if not is_blank(line):
                self._skipped[reason] += 1
                self._first.setdefault(reason, (number, line))
                if not self._requested and self._unreadable() >= GIVE_UP_AFTER_LINES:
                    return

    def finish(self) -> Log:
        unreadable = self._unreadable()
        if unreadable > self._skipped.total() - unreadable + len(self._requested):
            reason = max(_UNREADABLE, key=lambda reason: self._skipped[reason])
            number, line = self._first[reason]
            raise InputError(
                f"read as {self._form.description}, most lines are skipped. "
                f"Line {number} is one of those {reason}: {line[:120]!r}. Mend them, or name the "
                'columns under [workload]: columns = { object = "page", size = 3 }.'
            )
        if not self._requested and not self._skipped:
            raise InputError("it holds a header and no requests. Name a log that has some.")
        requested = ints(self._requested)
        sizes = np.zeros(len(self._objects), dtype=np.int64)
        np.maximum.at(sizes, requested, ints(self._sizes))
        times_s = self._times.seconds() if self._timed else None
        order = slice(None) if times_s is None else np.argsort(times_s, kind="stable")
        return Log(
            description=self._form.description,
            objects=list(self._objects),
            sizes=sizes if "size" in self._form.roles else None,
            requested=requested[order],
            clients=ints(self._clients)[order],
            times_s=None if times_s is None else times_s[order],
            skipped=dict(self._skipped),
            first_skipped={reason: number for reason, (number, _) in self._first.items()},
        )

    def _unreadable(self) -> int:
        return sum(self._skipped[reason] for reason in _UNREADABLE)

    def _refused(
        self, lines: Iterable[tuple[int, str]], header: str | None
    ) -> Iterator[tuple[int, str, str]]:
        """Keeps each line that counts, and yields the others with the reason."""
        cut, add_time, timed, objects = self._form.cut, self._times.add, self._timed, self._objects
        methods, statuses = _Memo(_method_problem), _Memo(_status_problem)
        sizes, clients, keep_query = _Memo(_whole_number), _Memo(_client), self._keep_query
        for number, line in lines:
            fields = cut(line)
            if fields is None or line == header or line.startswith("#"):
                yield number, line, _BROKEN
                continue
            url, size_text, time, client, method, status, date, query = fields
            if " " in url and (request_line := _REQUEST_LINE.fullmatch(url)):
                method, url = request_line.groups()
            name = object_of(url if query in ("", "-") else f"{url}?{query}", keep_query)
            size = sizes[size_text]
            if name in ("", "-"):
                yield number, line, _BROKEN
            elif size is None:
                yield number, line, _BAD_SIZE
            elif problem := methods[method] or statuses[status]:
                yield number, line, problem
            elif timed and not add_time(_moment(date, time) if date else time):
                yield number, line, _BAD_TIME
            else:
                self._requested.append(objects.setdefault(name, len(objects)))
                self._sizes.append(size)
                self._clients.append(clients[client])


def _moment(date: str, time: str) -> str:
    """A date column adds to a time, unless that has its own date."""
    return time if _DATED.match(time) else f"{date} {time}"


def _is_missing(text: str) -> bool:
    return text.strip().lower() in _MISSING


def _method_problem(text: str) -> str | None:
    word = unicodedata.normalize("NFKC", text).strip(" \t\0.").upper()
    if word == "GET" or _is_missing(text):
        return None
    return _NOT_GET if re.fullmatch(r"[A-Z_-]+", word) else _BAD_METHOD


def _status_problem(text: str) -> str | None:
    code = _whole_number(re.sub(r"(?<=\d{3}) [A-Za-z ]+", "", text))  # "200 OK"
    if code in (200, 203, 206) or _is_missing(text):
        return None
    if code is None or code >= 600:
        return _BAD_STATUS
    return "errors" if code >= 400 or code < 100 else "redirects or answers with no body"


def _whole_number(text: str) -> int | None:
    """0 if the line gives none, and None if it cannot be read."""
    text = text.strip().lstrip("'")
    if text.isdecimal() and len(text) < 13:
        return int(text)
    if _is_missing(text) or text == "-1":
        return 0
    if _GROUPED_SIZE.fullmatch(text):  # Bytes are whole, so "6.245" has no decimal point.
        text = re.sub(r"\D", "", text)
    try:
        size = parse_size(re.sub(r"(?<=\d),(?=\d{3}\b)", "", text).replace(",", "."))
    except InputError:
        return None
    return size if size <= MAX_OBJECT_BYTES else None


def _client(text: str) -> int:
    name = text.strip().lower()
    return NO_CLIENT if name in _MISSING else int.from_bytes(blake3(name.encode()).digest(7))
