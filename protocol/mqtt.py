"""The MQTT link, and the only place where asyncio (aiomqtt) meets trio.

Everything goes at QoS 0 in a clean session, and nothing is retained or kept over a reconnection.
So no broker ever holds an old command, and the protocol's own repeats cover what is lost.
"""

import asyncio
import logging
import socket
import ssl
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import aiomqtt
import trio
import trio_asyncio

from codedcast.protocol.errors import InputError
from codedcast.protocol.settings import BrokerSettings

log = logging.getLogger(__name__)

_KEEPALIVE_S = 10
_CONNECT_S = 5.0
_RETRY_S = (0.02, 1.0)
_QUIET_S = 3.0
"""A broker that is only just starting is not worth a warning."""


@dataclass(frozen=True)
class _Publish:
    topic: str
    payload: bytes
    sent: Callable[[int], None] | None


@dataclass(frozen=True)
class _Subscription:
    topic: str
    wanted: bool


def packet_bytes(topic: str, payload: bytes) -> int:
    """The size of a PUBLISH packet at QoS 0 (MQTT 3.1.1, sections 2.2.3 and 3.3)."""
    rest = 2 + len(topic.encode()) + len(payload)
    return 1 + -(-rest.bit_length() // 7) + rest


class MqttLink:
    """A connection that comes back by itself. No method but `run` and `flush` ever waits."""

    def __init__(
        self,
        settings: BrokerSettings,
        topic: str,
        received: Callable[[str, bytes], None],
        connected: Callable[[], None],
    ) -> None:
        self._settings = settings
        self._tls = _tls_context(settings)
        self._topics = {topic}
        self._received, self._connected = received, connected
        self._outbox: deque[_Publish | _Subscription] = deque()
        self._ready: asyncio.Event | None = None
        self.backlog_bytes = 0
        self.trouble = "not yet connected"
        """Empty while connected."""

    def publish(
        self, topic: str, payload: bytes, sent: Callable[[int], None] | None = None
    ) -> None:
        """`sent` hears the packet's size once it is in the socket."""
        if self._queue(_Publish(topic, payload, sent)):
            self.backlog_bytes += len(payload)

    def subscribe(self, topic: str, wanted: bool) -> None:
        """The broker has acted on this before it sees anything that is published later."""
        if wanted != (topic in self._topics):
            self._topics ^= {topic}
            self._queue(_Subscription(topic, wanted))

    async def flush(self) -> None:
        with trio.move_on_after(1):
            while self._outbox:
                await trio.sleep(0.001)

    async def run(self) -> None:
        where = f"{self._settings.host}:{self._settings.port}"
        pause, since, warned = _RETRY_S[0], trio.current_time(), ""
        async with trio_asyncio.open_loop():
            while True:
                problem = await trio_asyncio.aio_as_trio(self._session)()
                if not self.trouble:
                    pause, warned = _RETRY_S[0], ""
                self.trouble = f"no connection to the broker at {where} ({problem})"
                if warned != problem and trio.current_time() > since + _QUIET_S:
                    log.warning("%s; trying again. %s", self.trouble, _advice(problem))
                    warned = problem
                await trio.sleep(pause)
                pause = min(pause * 1.2, _RETRY_S[1])

    def _queue(self, item: _Publish | _Subscription) -> bool:
        if self._ready:
            self._outbox.append(item)
            self._ready.set()
        return bool(self._ready)

    async def _session(self) -> str:
        """Serve one connection until it fails, and say why it did."""
        client = aiomqtt.Client(
            self._settings.host,
            self._settings.port,
            username=self._settings.username,
            password=self._settings.password,
            tls_context=self._tls,
            identifier=f"codedcast{ssl.RAND_bytes(7).hex()}",
            keepalive=_KEEPALIVE_S,
            timeout=_CONNECT_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_library_log(),
        )
        problem = "closed"
        try:
            async with client, asyncio.TaskGroup() as tasks:
                self._ready = asyncio.Event()
                self._outbox.extend(_Subscription(topic, True) for topic in self._topics)
                tasks.create_task(self._write(client, self._ready))
                self.trouble = ""
                self._connected()
                async for message in client.messages:
                    if not message.retain and isinstance(message.payload, bytes):
                        self._received(message.topic.value, message.payload)
        except* (aiomqtt.MqttError, OSError) as errors:
            problem = str(errors.exceptions[0])
        finally:
            self._ready = None
            self._outbox.clear()
            self.backlog_bytes = 0
        return problem

    async def _write(self, client: aiomqtt.Client, ready: asyncio.Event) -> None:
        while True:
            while self._outbox:
                item = self._outbox[0]
                if isinstance(item, _Subscription):
                    await (client.subscribe if item.wanted else client.unsubscribe)(item.topic)
                else:
                    # No time limit: on a slow link this is the back-pressure, and the keep-alive
                    # notices a dead one.
                    await client.publish(item.topic, item.payload, timeout=float("inf"))
                    self.backlog_bytes -= len(item.payload)
                    if item.sent:
                        item.sent(packet_bytes(item.topic, item.payload))
                self._outbox.popleft()
            ready.clear()
            await ready.wait()


def _library_log() -> logging.Logger:
    # aiomqtt logs each failure that it also raises.
    quiet = log.getChild("aiomqtt")
    quiet.disabled = True
    return quiet


def _advice(problem: str) -> str:
    if "authorized" in problem.lower() or "password" in problem.lower():
        return "Check the user name and the password."
    if "ssl" in problem.lower():
        return "Check the CA file, and that the certificate names this host."
    return "Check that it runs there, and whether it expects TLS."


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    if not settings.tls and not settings.ca_file:
        return None
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(
            f"{settings.ca_file}: cannot load it ({error.strerror}). Give a PEM certificate."
        ) from None
