"""The kinds of value that a scenario's keys take. Each refusal says what would do instead."""

import ipaddress
import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any
from unicodedata import normalize

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo

from codedcast.common.errors import InputError
from codedcast.common.settings import Address
from codedcast.common.units import (
    parse_address,
    parse_duration,
    parse_part,
    parse_rate,
    parse_share,
    parse_size,
)

MIN_RATE_BPS = 10_000
_METRES_IN = {
    unit: scale
    for scale, units in (
        (1, " m metre metres meter meters"),
        (1000, "km kilometre kilometres kilometer kilometers"),
        (0.3048, "ft feet"),
        (1609.344, "mi mile miles"),
    )
    for unit in units.split(" ")
}


@dataclass(frozen=True)
class LibraryShare:
    """A cache size that is given as a share of the library's bytes."""

    share: Fraction

    def __str__(self) -> str:
        return f"{float(self.share * 100)!r}".removesuffix(".0") + "%"


def whole(least: int, most: int | None = None) -> BeforeValidator:
    def check(value: Any) -> int:
        with suppress(TypeError, ValueError):
            exact = isinstance(value, str) or (isinstance(value, float) and value.is_integer())
            number = int(value) if exact else operator.index(value)
            if not isinstance(value, bool) and least <= number <= (most or number):
                return number
        span = f"{least} or more" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{value!r} will not do. Write a whole number, {span}.")

    return BeforeValidator(check)


def real(least: float) -> BeforeValidator:
    def check(value: Any) -> float:
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(value, bool) and least <= float(value) < math.inf:
                return float(value)
        raise InputError(f"{value!r} will not do. Write a number, {least:g} or more.")

    return BeforeValidator(check)


def positive(parse: Callable[[object], float]) -> BeforeValidator:
    def check(value: object) -> float:
        if number := parse(value):
            return number
        raise InputError("0 will not do. Write more than that, or leave the key out.")

    return BeforeValidator(check)


def one_of(*choices: str) -> BeforeValidator:
    def check(value: object) -> str:
        if (word := str(value).strip().lower()) in choices:
            return word
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{value!r} will not do. Write one of {listed}.")

    return BeforeValidator(check)


def parse_distance(value: object) -> float:
    """Metres, from 100, "100 m" or "0.1 km"."""
    match = re.fullmatch(
        r"(\d{1,9}(?:\.\d*)?|\.\d+)([a-z]*)", re.sub(r"\s", "", str(value).lower())
    )
    if not match or match[2] not in _METRES_IN:
        raise InputError(f'{value!r} is not a distance. Write metres, or as "100 m" or "1.5 km".')
    return float(Fraction(match[1]) * _METRES_IN[match[2]])


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"{value!r} will not do. Write some text, in quotes.")
    return value


def _rate(value: object) -> float:
    rate_bps = parse_rate(value)
    if rate_bps < MIN_RATE_BPS:
        raise InputError(
            f'{rate_bps:g} bit/s is below the least, 10 kbit/s. Give a unit, as in "200 Mbit/s".'
        )
    return rate_bps


def cache_size(value: object) -> int | LibraryShare:
    if isinstance(value, float) and 0 < value <= 1:
        raise InputError(f'{value} could be bytes or a share. Write "{value * 100:g}%", or bytes.')
    if not str(value).strip().endswith("%"):
        return parse_size(value)
    if (share := parse_share(value)) > 1:
        raise InputError(f'{value!r} is more than the whole library. Write "100%" at most.')
    return LibraryShare(share)


def _group(value: object) -> Address:
    address = parse_address(value)
    with suppress(ValueError):
        if ipaddress.ip_address(address.host).is_multicast and address.port:
            return address
    raise InputError(
        f"{value!r} is not a multicast group with a port. "
        'Write one as "239.255.77.1:47001" or "[ff15::77]:47001", or leave the key out.'
    )


def path(value: object, info: ValidationInfo) -> Path:
    text = _text(str(value) if isinstance(value, Path) else value)
    base: Path = info.context or Path.cwd()
    found = base / text
    with suppress(OSError, RuntimeError):
        # It may be "~/videos", come from Windows, or have its accents stored another way.
        portable = str(Path(text.replace("\\", "/")).expanduser())
        spellings = (text, portable, normalize("NFC", portable), normalize("NFD", portable))
        found = (base / next((s for s in spellings if (base / s).exists()), portable)).resolve()
    return found


def _scheme(value: object, info: ValidationInfo) -> str:
    text = _text(str(value) if isinstance(value, Path) else value).strip()
    return str(path(text, info)) if text.lower().endswith((".py", ".csv")) else text


def _request(value: Any) -> int | str:
    if isinstance(value, str):
        return value
    with suppress(TypeError):
        if not isinstance(value, bool):
            return operator.index(value)
    raise InputError(f"{value!r} names no file. Write a path in quotes, or a position from 1.")


Text = Annotated[str, BeforeValidator(_text)]
Size = Annotated[int, BeforeValidator(parse_size)]
Seconds = Annotated[float, BeforeValidator(parse_duration)]
Share = Annotated[float, BeforeValidator(parse_part)]
Rate = Annotated[float, BeforeValidator(_rate)]
Mtu = Annotated[int, whole(576, 9000)]
CacheSize = Annotated[
    int | LibraryShare,
    PlainValidator(cache_size),
    PlainSerializer(lambda size: size if isinstance(size, int) else str(size)),
]
Group = Annotated[Address, PlainValidator(_group), PlainSerializer(lambda group: str(group))]
FilePath = Annotated[Path, BeforeValidator(path)]
Scheme = Annotated[str, BeforeValidator(_scheme)]
Request = Annotated[int | str, BeforeValidator(_request)]
