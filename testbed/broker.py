"""The embedded MQTT broker: amqtt, as a process of its own.

    python -m codedcast.testbed.broker [--listen HOST:PORT]

It lets anybody in who can reach it, so it listens on loopback unless told otherwise.
"""

import argparse
import asyncio
import logging
import signal
import socket
import sys
from typing import cast

from amqtt.adapters import StreamReaderAdapter, WriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import BrokerConfig, ListenerConfig, ListenerType
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session

from codedcast.common.errors import InputError
from codedcast.common.units import parse_address

BACKLOG_LIMIT_BYTES = 64 << 20
"""A client that falls this far behind is disconnected, so that memory stays bounded."""

_PUBLISH = 0x30
_UNUSUAL = frozenset("+#$\0\ufffd")


class AllowAll(BaseAuthPlugin):  # type: ignore[misc]
    """amqtt's own plugin for this job imports a password hasher, which delays the start."""

    async def authenticate(self, *, session: Session) -> bool:
        return True


class _Subscriptions(dict[str, list[tuple[Session, int]]]):
    """amqtt's table by filter. It knows which have wildcards, as only those need a search."""

    def __init__(self) -> None:
        self.wildcards: set[str] = set()

    def __setitem__(self, key: str, value: list[tuple[Session, int]]) -> None:
        super().__setitem__(key, value)
        if "+" in key or "#" in key:
            self.wildcards.add(key)

    def __repr__(self) -> str:
        # amqtt formats the table for its debug log at each subscription, on or off.
        return f"<{len(self)} filters>"


class _Broker(Broker):  # type: ignore[misc]
    async def start(self) -> None:
        await super().start()
        self._subscriptions = _Subscriptions()

    def forward(self, topic: str, packet: bytes) -> None:
        table = self._subscriptions
        for each in (topic, *(each for each in table.wildcards if self._matches(topic, each))):
            for session, _qos in table.get(each, ()):
                if (handler := self._get_handler(session)) and handler.writer:
                    handler.writer.write(packet)


class _Client(asyncio.Protocol, WriterAdapter):  # type: ignore[misc]
    """Forwards a PUBLISH at QoS 0 as it came, and leaves every other packet to amqtt.

    amqtt spends several tasks on each message and tries it on every subscription, so that its time
    grows with the square of the cells. Writing never waits, or a frozen client would hold up all.
    """

    def __init__(self, broker: _Broker) -> None:
        self._broker, self._reader = broker, asyncio.StreamReader()
        self._received, self._answered = bytearray(), False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reader.set_transport(transport)
        session = self._broker.external_connected(
            StreamReaderAdapter(self._reader), self, "default"
        )
        self._session = asyncio.create_task(session)
        self._session.add_done_callback(lambda _task: transport.close())

    def connection_lost(self, exc: Exception | None) -> None:
        self._reader.feed_eof()

    def data_received(self, data: bytes) -> None:
        self._received += data
        while sizes := _packet_sizes(self._received):
            packet = bytes(memoryview(self._received)[: sum(sizes)])
            del self._received[: len(packet)]
            if self._answered and (topic := _plain_topic(packet, sizes[0])):
                self._broker.forward(topic, packet)
            else:
                self._reader.feed_data(packet)

    def write(self, data: bytes) -> None:
        self._answered = True
        if self._transport.get_write_buffer_size() > BACKLOG_LIMIT_BYTES:
            logging.error("dropped the client at %s: it stopped reading", self.get_peer_info())
            self._transport.abort()
        if not self._transport.is_closing():
            self._transport.write(data)

    async def drain(self) -> None:
        return

    async def close(self) -> None:
        self._transport.close()

    def get_peer_info(self) -> tuple[str, int]:
        host, port, *_ = self._transport.get_extra_info("peername") or ("", 0)
        return host, port

    def get_ssl_info(self) -> None:
        return None


def _packet_sizes(data: bytearray) -> tuple[int, int] | None:
    """Of the first packet's fixed header and its rest, once all is here (MQTT 3.1.1, 2.2.3)."""
    rest = 0
    for at, byte in enumerate(data[1:5]):
        rest |= (byte & 0x7F) << 7 * at
        if byte < 0x80 or at == 3:
            return (at + 2, rest) if len(data) >= at + 2 + rest else None
    return None


def _plain_topic(packet: bytes, start: int) -> str:
    """That of a well-formed PUBLISH with no flag set. Otherwise empty."""
    stop = start + 2 + int.from_bytes(packet[start : start + 2])
    if packet[0] != _PUBLISH or packet[start - 1] >= 0x80 or stop > len(packet):
        return ""
    topic = packet[start + 2 : stop].decode(errors="replace")
    return topic if _UNUSUAL.isdisjoint(topic) else ""


async def serve(listener: socket.socket) -> None:
    broker = _Broker(
        BrokerConfig(
            listeners={"default": ListenerConfig(type=ListenerType.EXTERNAL)},
            plugins={f"{__name__}.{AllowAll.__name__}": {}},
        )
    )
    await broker.start()
    server = await asyncio.get_running_loop().create_server(
        lambda: _Client(broker), sock=listener, backlog=socket.SOMAXCONN
    )
    await server.serve_forever()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m codedcast.testbed.broker")
    parser.add_argument("--listen", default="127.0.0.1:1883", metavar="HOST:PORT")
    parser.add_argument("--fd", type=int, help="a listening socket to take over instead")
    options = parser.parse_args()
    logging.basicConfig(level=logging.ERROR, format="%(message)s")
    try:
        if options.fd is not None:
            listener = socket.socket(fileno=options.fd)
        else:
            address = parse_address(options.listen)
            listener = socket.create_server((address.host, address.port), family=address.family)
    except InputError as error:
        parser.error(str(error))
    except OSError as error:
        sys.exit(f"cannot listen on {options.listen}: {error.strerror}")
    # It has nothing to save, so Ctrl-C may end it as plainly as SIGTERM does.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    asyncio.run(serve(listener))


if __name__ == "__main__":
    main()
