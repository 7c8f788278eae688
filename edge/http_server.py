"""Accepts HTTP connections up to a limit, and ends those whose users have left."""

import logging
import socket
import time

import trio

from codedcast.common.descriptors import allow_descriptors
from codedcast.common.errors import InputError
from codedcast.common.settings import Address
from codedcast.edge.http_connection import Connection, Handler, Request, Response, Timeouts, text

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 4096
_REFUSALS = 64
"""How many more may be open while they are told that there is no room."""
_OWN_DESCRIPTORS = 256
_DESCRIPTORS_EACH = 2
_LOOK_S = 0.1


def listen(address: Address) -> socket.socket:
    try:
        listener = socket.create_server(
            (address.host, address.port), family=address.family, backlog=1024
        )
    except OSError as error:
        raise InputError(
            f"http: cannot listen on {address}: {error.strerror}. Choose another address."
        ) from None
    listener.setblocking(False)
    return listener


def connection_limit() -> int:
    """As many as the process has descriptors for, once it has asked for enough."""
    others = _REFUSALS + _OWN_DESCRIPTORS
    allowed = allow_descriptors(MAX_CONNECTIONS * _DESCRIPTORS_EACH + others)
    return max((allowed - others) // _DESCRIPTORS_EACH, allowed // 8)


class HttpServer:
    def __init__(self, handle: Handler, limit: int, timeouts: Timeouts | None = None) -> None:
        self._handle, self._limit, self._timeouts = handle, limit, timeouts or Timeouts()
        self._waiting: dict[Connection, float] = {}
        self._refusing: set[Connection] = set()
        self.connections: set[Connection] = set()
        self.refused = 0

    async def serve(self, listener: socket.socket) -> None:
        with listener:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._end_abandoned)
                while True:
                    await trio.lowlevel.wait_readable(listener)
                    try:
                        for _ in range(_REFUSALS // 2):
                            self._admit(listener.accept()[0], nursery)
                    except (BlockingIOError, ConnectionAbortedError):
                        pass
                    except OSError as error:
                        log.warning("cannot accept an HTTP connection: %s", error.strerror)
                        await trio.sleep(1)

    def _admit(self, link: socket.socket, nursery: trio.Nursery) -> None:
        if len(self.connections) >= self._limit:
            self._end_longest_idle()
        if len(self.connections) < self._limit:
            among, handle, timeouts = self.connections, self._handle, self._timeouts
        else:
            self.refused += 1
            if len(self._refusing) >= _REFUSALS:
                link.close()
                return
            among, handle, timeouts = self._refusing, self._refuse, Timeouts(1, 0, 1)
        connection = Connection(link, timeouts, self._waiting)
        among.add(connection)

        async def serve() -> None:
            try:
                await connection.serve(handle)
            finally:
                among.discard(connection)

        nursery.start_soon(serve)

    async def _refuse(self, _request: Request) -> Response:
        words = f"the cell has {self._limit} connections, which is its limit"
        return text(503, words, {"retry-after": "1", "connection": "close"})

    def _end_longest_idle(self) -> None:
        if idle := {each: each.idle_since for each in self.connections if each.idle_since}:
            longest = min(idle, key=idle.__getitem__)
            longest.scope.cancel()
            self.connections.remove(longest)

    async def _end_abandoned(self) -> None:
        """A user who only stops sending looks the same, so what is at hand is still served."""
        while True:
            await trio.sleep(_LOOK_S)
            before = time.monotonic() - _LOOK_S
            for connection, since in self._waiting.items():
                if since < before and connection.has_left():
                    connection.scope.cancel()
