"""Receives from the multicast group, in batches.

Without root a socket's buffer may be small. The server then sends the round in stripes, from one
source port after another, and a socket is connected to each. The kernel gives every socket a buffer
of its own, and reading them in turn restores the order.
"""

import select
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress

import numpy as np
import trio

from codedcast.common.arrays import Bytes
from codedcast.common.settings import Address
from codedcast.protocol.stripes import Stripes, datagrams_within
from codedcast.transport import recvmmsg
from codedcast.transport.udp import Interface, grow_buffer, ipv4_of, open_socket, try_on_linux

# Linux's numbers for options that Python's socket module does not name.
_UDP_GRO, _SO_RCVBUFFORCE = 104, 33

_MAX_READ_BYTES = 1 << 16
_SAMPLE_READS = 32
_CONTROL_BYTES = socket.CMSG_SPACE(4)
BATCH_BYTES = 3 << 20
"""With one more read, under the 4 MiB from which numpy asks for huge pages."""


def granted_bytes(buffer_bytes: int) -> int:
    """What the kernel gives a socket that asks for so much."""
    with socket.socket(type=socket.SOCK_DGRAM) as trial:
        grow_buffer(trial, socket.SO_RCVBUF, _SO_RCVBUFFORCE, buffer_bytes)
        return trial.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)


class GroupReceiver:
    def __init__(self, group: Address, interface: Interface, buffer_bytes: int, offload: bool):
        self._group, self._interface = group, interface
        self._buffer_bytes, self._offload = buffer_bytes, offload
        self._opened = ExitStack()
        with self._opened:
            link = self._open()
            packed = socket.inet_pton(link.family, group.host)
            if link.family == socket.AF_INET6:
                request = packed + struct.pack("I", interface.index)
                link.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
            else:
                request = packed + ipv4_of(interface)
                link.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            self._opened = self._opened.pop_all()
        self.descriptor = link.fileno()
        """Readable while datagrams wait."""
        self._granted_bytes = link.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self._sockets, self._turn = [link], 0
        self._offer: tuple[Stripes, int] | None = None
        self._striped_frames = 0
        self._poller: select.epoll | None = None
        self._flow_of: dict[int, int] = {}
        self._buffer = np.empty(BATCH_BYTES + _MAX_READ_BYTES, dtype=np.uint8)
        self._batching = offload and recvmmsg.AVAILABLE
        self._many: recvmmsg.ManyReader | None = None
        self._lengths: list[int] = []
        self.backlog = False
        """The last `read` left datagrams waiting."""

    def expect(self, stripes: Stripes, first_port: int) -> None:
        """It takes a socket for each flow once a datagram has shown where they come from."""
        self._offer = (stripes, first_port) if hasattr(select, "epoll") else None

    def capacity(self, datagram_bytes: int) -> int:
        """How many datagrams can wait without the kernel dropping one."""
        return max(datagrams_within(self._granted_bytes, datagram_bytes), self._striped_frames)

    def read(self, size: int, batch_bytes: int = BATCH_BYTES) -> Iterator[Bytes]:
        """A batch of what is waiting, in order, as arrays of one datagram a row.

        `size` is that of a full datagram. Offload joins datagrams of any one length, with at most
        one shorter at the end. The next call overwrites the arrays.
        """
        if self._offer:
            self._take_offer(*self._offer)
        limit = min(batch_bytes, BATCH_BYTES)
        buffer, waiting = self._buffer, self._waiting()
        link = next(waiting, None)
        start = end = 0
        self.backlog = True
        # Counted, since a flood of tiny datagrams would be slow to fill the buffer.
        for _ in range(4096):
            if not link:
                self.backlog = False
                break
            many = self._many
            lengths, segments = self._receive(link, end, limit + _MAX_READ_BYTES, size)
            if not lengths:
                link = next(waiting, None)
            for row, (length, joined) in enumerate(zip(lengths, segments, strict=True)):
                room, segment = many.size if many else length, joined or length
                if length == room and segment == size and not length % size:
                    end += room
                    continue
                if segment == size and length <= room:
                    yield from _rows(buffer[start : end + length], size)
                else:
                    yield from _rows(buffer[start:end], size)
                    data = buffer[end : end + min(length, room)]
                    if many and length > room:
                        data = np.concatenate((data, many.spill(row, length)))
                    yield from _rows(data, segment)
                start = end = end + room
            if end >= limit:
                break
        yield from _rows(buffer[start:end], size)

    def close(self) -> None:
        with suppress(RuntimeError):
            trio.lowlevel.notify_closing(self.descriptor)
        self._opened.close()

    def _waiting(self) -> Iterator[socket.socket]:
        """The sockets to empty, in the order of their stripes."""
        if not self._poller:
            yield self._sockets[0]
            return
        flows = len(self._sockets)
        while ready := self._poller.poll(0):
            first = self._turn
            last = max((self._flow_of[descriptor] - first) % flows for descriptor, _ in ready)
            for flow in range(first, first + last + 1):
                self._turn = flow % flows
                yield self._sockets[self._turn]

    def _take_offer(self, stripes: Stripes, first_port: int) -> None:
        joined = self._sockets[0]
        try:
            host, port, *scope = joined.recvfrom(1, socket.MSG_PEEK)[1]
        except OSError:
            return
        if not 0 <= (turn := port - first_port) < stripes.flows:
            return
        self._offer, others = None, []
        try:
            # On Linux one socket's membership of the group serves them all.
            for flow in range(stripes.flows):
                if flow != turn:
                    others.append(self._open())
                    others[-1].connect((host, first_port + flow, *scope))
            sockets = [*others[:turn], joined, *others[turn:]]
            poller = self._opened.enter_context(select.epoll())
            for link in sockets:
                poller.register(link, select.EPOLLIN)
            joined.connect((host, port, *scope))
        except OSError:
            # With no route to the server, or too few descriptors, one socket hears every flow.
            for link in others:
                link.close()
            return
        self._sockets, self._turn, self._striped_frames = sockets, turn, stripes.window
        self._flow_of = {link.fileno(): flow for flow, link in enumerate(sockets)}
        self._poller, self.descriptor = poller, poller.fileno()

    def _open(self) -> socket.socket:
        link, group = self._opened.enter_context(open_socket(self._group)), self._group
        link.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        grow_buffer(link, socket.SO_RCVBUF, _SO_RCVBUFFORCE, self._buffer_bytes)
        if self._offload:
            try_on_linux(link, socket.IPPROTO_UDP, _UDP_GRO, 1)
        # Bound to the group itself, it gets nothing else that is sent to this port.
        scope = (0, self._interface.index) if link.family == socket.AF_INET6 else ()
        link.bind((group.host, group.port, *scope))
        return link

    def _receive(
        self, link: socket.socket, start: int, stop: int, size: int
    ) -> tuple[list[int], list[int]]:
        """The length of each read, and of the datagrams that are joined in it.

        Once most reads have had one length for a while, it takes many with each call.
        """
        if self._many:
            lengths, segments = self._many.read(link.fileno(), start, stop)
        else:
            try:
                room = self._buffer.data[start:stop]
                length, control, _flags, _ = link.recvmsg_into([room], _CONTROL_BYTES)
            except OSError:
                return [], []
            lengths = [length]
            segments = [int.from_bytes(control[0][2], sys.byteorder)] if control else lengths
        if self._batching:
            self._lengths += lengths
        if len(self._lengths) >= _SAMPLE_READS:
            usual = sorted(self._lengths)[len(self._lengths) // 2]
            if not usual or usual % size or self._lengths.count(usual) < 0.8 * len(self._lengths):
                self._many = None
            elif not self._many or self._many.size != usual:
                self._many = recvmmsg.ManyReader(self._buffer, usual)
            self._lengths.clear()
        return lengths, segments


def _rows(data: Bytes, size: int) -> Iterator[Bytes]:
    whole = len(data) - len(data) % max(size, 1)
    if whole:
        yield data[:whole].reshape(-1, size)
    if whole < len(data):
        yield data[None, whole:]
