"""Sends to the multicast group. With offload, one system call moves dozens of datagrams."""

import errno
import fcntl
import random
import socket
import struct
import termios
from collections.abc import Callable
from contextlib import ExitStack, suppress

import psutil
import trio

from codedcast.common.arrays import Bytes
from codedcast.common.errors import InputError
from codedcast.common.settings import Address
from codedcast.protocol.frames import ip_overhead_bytes
from codedcast.protocol.stripes import MAX_FLOWS, Stripes
from codedcast.transport.udp import (
    LINUX,
    Interface,
    grow_buffer,
    ipv4_of,
    is_group,
    open_socket,
    try_on_linux,
)

# Linux's numbers for options that Python's socket module does not name.
_UDP_SEGMENT, _SO_SNDBUFFORCE = 103, 32
_IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _NEVER_FRAGMENT = 10, 23, 2

_MAX_SEGMENTS = 64
_MAX_SEND_BYTES = 65_000
_SEND_BUFFER_BYTES = 2 << 20
"""Keeps a shaped link busy while the server works out repair."""
_FLOW_PORTS = (61_000, 65_536 - MAX_FLOWS)
"""Above those that Linux hands out by itself."""
_DRAIN_TRIES = 1000


def joined_datagrams(datagram_bytes: int) -> int:
    """How many go in one system call, with offload."""
    return min(_MAX_SEGMENTS, _MAX_SEND_BYTES // datagram_bytes)


class GroupSender:
    def __init__(self, group: Address, interface: Interface, ttl: int, mtu: int, offload: bool):
        if not is_group(group.host):
            raise InputError(f"group: {group} is not multicast. Try 239.255.77.1:47001.")
        if mtu > (most := psutil.net_if_stats()[interface.name].mtu):
            raise InputError(f"mtu: {interface.name} carries {most} bytes, not {mtu}. Lower it.")
        self._group, self._interface, self._ttl = group, interface, ttl
        self.overhead_bytes = ip_overhead_bytes(group.host)
        self.trouble = ""
        """Why the kernel last refused a datagram."""
        self._plain = self._socket = self._open()
        self._flows: list[socket.socket] = []
        self._stripes: Stripes | None = None
        self._frames = 0
        self.offload = offload and try_on_linux(self._plain, socket.IPPROTO_UDP, _UDP_SEGMENT, 0)

    def begin_round(self, stripes: Stripes | None) -> int:
        """The source port of the first flow, or 0 if the round goes as one flow."""
        if stripes and LINUX and not self._flows:
            self._open_flows()
        self._stripes, self._frames = stripes if self._flows else None, 0
        return int(self._flows[0].getsockname()[1]) if self._stripes else 0

    async def send(self, frames: Bytes, sent: Callable[[int], None]) -> None:
        """Send one datagram a row. Before any wait, `sent` hears how many the kernel has taken."""
        while len(frames):
            link, count = self._plain, len(frames)
            if stripes := self._stripes:
                stripe, within = divmod(self._frames, stripes.frames)
                link, count = self._flows[stripe % stripes.flows], stripes.frames - within
            if link is not self._socket:
                await self._drain()
            batch, frames, self._socket = frames[:count], frames[count:], link
            self._frames += len(batch)
            await self._send(batch, sent)

    def close(self) -> None:
        for link in (self._plain, *self._flows):
            link.close()

    async def _send(self, frames: Bytes, sent: Callable[[int], None]) -> None:
        count, size = frames.shape
        view, target = frames.reshape(-1).data, (self._group.host, self._group.port)
        segments = [(socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", size))]
        send, at = self._socket.sendmsg, 0
        while at < len(view):
            joined, before = self.offload and count > 1, at
            step = size * joined_datagrams(size) if joined else size
            try:
                try:
                    while at < len(view):
                        at += send((view[at : at + step],), segments if joined else (), 0, target)
                finally:
                    sent((at - before) // size)
            except BlockingIOError:
                await trio.lowlevel.wait_writable(self._socket)
            except OSError as error:
                if error.errno == errno.ENOBUFS:
                    # How macOS says that its queue is full.
                    await trio.sleep(0.001)
                elif joined and error.errno in (errno.EIO, errno.EINVAL):
                    self.offload = False
                else:
                    # As good as lost: the cells will be found not to hear the group.
                    self.trouble = f"the server cannot send to {self._group}: {error.strerror}"
                    return

    async def _drain(self) -> None:
        """A fair queue would let the next flow's frames overtake those that it still holds."""
        for _ in range(_DRAIN_TRIES):
            if not any(fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4))):
                return
            await trio.sleep(0.0005)

    def _open(self) -> socket.socket:
        link, interface = open_socket(self._group), self._interface
        if link.family == socket.AF_INET6:
            link.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, interface.index)
            link.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, self._ttl)
            try_on_linux(link, socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _NEVER_FRAGMENT)
        else:
            link.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, ipv4_of(interface))
            link.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, bytes([self._ttl]))
            try_on_linux(link, socket.IPPROTO_IP, _IP_MTU_DISCOVER, _NEVER_FRAGMENT)
        grow_buffer(link, socket.SO_SNDBUF, _SO_SNDBUFFORCE, _SEND_BUFFER_BYTES)
        return link

    def _open_flows(self) -> None:
        """On ports that follow one another, so that the first names them all."""
        for _ in range(8):
            first = random.SystemRandom().randrange(*_FLOW_PORTS)
            if first <= self._group.port < first + MAX_FLOWS:
                continue
            with suppress(OSError), ExitStack() as opened:
                flows = [opened.enter_context(self._open()) for _ in range(MAX_FLOWS)]
                for port, link in enumerate(flows, first):
                    link.bind(("", port))
                opened.pop_all()
                self._flows = flows
                return
