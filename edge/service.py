"""The edge program: it drives the cell with real sockets, files and time."""

import logging
import math
import time
from collections import deque
from contextlib import closing

import trio

from codedcast.common.errors import InputError
from codedcast.common.heap import give_back
from codedcast.common.lifecycle import Wakeup, run_until_stopped
from codedcast.common.settings import Address, Impairment
from codedcast.edge.cell import Cell
from codedcast.edge.downloads import Downloads
from codedcast.edge.impairment import BadLink
from codedcast.edge.reception import Reception
from codedcast.edge.settings import EdgeSettings
from codedcast.edge.store import Store
from codedcast.protocol.envelope import MAX_MESSAGE_BYTES, Sealer, Topics, new_identity
from codedcast.protocol.frames import unbundle
from codedcast.protocol.messages import Announce
from codedcast.protocol.names import check_name
from codedcast.protocol.packing import Malformed
from codedcast.protocol.stripes import LARGE_BUFFER_BYTES, MAX_FLOWS, Stripes
from codedcast.transport.group_receiver import GroupReceiver, granted_bytes
from codedcast.transport.mqtt import MqttLink, packet_bytes
from codedcast.transport.udp import LINUX, find_interface, is_group

log = logging.getLogger(__name__)

_BUSY_S, _BUSY_WITHOUT_USERS_S = 0.015, 0.06
"""How long it receives and decodes before it looks at its messages and its users again."""
_IDLE_S = 2.0
_GATHER_S = (0.0005, 0.04)
_GATHER_BYTES = 2 << 20
_LEAST_BATCH_BYTES = 256 << 10
"""For a cell that wants little of a round. It then takes little memory to listen."""
_BROKER_WINDOW = 1 << 16
"""TCP has no buffer to overrun, so the server's own limit holds."""


def run_edge(settings: EdgeSettings) -> None:
    """Serve until a signal comes."""
    check_name(settings.name, "name")
    find_interface(settings.interface)
    with (
        closing(Store(settings.folder, settings.working_space_bytes)) as store,
        closing(_Edge(settings, store)) as edge,
    ):
        run_until_stopped(edge.serve)


class _Edge:
    def __init__(self, settings: EdgeSettings, store: Store) -> None:
        identity = new_identity()
        self._settings, self._store = settings, store
        self._cell = Cell(identity, settings, store, time.process_time)
        self._wakeup = Wakeup()
        self._downloads = Downloads(self._cell, store, settings, self._wakeup.set)
        self._topics = Topics(settings.broker.testbed)
        self._sealer = Sealer(identity, settings.key)
        self._inbox: deque[tuple[str, bytes]] = deque()
        down = self._topics.down(settings.name)
        self._mqtt = MqttLink(settings.broker, down, self._arrived, self._connected)
        self._listening: Announce | None = None
        self._group: GroupReceiver | None = None
        self._give_back_at = math.inf
        self._window = 0
        self._read_at = self._gather_s = 0.0
        perfect = settings.impairment == Impairment(seed=settings.impairment.seed)
        self._bad_link = None if perfect else BadLink(settings.impairment)
        self._complaint = ""
        if LINUX and (granted := granted_bytes(settings.receive_buffer_bytes)) < LARGE_BUFFER_BYTES:
            self._cell.buffer_bytes = granted

    async def serve(self) -> None:
        async with trio.open_nursery() as nursery:
            if address := self._settings.http:
                from codedcast.edge.http_front import serve_http

                origins, max_age_s = self._settings.cors, self._settings.reuse_s
                await nursery.start(serve_http, address, self._downloads, origins, max_age_s)
            nursery.start_soon(self._mqtt.run)
            while True:
                self._read_messages()
                self._turn()
                busy = self._receive_and_decode()
                self._turn()
                await (self._mqtt.catch_up() if busy else self._rest())

    def close(self) -> None:
        self._cell.close()
        if self._group:
            self._group.close()

    def _arrived(self, topic: str, payload: bytes) -> None:
        self._inbox.append((topic, payload))
        self._wakeup.set()

    def _connected(self) -> None:
        self._cell.greet()
        self._wakeup.set()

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
            self._wakeup.set()

    def _turn(self) -> None:
        """Open or close the path that frames come by, run the timers, and send what is due."""
        cell = self._cell
        reception = cell.reception
        wanted = reception.announce if reception and reception.receiving else None
        if wanted is not self._listening:
            self._listen(wanted)
        self._downloads.update(self._mqtt.trouble)
        cell.tick(time.monotonic())
        topic = self._topics.up(self._settings.name)
        for message in cell.outbox:
            self._mqtt.publish(topic, self._sealer.seal(topic, cell.server, message))
        cell.outbox.clear()
        self._downloads.update(self._mqtt.trouble)
        if reception:
            # A cell that serves users will soon need the memory again.
            self._give_back_at = time.monotonic() + _IDLE_S * bool(self._settings.http)
        elif time.monotonic() >= self._give_back_at:
            self._give_back_at = math.inf
            give_back()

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
                if 0 < announce.flows <= MAX_FLOWS and announce.first_port < 65_536 - MAX_FLOWS:
                    stripes = Stripes(announce.flows, announce.stripe_frames)
                    self._group.expect(stripes, announce.first_port)
            except (OSError, OverflowError, InputError) as error:
                # It goes on reporting, so the server finds it deaf and falls back to MQTT.
                self._complain(f"cannot join the group {group}: {error}")
        self._window, self._read_at, self._gather_s = window, 0.0, 0.0
        reception.listen(window)

    def _receive_and_decode(self) -> bool:
        """Whether there is more to do at once."""
        cell, link = self._cell, self._bad_link
        until = time.monotonic() + (_BUSY_S if self._settings.http else _BUSY_WITHOUT_USERS_S)
        while (now := time.monotonic()) < until:
            if (group := self._group) and cell.reception and now >= self._read_at:
                self._receive(group, cell.reception, now)
            for datagrams in link.pop(now) if link else ():
                cell.frames(datagrams, over_broker=False)
            # A cell that has all it needs may well finish at once, and its Result then says so.
            if cell.reception and cell.reception.has_news and cell.reception.receiving:
                self._turn()
            if not (group and group.backlog) and not cell.work():
                return False
        return True

    def _receive(self, group: GroupReceiver, reception: Reception, now: float) -> None:
        count, streaming, size = 0, False, reception.datagram_bytes
        for datagrams in group.read(size, max(reception.needed_bytes // 2, _LEAST_BATCH_BYTES)):
            count, streaming = count + len(datagrams), datagrams.shape[1] == size
            if self._bad_link:
                self._bad_link.push(datagrams, now)
            else:
                self._cell.frames(datagrams, over_broker=False)
        self._window = group.capacity(size)
        reception.listen(self._window)
        # A batch costs much the same whatever its size, so while datagrams keep coming, let the
        # next one gather, to a small part of the window at most. If a probe came last, the server
        # may have been waiting for the answer.
        least_s, most_s = _GATHER_S
        enough = count >= min(self._window // 8, _GATHER_BYTES // size)
        if not streaming:
            self._gather_s = 0.0
        elif enough:
            self._gather_s /= 2
        else:
            self._gather_s = min(2 * self._gather_s + least_s, most_s)
        if streaming and not group.backlog:
            self._read_at = now + self._gather_s

    async def _rest(self) -> None:
        now = time.monotonic()
        arrival_at = self._bad_link.deadline if self._bad_link else math.inf
        timeout_s = min(arrival_at, self._cell.deadline) - now
        if not self._group:
            await self._wakeup.wait(timeout_s)
        elif now < self._read_at:
            await self._wakeup.wait(min(timeout_s, self._read_at - now))
        else:
            await self._wakeup.wait(timeout_s, self._group.descriptor)

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            log.warning("%s", complaint)
        self._complaint = complaint
