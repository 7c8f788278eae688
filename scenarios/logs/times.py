"""A log's times, as seconds, in whatever way they are spelt.

A general date parser is too slow for a million lines. So the time of day is cut out by a pattern,
and only what is left, the day and its zone, goes to the parser, once for each spelling.
"""

import re
from array import array
from datetime import UTC, datetime
from math import isnan, nan

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from codedcast.scenarios.model import KeyProblem

_NUMBER = re.compile(r"(\d{1,20}(?:[.,]\d*)?)(?:[eE]\+?(\d\d?))?")
_GROUPED_NUMBER = re.compile(r"\d{1,3}([,.'\s])\d{3}(?:\1\d{3})+(?:[.,]\d+)?")
_TIME_OF_DAY = re.compile(
    r"(?<![\d/+-])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s*([AaPp])\.?[Mm]\b\.?)?"
)
_NUMERIC_DATE = re.compile(r"(?<!\d)(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)T?([0-2]\d)([0-5]\d)([0-5]\d)(Z?)")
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
        self._seconds = array("d")
        self._days = array("i")
        self._day_numbers: dict[str, int] = {"": 0}
        self._midnights = [(0.0, 0.0, 0.0)]
        """For each day, when it starts in each of `_ORDERS`."""
        self._last_text: str | None = None
        self._last: tuple[int, float] | None = None

    def add(self, text: str) -> bool:
        """False, with nothing added, if this is no time."""
        if text != self._last_text:
            self._last_text, self._last = text, self._parse(text.strip(" \t\xa0[]'"))
        if self._last is None:
            return False
        self._days.append(self._last[0])
        self._seconds.append(self._last[1])
        return True

    def seconds(self) -> NDArray[np.float64]:
        days, seconds = np.asarray(self._days), np.asarray(self._seconds)
        self._refuse_unclear_numbers(seconds[days == 0], beside_dates=bool(days.any()))
        starts: NDArray[np.float64] = self._day_starts()[days]
        return starts + seconds

    def _refuse_unclear_numbers(self, numbers: NDArray[np.float64], beside_dates: bool) -> None:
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

    def _parse(self, text: str) -> tuple[int, float] | None:
        clock = _TIME_OF_DAY.search(text) if ":" in text else None
        if clock:
            hour, minute, second, fraction, half = clock.groups()
            hours = int(hour) if not half else int(hour) % 12 + 12 * (half in "Pp")
            if hours > 24 or minute > "59" or (second and second > "60"):
                return None
            seconds: float = hours * 3600 + int(minute) * 60 + (int(second) if second else 0)
            if fraction:
                seconds += float("." + fraction)
            day = f"{text[: clock.start()]}00:00:00{text[clock.end() :]}"
        elif compact := _COMPACT_DATE.fullmatch(text):
            return self._parse(compact.expand(r"\1T\2:\3:\4\5"))
        elif (count := _count(text)) is not None:
            if self._unit_s:
                return 0, round(count * self._unit_s, 3 if self._unit_s > 1 else 6)
            while count >= 1e11:  # Milliseconds since 1970, or finer: as seconds it is past 5000.
                count /= 1000
            return 0, count
        elif not text:
            return None
        else:
            day, seconds = text, 0
        number = self._day_numbers.get(day)
        if number is None:
            number = self._add_day(day)
        return None if number < 0 else (number, seconds)

    def _add_day(self, day: str) -> int:
        if numeric := _NUMERIC_DATE.search(day):
            a, mark, b, c = numeric.groups()
            dmy, mdy, ymd = (
                _midnight(day.replace(numeric[0], f"{_year(y)}-{m:0>2}-{d:0>2}"))
                if 0 < int(m) <= 12 and len(d) <= 2
                else nan
                for y, m, d in ((c, b, a), (c, a, b), (a, b, c))
            )
            # Where dates are written with dots, the day comes first.
            midnights = (dmy, nan if mark == "." and not self._date_order else mdy, ymd)
        else:
            midnights = (_midnight(day),) * 3
        known = not all(map(isnan, midnights))
        self._day_numbers[day] = len(self._midnights) if known else -1
        if known:
            self._midnights.append(midnights)
        return self._day_numbers[day]

    def _day_starts(self) -> NDArray[np.float64]:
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


def _count(text: str) -> float | None:
    if number := _NUMBER.fullmatch(text):
        digits, exponent = number.groups()
        if exponent is None:
            return float(digits.replace(",", "."))
        if int(exponent) >= 8 and len(digits) < 9:
            raise KeyProblem(
                "trace",
                f"its time {text} has lost digits, as in a spreadsheet. "
                "Save the column again as whole numbers.",
            )
        return float(text.replace(",", "."))
    if grouped := _GROUPED_NUMBER.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if year > 99 else year + (1900 if year >= 69 else 2000)


def _midnight(day: str) -> float:
    # Common Log Format has a colon after the year; dateutil reads "GMT+2" as two hours west.
    day = re.sub(r"(?<=\d{4}):(?=00:)|(?:UTC|GMT)(?=[+-])", " ", day.upper())
    try:
        moment = parser.parse(day[:100], default=_ANY_DAY, tzinfos=_zone_offset_s)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, ArithmeticError):
        return nan


def _zone_offset_s(name: str | None, offset_s: int | None) -> int:
    """Never the machine's own zone, so that a log reads the same everywhere."""
    return 3600 * _ZONE_HOURS.get(name or "", 0) if offset_s is None else offset_s
