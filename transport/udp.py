"""What both ends of the multicast link need: interfaces, groups and sockets."""

import ipaddress
import random
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass

import psutil

from codedcast.common.errors import InputError
from codedcast.common.settings import Address

LINUX = sys.platform == "linux"


@dataclass(frozen=True)
class Interface:
    name: str
    """The device's, also where an alias of it was asked for."""
    index: int
    ipv4: str | None


def find_interface(wanted: str | None) -> Interface:
    """By its name or one of its addresses. None means loopback."""
    interfaces = psutil.net_if_addrs()
    for name, entries in interfaces.items():
        addresses = [entry.address.partition("%")[0] for entry in entries]
        if (wanted or "127.0.0.1") in (name, *addresses):
            ipv4 = [entry.address for entry in entries if entry.family == socket.AF_INET]
            chosen = wanted if wanted in ipv4 else next(iter(ipv4), None)
            return Interface(*_device_of(name), chosen)
    raise InputError(
        f"interface: this host has no {wanted or 'loopback'!r} with an address. "
        f"Give the name or an address of one of: {', '.join(interfaces)}."
    )


def _device_of(label: str) -> tuple[str, int]:
    """An alias, such as eth0:1, is a label on an address, and starts with its device's name."""
    devices = [(name, index) for index, name in socket.if_nameindex() if label.startswith(name)]
    if not devices:
        raise InputError(
            f"interface: {label!r} is only an address's label. Give the name of its device."
        )
    return max(devices)


def is_group(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_multicast
    except ValueError:
        return False


def free_group() -> Address:
    """One of 65,000 site-local groups, on a port that nothing here holds."""
    draw = random.SystemRandom()
    while True:
        # Below the ports that the kernel hands out by itself.
        port = draw.randrange(20_000, 32_000)
        with socket.socket(type=socket.SOCK_DGRAM) as trial, suppress(OSError):
            trial.bind(("", port))
            return Address(f"239.255.{draw.randrange(1, 255)}.{draw.randrange(1, 255)}", port)


def open_socket(group: Address) -> socket.socket:
    link = socket.socket(group.family, socket.SOCK_DGRAM)
    link.setblocking(False)
    return link


def ipv4_of(interface: Interface) -> bytes:
    if interface.ipv4 is None:
        raise InputError(f"interface: {interface.name} has no IPv4 address. Use an IPv6 group.")
    return socket.inet_aton(interface.ipv4)


def try_on_linux(link: socket.socket, level: int, option: int, value: int) -> bool:
    if LINUX:
        with suppress(OSError):
            link.setsockopt(level, option, value)
            return True
    return False


def grow_buffer(link: socket.socket, option: int, as_root: int, size: int) -> None:
    size = min(size, 1 << 29)
    if try_on_linux(link, socket.SOL_SOCKET, as_root, size):
        return
    # Linux grants its most without complaint; macOS refuses what is too much.
    while size:
        with suppress(OSError):
            link.setsockopt(socket.SOL_SOCKET, option, size)
            return
        size //= 2
