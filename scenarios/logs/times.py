"""A log's times, as seconds, in whatever way they are spelt.

A general date parser is too slow for a million lines. Times that differ only in their digits have
the time of day in the same columns, so numpy reads those. Only what is left, the day and its zone,
goes to the parser, once for each spelling.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from math import isnan, nan

import numpy as np
from dateutil import parser
from numpy.typing import ArrayLike, NDArray

from codedcast.common.arrays import Floats, Ints, Mask, ints
from codedcast.scenarios.table import KeyProblem

MAX_LETTERS = 80

_UNREADABLE = -1
_AROUND = " \t[]'"
_AS_ZERO = str.maketrans("123456789", "0" * 9)
# These four match shapes: texts whose digits are all 0.
_NUMBER = re.compile(r"(0+(?:[.,]0*)?)([eE][+-]?00?)?")
_GROUPED_NUMBER = re.compile(r"0{1,3}([,.' ])000(?:\1(?:000))+(?:[.,]0+)?")
_TIME_OF_DAY = re.compile(
    r"(?<![0/+-])(00?):(00)(?::(00)(?:[.,](0+))?)?(?: *([AaPp])\.?[Mm]\b\.?)?"
)
_COMPACT_TIME_OF_DAY = re.compile(r"(?:(?<=^0{8})|(?<=T))(00)(00)(00)(?:\.(0+))?()(?!0)")
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d[T\d]")
_NUMERIC_DATE = re.compile(r"(?<!\d)(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_ORDERS = ("dmy", "mdy", "ymd")
_ZONE_HOURS = {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
_ZONE_HOURS |= {"PDT": -7, "BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ANY_DAY = datetime(2000, 1, 1)
_SPREADSHEET_DAYS = (25_569, 73_051)
"""1970 and 2100, as a spreadsheet counts days."""


class Times:
    """Collects times. Whether 01/02 is in January is settled at the end, from all of them."""

    def __init__(self, date_order: str | None, unit_s: float | None) -> None:
        self._date_order = date_order
        self._unit_s = unit_s
        self._seconds: list[Floats] = [np.zeros(0)]
        self._days: list[Ints] = [ints([])]
        self._day_numbers = {"": _UNREADABLE}
        self._midnights = [(0.0, 0.0, 0.0)]
        """For each day, when it starts in each of `_ORDERS`. Day 0 is for plain numbers."""

    def add(self, texts: list[str]) -> Mask:
        """Keep those that are times, and say which they are."""
        days, seconds = np.zeros(len(texts), dtype=np.int64), np.zeros(len(texts))
        for shape, rows, alike in _by_shape(texts):
            days[rows], seconds[rows] = self._read(shape, alike)
        readable: Mask = (days != _UNREADABLE) & ~np.isnan(seconds)
        self._days.append(days[readable])
        self._seconds.append(seconds[readable])
        return readable

    def seconds(self) -> Floats:
        days, seconds = np.concatenate(self._days), np.concatenate(self._seconds)
        self._refuse_unclear_numbers(seconds[days == 0], beside_dates=bool(days.any()))
        starts: Floats = self._day_starts()[days]
        return starts + seconds

    def _read(self, shape: str, texts: list[str]) -> tuple[ArrayLike, ArrayLike]:
        """The days and the seconds into them, for texts that differ only in their digits."""
        if len(shape) > MAX_LETTERS:
            return _UNREADABLE, 0
        clock = _TIME_OF_DAY.search(shape)
        if clock is None and _COMPACT_DATE.match(texts[0]):
            clock = _COMPACT_TIME_OF_DAY.search(shape)
        if clock:
            written = np.array(texts, dtype=f"U{len(shape)}")
            letters = written.view(np.uint32).reshape(len(texts), -1)
            seconds = _time_of_day(letters, clock)
            letters[:, clock.start() : clock.end()] = ord("0")
            is_new = np.append(True, written[1:] != written[:-1])
            days, which = np.unique(written[is_new], return_inverse=True)
            numbers = [
                self._day(f"{day[: clock.start()]} 00:00:00 {day[clock.end() :]}")
                for day in days.tolist()
            ]
            return ints(numbers)[which][np.cumsum(is_new) - 1], seconds
        counts = _counts(shape, texts)
        if counts is None:
            return list(map(self._day, texts)), 0
        if self._unit_s:
            return 0, np.round(counts * self._unit_s, 3 if self._unit_s > 1 else 6)
        for _ in ("milliseconds", "microseconds", "nanoseconds"):
            counts[counts >= 1e11] /= 1000  # As seconds since 1970, it would be past the year 5000.
        return 0, counts

    def _day(self, text: str) -> int:
        day = text.strip(_AROUND)
        if day not in self._day_numbers:
            midnights = _readings(day, dots_mean_day_first=not self._date_order)
            if all(map(isnan, midnights)):
                self._day_numbers[day] = _UNREADABLE
            else:
                self._day_numbers[day] = len(self._midnights)
                self._midnights.append(midnights)
        return self._day_numbers[day]

    def _refuse_unclear_numbers(self, numbers: Floats, beside_dates: bool) -> None:
        if not len(numbers):
            return
        first, last = float(numbers.min()), float(numbers.max())
        if beside_dates and (self._unit_s or first < _SPREADSHEET_DAYS[1]):
            raise KeyProblem(
                "trace", f"its times mix dates with numbers such as {first:g}. Use one spelling."
            )
        could_be_days = (
            _SPREADSHEET_DAYS[0] < first <= last < min(_SPREADSHEET_DAYS[1], first + 999)
        )
        if could_be_days and self._unit_s is None:
            raise KeyProblem(
                "time_unit",
                f"its times, such as {first}, may be seconds or a spreadsheet's days. "
                'Set time_unit = "1 s" or "1 day".',
            )

    def _day_starts(self) -> Floats:
        table = np.array(self._midnights)
        readings = {order: table[:, at] for at, order in enumerate(_ORDERS)}
        if self._date_order:
            readings = {self._date_order: readings[self._date_order]}
        possible = [starts for starts in readings.values() if not np.isnan(starts).any()]
        # Only the time between requests matters, so one day in any order is the same log.
        if possible and all(len(set((other - possible[0])[1:])) <= 1 for other in possible):
            return possible[0]
        dates = [match[0] for day in self._day_numbers if (match := _NUMERIC_DATE.search(day))]
        problem = "can be read in more than one order" if possible else "do not all fit one order"
        raise KeyProblem(
            "date_order",
            f"the log's dates, such as {dates[0]} and {dates[-1]}, {problem}. "
            'Set date_order = "dmy", "mdy" or "ymd", as the log has them.',
        )


def _by_shape(texts: list[str]) -> Iterator[tuple[str, slice | list[int], list[str]]]:
    """Each shape, with the positions and the texts that have it."""
    joined = "\n".join(texts)
    if not joined.isascii():
        joined = unicodedata.normalize("NFKC", joined)
        texts = joined.split("\n")
    shapes = joined.translate(_AS_ZERO)
    first = shapes.partition("\n")[0]
    if shapes + "\n" == (first + "\n") * len(texts):
        yield first, slice(None), texts
    elif texts:
        rows_of = defaultdict(list)
        for row, shape in enumerate(shapes.split("\n")):
            rows_of[shape].append(row)
        for shape, rows in rows_of.items():
            yield shape, rows, [texts[row] for row in rows]


def _time_of_day(letters: NDArray[np.uint32], clock: re.Match[str]) -> Floats:
    def number(group: int) -> Floats:
        digits = letters[:, max(clock.start(group), 0) : max(clock.end(group), 0)] - ord("0")
        value: Floats = digits @ 10.0 ** np.arange(digits.shape[1])[::-1]
        return value

    hours, minutes, seconds = number(1), number(2), number(3)
    possible = (hours <= 24) & (minutes < 60) & (seconds <= 60)
    if clock[5]:
        hours = hours % 12 + 12 * (clock[5] in "Pp")
    fraction = number(4) / 10.0 ** len(clock[4] or "")
    return np.where(possible, hours * 3600 + minutes * 60 + seconds + fraction, nan)


def _counts(shape: str, texts: list[str]) -> Floats | None:
    """None unless they are numbers."""
    if re.fullmatch(r"0+(\.0+)?", shape):
        return np.fromiter(map(float, texts), np.float64, len(texts))
    shape, texts = shape.strip(_AROUND), [text.strip(_AROUND) for text in texts]
    if grouped := _GROUPED_NUMBER.fullmatch(shape):
        texts = [text.replace(grouped[1], "") for text in texts]
    elif not (number := _NUMBER.fullmatch(shape)):
        return None
    elif number[2] and len(number[1]) < 9 and float(texts[0].replace(",", ".")) > 1e8:
        raise KeyProblem(
            "trace",
            f"its time {texts[0]} has lost digits, as in a spreadsheet. "
            "Save the column again as whole numbers.",
        )
    return np.array([float(text.replace(",", ".")) for text in texts])


def _readings(day: str, dots_mean_day_first: bool) -> tuple[float, float, float]:
    """When the day starts in each of `_ORDERS`, or NaN where it cannot be read so."""
    numeric = _NUMERIC_DATE.search(day)
    if numeric is None:
        return (_midnight(day),) * 3
    a, mark, b, c = numeric.groups()
    dmy, mdy, ymd = (
        _midnight(day.replace(numeric[0], f"{_year(y)}-{m:0>2}-{d:0>2}"))
        if 0 < int(m) <= 12 and len(d) <= 2
        else nan
        for y, m, d in ((c, b, a), (c, a, b), (a, b, c))
    )
    return dmy, nan if mark == "." and dots_mean_day_first else mdy, ymd


def _year(digits: str) -> int:
    year = int(digits)
    return year if year > 99 else year + (1900 if year >= 69 else 2000)


def _midnight(day: str) -> float:
    # Common Log Format has a colon after the year; dateutil reads "GMT+2" as two hours west.
    day = re.sub(r"(?<=\d)[:T_](?= 00:)|(?:UTC|GMT)(?=[+-])", " ", day.upper())
    try:
        moment = parser.parse(day, default=_ANY_DAY, tzinfos=_zone_offset_s)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, ArithmeticError):
        return nan


def _zone_offset_s(name: str | None, offset_s: int | None) -> int:
    """Never the machine's own zone, so that a log reads the same everywhere."""
    return 3600 * _ZONE_HOURS.get(name or "", 0) if offset_s is None else offset_s
