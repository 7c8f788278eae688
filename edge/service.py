"""The edge program: it drives the cell with real sockets, files and time."""

import logging
import math
import time
from collections import deque
from contextlib import closing

import trio

from codedcast.edge.cell import Cell
from codedcast.edge.counter import Counter
from codedcast.edge.impairment import BadLink
from codedcast.edge.settings import EdgeSettings
from codedcast.edge.store import Store
from codedcast.protocol.envelope import MAX_MESSAGE_BYTES, Sealer, Topics, new_identity
from codedcast.protocol.errors import InputError
from codedcast.protocol.frames import unbundle
from codedcast.protocol.messages import Announce
from codedcast.protocol.mqtt import MqttLink, packet_bytes
from codedcast.protocol.names import check_name
from codedcast.protocol.packing import Malformed
from codedcast.protocol.running import Bell, run_until_stopped
from codedcast.protocol.settings import Address, Impairment
from codedcast.protocol.udp import GroupReceiver, find_interface, is_group

log = logging.getLogger(__name__)

_TICK_S = 0.05
_IDLE_TICK_S = 0.2
_BUSY_S = 0.005
"""How long it receives and decodes before it looks at its messages again."""
_GATHER_S = 0.003
_BROKER_WINDOW = 1 << 16
"""TCP has no buffer to overrun, so the server's own limit holds."""


def run_edge(settings: EdgeSettings) -> None:
    """Serve until a signal comes."""
    check_name(settings.name, "name")
    find_interface(settings.interface)
    with closing(Store(settings.folder)) as store, closing(_Edge(settings, store)) as edge:
        run_until_stopped(edge.serve)


class _Edge:
    def __init__(self, settings: EdgeSettings, store: Store) -> None:
        identity = new_identity()
        self._settings, self._store = settings, store
        self._cell = Cell(identity, settings, store, time.process_time)
        self._bell = Bell()
        self._counter = Counter(self._cell, store, settings, self._bell.ring)
        self._topics = Topics(settings.broker.testbed)
        self._sealer = Sealer(identity, settings.key)
        self._inbox: deque[tuple[str, bytes]] = deque()
        down = self._topics.down(settings.name)
        self._mqtt = MqttLink(settings.broker, down, self._arrived, self._connected)
        self._listening: Announce | None = None
        self._group: GroupReceiver | None = None
        self._roomy = False
        perfect = settings.impairment == Impairment(seed=settings.impairment.seed)
        self._bad_link = None if perfect else BadLink(settings.impairment)
        self._complaint = ""

    async def serve(self) -> None:
        async with trio.open_nursery() as nursery:
            if self._settings.http:
                from codedcast.edge.front import serve_http

                await nursery.start(serve_http, self._settings.http, self._counter)
            nursery.start_soon(self._mqtt.run)
            while True:
                self._read_messages()
                self._turn()
                busy, heard = self._receive_and_decode()
                self._turn()
                await (self._mqtt.catch_up() if busy else self._rest(heard))

    def close(self) -> None:
        self._cell.close()
        if self._group:
            self._group.socket.close()

    def _arrived(self, topic: str, payload: bytes) -> None:
        self._inbox.append((topic, payload))
        self._bell.ring()

    def _connected(self) -> None:
        self._cell.greet()
        self._bell.ring()

    def _read_messages(self) -> None:
        cell, until = self._cell, time.monotonic() + _BUSY_S
        while self._inbox and time.monotonic() < until:
            topic, payload = self._inbox.popleft()
            try:
                if topic != self._topics.frames:
                    cell.receive(self._sealer.open(topic, payload), time.monotonic())
                elif len(payload) <= MAX_MESSAGE_BYTES:
                    cell.count(broker_bytes=packet_bytes(topic, payload))
                    cell.frames(unbundle(payload), over_broker=True)
                else:
                    raise Malformed(f"more than {MAX_MESSAGE_BYTES} bytes")
            except Malformed as error:
                cell.count(rejected_messages=1)
                if not cell.connected:
                    self._complain(f"dropped a message: {error}")
        if self._inbox:
            self._bell.ring()

    def _turn(self) -> None:
        """Open or close the path that frames come by, run the timers, and send what is due."""
        cell = self._cell
        reception = cell.reception
        wanted = reception.announce if reception and reception.receiving else None
        if wanted is not self._listening:
            self._listen(wanted)
        cell.tick(time.monotonic())
        topic = self._topics.up(self._settings.name)
        for message in cell.outbox:
            self._mqtt.publish(topic, self._sealer.seal(topic, cell.server, message))
        cell.outbox.clear()
        self._counter.update(self._mqtt.trouble)

    def _listen(self, announce: Announce | None) -> None:
        # A cell is in the group only while it needs it, so an idle one spends nothing on a round.
        if self._group:
            self._group.close()
        if self._bad_link:
            self._bad_link.clear()
        self._group, self._listening = None, announce
        self._mqtt.subscribe(self._topics.frames, bool(announce and not announce.group))
        if not (announce and (reception := self._cell.reception)):
            return
        window, settings = _BROKER_WINDOW, self._settings
        if announce.group and is_group(announce.group):
            group = Address(announce.group, announce.port)
            try:
                interface = find_interface(settings.interface)
                self._group = GroupReceiver(
                    group, interface, settings.receive_buffer_bytes, settings.offload
                )
                window = self._group.capacity(reception.datagram_bytes)
            except (OSError, OverflowError, InputError) as error:
                # It goes on reporting, so the server finds it deaf and falls back to MQTT.
                self._complain(f"cannot join the group {group}: {error}")
        self._roomy = window * reception.datagram_bytes > 2 << 20
        reception.listen(window)

    def _receive_and_decode(self) -> tuple[bool, bool]:
        """Whether there is more to do at once, and whether any datagram came."""
        cell, link, heard = self._cell, self._bad_link, False
        until = time.monotonic() + _BUSY_S
        while (now := time.monotonic()) < until:
            for datagrams in self._group.read() if self._group else ():
                heard = True
                if link:
                    link.push(datagrams, now)
                else:
                    cell.frames(datagrams, over_broker=False)
            for datagrams in link.pop(now) if link else ():
                cell.frames(datagrams, over_broker=False)
            if not (self._group and self._group.backlog) and not cell.work():
                return False, heard
        return True, heard

    async def _rest(self, heard: bool) -> None:
        due_s = self._bad_link.deadline - time.monotonic() if self._bad_link else math.inf
        timeout_s = min(due_s, _TICK_S if self._cell.reception else _IDLE_TICK_S)
        if not self._group:
            await self._bell.wait(timeout_s)
        elif heard and self._roomy and self._group.streaming:
            # Waking for every datagram would cost more than handling it.
            await self._bell.wait(min(timeout_s, _GATHER_S))
        else:
            await self._bell.wait(timeout_s, self._group.socket)

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            log.warning("%s", complaint)
        self._complaint = complaint
