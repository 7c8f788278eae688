"""Sizes, rates, durations, shares and addresses as people type them.

Letter case and spaces are free, but for the "b" of bits and the "B" of bytes in a rate. A comma is
refused, because "1,500" has two readings.
"""

import ipaddress
import re
from collections.abc import Mapping
from fractions import Fraction

from codedcast.common.errors import InputError
from codedcast.common.settings import Address

_QUANTITY = re.compile(r"\+?((?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?)(.*)")
_HOST_NAME = re.compile(r"[\w.-]+")

_PREFIXES = (
    {"": 1}
    | {letter: 1000**power for power, letter in enumerate("kmgt", 1)}
    | {f"{letter}i": 1024**power for power, letter in enumerate("kmgt", 1)}
)
_BYTES = {"": 1} | {
    prefix + unit: scale for prefix, scale in _PREFIXES.items() for unit in ("b", "byte", "bytes")
}
_BITS_A_SECOND = {"": 1} | {
    prefix + unit + per_second: scale * bits
    for prefix, scale in _PREFIXES.items()
    for unit, bits in (("b", 1), ("bit", 1), ("bits", 1), ("byte", 8), ("bytes", 8))
    for per_second in ("/s", "/sec", "ps", *([""] if "bit" in unit else []))
}
_SECONDS = {"": Fraction(1)} | {
    unit: Fraction(scale)
    for scale, units in (
        ("1e-6", "us µs μs"),
        ("1e-3", "ms msec millisecond milliseconds"),
        (1, "s sec secs second seconds"),
        (60, "m min mins minute minutes"),
        (3600, "h hr hour hours"),
        (86400, "d day days"),
    )
    for unit in units.split()
}


def parse_size(value: object) -> int:
    """Bytes, from 4194304, "4 MiB" or "4.2 MB". A part of a byte is dropped."""
    size = _quantity(value, _BYTES, "size", 'a number of bytes, or as "4 MiB" or "500 kB"')
    if 0 < size < 1:
        raise InputError(f'{value!r} is less than a byte. Add a unit, as in "{value} MiB".')
    return int(size)


def parse_rate(value: object) -> float:
    """Bits a second, from 2e8, "200 Mbit/s", "200mbps" or "25 MB/s"."""
    if isinstance(value, str):
        value = re.sub(r"B(?=/[sS]|ps)", "byte", value)
    rate = _quantity(value, _BITS_A_SECOND, "rate", 'it as "200 Mbit/s" or "25 MB/s"')
    if not rate:
        raise InputError('a rate of 0 sends nothing. Write one as "200 Mbit/s", or leave it out.')
    return float(rate)


def parse_duration(value: object) -> float:
    """Seconds, from 0.2, "200 ms" or "5 min"."""
    return float(_quantity(value, _SECONDS, "duration", 'seconds, or as "200 ms" or "5 min"'))


def parse_share(value: object) -> Fraction:
    """An exact share, from 0.05 or "5%"."""
    return _quantity(value, {"": 1, "%": Fraction(1, 100)}, "share", 'it as 0.05 or "5%"')


def parse_part(value: object) -> float:
    """A share that is no more than the whole."""
    if (share := parse_share(value)) > 1:
        raise InputError(f'{value!r} is more than the whole. Write a share as 0.05 or "5%".')
    return float(share)


def parse_address(value: object, default_port: int | None = None) -> Address:
    """From "239.255.77.1:47001", "[ff15::77]:47001" or "broker.lan:1883"."""
    text = str(value).strip()
    host, colon, port = text.rpartition(":")
    if not colon or text.endswith("]") or (":" in host and not host.endswith("]")):
        host, port = text, str(default_port)
    host = host.removeprefix("[").removesuffix("]")
    if not (_is_host(host) and re.fullmatch(r"[0-9]{1,5}", port) and int(port) < 1 << 16):
        raise InputError(
            f"{value!r} is not an address. Write a host and a port up to 65535, "
            'as "239.255.77.1:47001" or "[ff15::77]:47001".'
        )
    return Address(host, int(port))


def format_bytes(count: float) -> str:
    """As "512 B" or "4.00 MiB"."""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if abs(count) < 1023.995 or unit == "TiB":
            break
        count /= 1024
    return f"{count:.0f} B" if unit == "B" else f"{count:.2f} {unit}"


def _quantity(value: object, units: Mapping[str, int | Fraction], what: str, fix: str) -> Fraction:
    text = re.sub(r"[\s_]", "", str(value))
    match = _QUANTITY.fullmatch(text)
    if match and match[2].lower() in units:
        return Fraction(match[1]) * units[match[2].lower()]
    comma = ", with no comma" if "," in text and isinstance(value, str) else ""
    raise InputError(f"{value!r} is not a {what}. Write {fix}{comma}.")


def _is_host(host: str) -> bool:
    if ":" not in host:
        try:
            return bool(_HOST_NAME.fullmatch(host)) and len(host.encode("idna")) <= 254
        except UnicodeError:
            return False
    try:
        ipaddress.IPv6Address(host)
    except ValueError:
        return False
    return True
