"""The requests of a log that count, in order of time, and a tally of the lines that do not."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from codedcast.common.arrays import Floats, Ints, Mask, ints
from codedcast.common.errors import InputError
from codedcast.scenarios.logs import fields
from codedcast.scenarios.logs.fields import NO_CLIENT, NO_START, Skip
from codedcast.scenarios.logs.formats.model import Fields, Format, is_blank
from codedcast.scenarios.logs.objects import host_of, object_of, on_hosts, without_queries
from codedcast.scenarios.logs.summary import Skipped, in_words
from codedcast.scenarios.logs.times import Times

GIVE_UP_AFTER_LINES = 10_000
MAX_LINES = 200_000_000
MEMO_ENTRIES = 1 << 18
NO_CELL = -1


@dataclass(frozen=True, eq=False)
class Partials:
    """The 206 answers, in order of time."""

    at: Ints
    """Positions among the requests."""
    moved_bytes: Ints | None
    """None if the log does not say."""
    starts: Ints
    """The first byte of each, or `NO_START`."""


@dataclass(frozen=True, eq=False)
class Log:
    """Entry `i` of `requested`, `clients`, `cells` and `times_s` is the i-th request."""

    form: Format
    objects: list[str]
    sizes: Ints | None
    """The largest whole size given for each object, or 0. None if the format has no sizes."""
    requested: Ints
    """Positions in `objects`."""
    clients: Ints
    """A hash of the client's name, or `NO_CLIENT`."""
    cell_labels: list[str]
    cells: Ints
    """Positions in `cell_labels`, or `NO_CELL`."""
    times_s: Floats | None
    partials: Partials
    skipped: tuple[Skipped, ...]
    unreadable_lines: int
    blank_lines: int
    mirrored_paths: int
    """How many have the same size on several hosts."""


class _Memo(dict[str, int]):
    """A log says the same few things over and over, so each text is worked out once."""

    def __init__(self, work_out: Callable[[str], int]) -> None:
        self._work_out = work_out

    def __missing__(self, text: str) -> int:
        value = self[text] = self._work_out(text)
        return value

    def of(self, texts: Sequence[str]) -> Ints:
        if len(self) > MEMO_ENTRIES:
            self.clear()
        return np.fromiter(map(self.__getitem__, texts), np.int64, len(texts))


class Reader:
    """Works column by column on many lines, because a step in Python for each is too slow."""

    def __init__(self, form: Format, times: Times, keep_query: bool) -> None:
        self._form, self._times, self._keep_query = form, times, keep_query
        self._objects: dict[str, int] = {}
        self._hosts, self._cells = {"": 0}, {"": NO_CELL}
        self._memos = {
            "object": _Memo(self._object_number),
            "size": _Memo(fields.size),
            "total": _Memo(fields.size),
            "method": _Memo(fields.method),
            "status": _Memo(fields.status),
            "client": _Memo(fields.client),
            "forwarded": _Memo(fields.forwarded),
            "host": _Memo(lambda text: self._hosts.setdefault(host_of(text), len(self._hosts))),
            "cell": _Memo(self._cell_number),
        }
        self._columns: dict[str, list[tuple[int, Ints]]] = {}
        """Values of the kept lines, each batch with its place. A role may start part-way."""
        self._has_times: bool | None = None
        self._lines_read = self._kept = self._blank = 0
        self._skipped: Counter[Skip] = Counter()
        self._first: dict[Skip, tuple[int, str]] = {}

    def pass_header(self, lines: list[str]) -> None:
        """The header, and whatever stands above it."""
        if lines:
            self._tally([*lines[:-1], ""], np.full(len(lines), Skip.ABOVE_HEADER))

    def take(self, lines: list[str]) -> None:
        cut = dict(self._form.cut(lines))
        cut["object"] = self._urls_of(cut)
        read = {role: memo.of(cut[role]) for role, memo in self._memos.items() if role in cut}
        # Each is a `Skip` where the line is refused, and the first refusal stands.
        verdicts = read["object"].copy()
        for role in ("size", "total", "method", "status"):
            verdicts = np.where(verdicts < 0, verdicts, read.get(role, verdicts))
        fit = verdicts >= 0
        if self._has_times is None and fit.any():
            self._has_times = "time" in cut or "date" in cut
        if self._has_times:
            moments = fields.moments(cut.get("date"), cut.get("time")) or [""] * len(lines)
            are_times = self._times.add(list(compress(moments, fit.tolist())))
            verdicts[np.flatnonzero(fit)[~are_times]] = Skip.TIME
        self._keep(read, cut.get("range"), verdicts >= 0)
        self._tally(lines, verdicts)

    def finish(self) -> Log:
        self._refuse_if_mostly_unreadable()
        if not self._kept and not self._skipped:
            raise InputError("it holds a header and no requests. Name a log that has some.")
        # The memos point back at this reader, so only a full collection would free them.
        self._memos.clear()
        paths = list(self._objects)
        self._objects.clear()
        times_s = self._times.seconds() if self._has_times else None
        order = np.arange(self._kept) if times_s is None else np.argsort(times_s, kind="stable")
        has_sizes = "size" in self._columns
        has_totals = "total" in self._columns

        def column(role: str, default: int) -> Ints:
            if role not in self._columns:
                return np.broadcast_to(np.int64(default), self._kept)
            values = np.full(self._kept, default)
            for start, batch in self._columns.pop(role):
                values[start : start + len(batch)] = batch
            return values[order]

        objects, path_of, requested = on_hosts(
            paths, list(self._hosts), column("object", 0), column("host", 0)
        )
        moved, is_partial = column("size", 0), column("status", 0) == fields.PARTIAL
        sizes = np.zeros(len(objects), dtype=np.int64)
        np.maximum.at(sizes, requested, np.where(is_partial, 0, moved))
        totals = np.zeros_like(sizes)
        np.maximum.at(totals, requested, column("total", 0))
        sizes = np.where(totals > 0, totals, sizes)
        at = np.flatnonzero(is_partial)
        return Log(
            form=self._form,
            objects=objects,
            sizes=sizes if has_sizes or has_totals else None,
            requested=requested,
            clients=column("client", NO_CLIENT),
            cell_labels=list(self._cells)[1:],
            cells=column("cell", NO_CELL),
            times_s=None if times_s is None else times_s[order],
            partials=Partials(at, moved[at] if has_sizes else None, column("start", NO_START)[at]),
            skipped=tuple(
                Skipped(skip.words, count, self._first[skip][0])
                for skip, count in self._skipped.items()
            ),
            unreadable_lines=self._unreadable().total(),
            blank_lines=self._blank,
            mirrored_paths=_mirrored(path_of, sizes),
        )

    def _urls_of(self, cut: Fields) -> Sequence[str]:
        if not self._keep_query:
            return without_queries(cut["object"])
        if "query" not in cut:
            return cut["object"]
        return [
            url if fields.is_missing(query) or "?" in url else f"{url}?{query.removeprefix('?')}"
            for url, query in zip(cut["object"], cut["query"], strict=True)
        ]

    def _object_number(self, url: str) -> int:
        if " " in url and (request_line := fields.REQUEST_LINE.fullmatch(url.strip())):
            if (verdict := fields.method(request_line[1])) < 0:
                return verdict
            url = request_line[2]
        name = object_of(url)
        if name in ("", "-"):
            return Skip.BROKEN
        return self._objects.setdefault(name, len(self._objects))

    def _cell_number(self, text: str) -> int:
        label = "" if fields.is_missing(text) else text.strip().lower().removesuffix(".0")
        return self._cells.setdefault(label, len(self._cells) - 1)

    def _keep(self, read: dict[str, Ints], ranges: Sequence[str] | None, kept: Mask) -> None:
        read.pop("method", None)
        if (forwarded := read.pop("forwarded", None)) is not None:
            read["client"] = np.where(forwarded < 0, read.get("client", NO_CLIENT), forwarded)
        is_partial = read.get("status", 0) == fields.PARTIAL
        if not np.any(is_partial):
            read.pop("status", None)
        elif ranges is not None:
            rows = np.flatnonzero(is_partial)
            starts, totals = ints([fields.byte_range(ranges[row]) for row in rows.tolist()]).T
            read["start"] = np.full(len(kept), NO_START)
            read["start"][rows] = starts
            if totals.any():
                given = read.setdefault("total", np.zeros(len(kept), dtype=np.int64))
                given[rows] = np.maximum(given[rows], totals)
        for role, values in read.items():
            self._columns.setdefault(role, []).append((self._kept, values[kept]))
        self._kept += int(kept.sum())

    def _tally(self, lines: list[str], verdicts: Ints) -> None:
        refused = np.flatnonzero(verdicts < 0)
        for row, verdict in zip(refused.tolist(), verdicts[refused].tolist(), strict=True):
            if verdict in (Skip.BROKEN, Skip.ABOVE_HEADER) and is_blank(lines[row]):
                self._blank += 1
                continue
            if verdict not in self._first:
                self._first[Skip(verdict)] = self._lines_read + row + 1, lines[row]
                self._skipped[Skip(verdict)] = 0
            self._skipped[verdict] += 1
        self._lines_read += len(lines)
        if self._lines_read > MAX_LINES:
            raise InputError(f"it has more than {MAX_LINES:,} lines. Take a part, as `head` does.")
        if self._lines_read >= GIVE_UP_AFTER_LINES and not self._kept:
            self._refuse_if_mostly_unreadable()

    def _unreadable(self) -> Counter[Skip]:
        return Counter({skip: n for skip, n in self._skipped.items() if skip.is_unreadable})

    def _refuse_if_mostly_unreadable(self) -> None:
        unreadable = self._unreadable()
        if unreadable.total() > (self._skipped.total() + self._kept) / 2:
            skip = unreadable.most_common(1)[0][0]
            number, line = self._first[skip]
            raise InputError(
                f"read as {self._form.name} with {in_words(self._form.columns)}, most lines are "
                f"skipped. Line {number} is one of those {skip.words}: {line[:120]!r}. Mend them, "
                "or name the columns under [workload], with false for one that is not to be read: "
                'columns = { object = "page", size = 3, status = false }.'
            )


def _mirrored(path_of: Ints, sizes: Ints) -> int:
    order = np.lexsort((sizes, path_of))
    paths, sizes = path_of[order], sizes[order]
    return len(np.unique(paths[1:][(np.diff(paths) == 0) & (np.diff(sizes) == 0)]))
