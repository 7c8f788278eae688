"""An HTTP/1.1 client for one cell: GET, on a connection that is kept between requests."""

import socket
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

import h11
import trio

from codedcast.common.errors import InputError
from codedcast.common.settings import Address

PATIENCE_S = 120.0
"""A cell's longest silence."""
_RECEIVE_BYTES = 128 << 10


class Failed(Exception):
    """A request that brought no answer, or a wrong one."""


@dataclass(frozen=True)
class Url:
    host: str
    port: int
    path: str
    """What stands before a file's name."""

    @classmethod
    def parse(cls, text: str) -> "Url":
        try:
            parts = urlsplit(text)
            if parts.scheme == "http" and parts.hostname and text.isascii() and " " not in text:
                return cls(parts.hostname, parts.port or 80, f"{parts.path.rstrip('/')}/")
        except ValueError:
            pass
        raise InputError(f'{text!r} will not do. Write a URL, as "http://10.0.0.7:8080/files/".')

    def target(self, file: str) -> str:
        return self.path + quote(file)


@dataclass(frozen=True)
class Head:
    status: int
    hit: bool
    """Whether the cache next to the user says so, in `Cache-Status` (RFC 9211)."""


class Connection:
    def __init__(self, url: Url) -> None:
        self._url = url
        self._socket: trio.socket.SocketType | None = None
        self._http = h11.Connection(h11.CLIENT)

    async def get(self, target: str, headers: Mapping[str, str] = {}) -> Head:
        """Then `read` the body to its end, or the next request takes a new connection."""
        if self._socket and self._http.states == {h11.CLIENT: h11.DONE, h11.SERVER: h11.DONE}:
            self._http.start_next_cycle()
            try:
                return await self._ask(target, headers)
            except Failed as failure:
                # A server may close an idle connection at any moment (RFC 9112, section 9.5).
                if isinstance(failure.__cause__, trio.TooSlowError):
                    raise
        self.close()
        self._http = h11.Connection(h11.CLIENT)
        return await self._ask(target, headers)

    async def read(self) -> bytes:
        """The next piece of the body, or nothing at its end."""
        try:
            event = await self._event()
        except (OSError, h11.ProtocolError, trio.TooSlowError) as error:
            raise _failure(error) from error
        return event.data if isinstance(event, h11.Data) else b""

    async def text(self) -> str:
        """The start of the body, for a message."""
        start = await self.read()
        if start:
            await self.read()
        return " ".join(start[:200].decode(errors="replace").split())

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    async def _ask(self, target: str, headers: Mapping[str, str]) -> Head:
        url = self._url
        fields = [("host", str(Address(url.host, url.port))), *headers.items()]
        request = self._http.send(h11.Request(method="GET", target=target, headers=fields))
        request += self._http.send(h11.EndOfMessage())
        try:
            with trio.fail_after(PATIENCE_S):
                connected = self._socket or await self._connect()
                while request:
                    request = request[await connected.send(request) :]
            while not isinstance(event := await self._event(), h11.Response):
                pass
        except (OSError, h11.ProtocolError, trio.TooSlowError) as error:
            raise _failure(error) from error
        caches = b",".join(value for name, value in event.headers if name == b"cache-status")
        parameters = [word.strip() for word in caches.rpartition(b",")[2].split(b";")[1:]]
        return Head(event.status_code, b"hit" in parameters or b"hit=?1" in parameters)

    async def _connect(self) -> trio.socket.SocketType:
        *others, last = await trio.socket.getaddrinfo(
            self._url.host, self._url.port, type=socket.SOCK_STREAM
        )
        for family, kind, _, _, address in (*others, last):
            self._socket = trio.socket.socket(family, kind)
            # Left to itself the kernel would hold megabytes, on top of the player's buffer.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BYTES)
            try:
                await self._socket.connect(address)
                break
            except OSError:
                self.close()
                if address == last[4]:
                    raise
        assert self._socket
        return self._socket

    async def _event(self) -> object:
        assert self._socket
        while (event := self._http.next_event()) is h11.NEED_DATA:
            with trio.fail_after(PATIENCE_S):
                data = await self._socket.recv(_RECEIVE_BYTES)
            if not data and self._http.their_state is h11.SEND_RESPONSE:
                raise ConnectionResetError(0, "the connection closed with no answer")
            self._http.receive_data(data)
        return event


def _failure(error: Exception) -> Failed:
    if isinstance(error, trio.TooSlowError):
        return Failed(f"nothing came for {PATIENCE_S:g} s")
    return Failed(error.strerror if isinstance(error, OSError) and error.strerror else str(error))
