"""One round, with no I/O: announce it, serve each cell on the path that it hears, take results."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from codedcast.protocol.blocks import Blocks
from codedcast.protocol.frames import HEADER_BYTES, TAG_BYTES, ip_overhead_bytes
from codedcast.protocol.messages import Announce, Report, Result
from codedcast.protocol.packing import pack_ints
from codedcast.server.cells import CellRequest, CellState
from codedcast.server.listener import Listener
from codedcast.server.receive_buffers import GROUP_WINDOW_BYTES, Striping, note_buffer_wait
from codedcast.server.sender import Burst, Path, Probe, Sender
from codedcast.server.settings import ServerSettings

PLACEMENT_ROUNDS = range(1 << 31, 1 << 32)
"""Their numbers count down from the top, so that the deliveries' have no gaps."""

_ANNOUNCE_AGAIN_S = 0.5
_DEAF_S = 3.0
_STILL_DEAF_S = 0.08
"""A cell that was deaf in its last round gets only a short trial."""
_RESULT_GRACE_S = 0.5
"""How long after the latest result optional cells may keep the next round waiting for theirs."""
_ETHERNET_BYTES = 14
_BROKER_WINDOW_BYTES = 4 << 20
_WINDOW_FRAMES_PER_CELL, _CROWD_WINDOW_FRAMES = 32, 8192
"""A cell reports up to three times a window. This keeps reports under 1% of the frames' bytes."""


@dataclass(frozen=True)
class Verdict:
    cell: CellState
    request: CellRequest
    error: str
    retry: bool


@dataclass
class _Part:
    cell: CellState
    request: CellRequest
    listener: Listener = field(init=False)
    announce_at: float = -math.inf
    check: int = 0
    deaf_reports: int | None = None
    """While it seems deaf: how many reports have said so since `check` was raised."""

    def chunk_fields(self) -> tuple[int, int, int, bool] | tuple[()]:
        chunks = self.request.chunks
        return (self.cell.seat, chunks.epoch, chunks.position, not chunks.asked) if chunks else ()


class Round:
    def __init__(
        self,
        number: int,
        blocks: Blocks,
        requests: dict[CellState, CellRequest],
        settings: ServerSettings,
        now: float,
    ) -> None:
        self.number = number
        self.verdicts: list[Verdict] = []
        """New ones, for the station to take."""
        self.send_trouble = ""
        """Why the server's own kernel refuses datagrams, if it does."""
        self.places = number in PLACEMENT_ROUNDS
        self._blocks, self._settings = blocks, settings
        askers = [cell for cell, request in requests.items() if request.asks]
        self.striping = Striping(askers, blocks, settings)
        self._parts = {cell.name: _Part(cell, request) for cell, request in requests.items()}
        self._senders: dict[bool, Sender] = {}
        """By whether they send through the broker."""
        self._began_at = now
        self._overtime_ends_at = math.inf
        self._anyone_served = False
        self._result_at = math.inf
        """Since when only optional cells' results are missing, and none has come."""
        for cell in requests:
            self._seat(cell, settings.transport == "mqtt", first_pass=True, now=now)

    @property
    def over(self) -> bool:
        return not self._parts and not any(sender.busy for sender in self._senders.values())

    @property
    def deadline(self) -> float:
        return min((sender.deadline for sender in self._free_senders().values()), default=math.inf)

    @property
    def sent_bytes(self) -> int:
        block = max(sender.next_block for sender in self._senders.values())
        return self._blocks.span(block - 1)[1] if block > self._blocks.schedule_blocks else 0

    @property
    def sent_share(self) -> float:
        return self.sent_bytes / max(1, self._blocks.payload_bytes)

    def announcements(self, now: float) -> Iterator[tuple[CellState, Announce]]:
        blocks, group = self._blocks, self._settings.group
        for part in self._parts.values():
            if now >= part.announce_at:
                part.announce_at = now + _ANNOUNCE_AGAIN_S * max(1, len(self._parts) / 32)
                address = None if part.cell.over_broker else group
                announce = Announce(
                    self.number,
                    part.check,
                    part.request.step,
                    pack_ints(part.request.files),
                    address.host if address else None,
                    address.port if address else 0,
                    blocks.symbol_bytes,
                    blocks.block_symbols,
                    blocks.schedule_bytes,
                    blocks.payload_bytes,
                    *part.chunk_fields(),
                )
                first_xor = part.request.first_xor if part.cell.version > 1 else 0
                announce = replace(announce, first_xor=first_xor, cache=part.request.cache)
                yield part.cell, self.striping.offer(announce, part.cell)

    def poll(self, now: float) -> list[tuple[bool, Burst | Probe]]:
        """What to send now, each with whether it goes through the broker."""
        items = [(path, sender.poll(now)) for path, sender in self._free_senders().items()]
        return [(path, item) for path, item in items if item]

    def report(self, cell: CellState, report: Report, now: float) -> None:
        part = self._parts.get(cell.name)
        if not part or (report.round, report.over_broker) != (self.number, cell.over_broker):
            return
        if report.check == part.check:
            part.announce_at = math.inf
        sender = self._senders[cell.over_broker]
        if listener := sender.listeners.get(cell.name):
            sender.report(cell.name, report, now)
            if not (cell.over_broker or listener.optional):
                self._check_hearing(part, listener, report, now)

    def result(self, cell: CellState, result: Result) -> None:
        if cell.name not in self._parts or result.round != self.number:
            return
        sender = self._senders[cell.over_broker]
        if not result.error:
            self._anyone_served |= not self._parts[cell.name].listener.optional
            if cell.name in sender.listeners:
                sender.release(cell.name)
        self.dismiss(cell, result.error, result.retry)

    def dismiss(self, cell: CellState, error: str, retry: bool) -> None:
        if part := self._parts.pop(cell.name, None):
            self._senders[cell.over_broker].listeners.pop(cell.name, None)
            self.verdicts.append(Verdict(cell, part.request, error, retry))
            self._result_at = math.inf
            cell.unreadable += 0 if cell.over_broker else part.listener.unreadable
            if not (self.places or part.listener.optional):
                note_buffer_wait(cell, part.listener, part.listener.heard_at - self._began_at)

    def abort(self, error: str, retry: bool) -> None:
        for part in list(self._parts.values()):
            self.dismiss(part.cell, error, retry)
        self._senders = {True: Sender(self._blocks, self._path(True), False, self._began_at)}

    def watch_slow_cells(self, others_wait: bool, now: float) -> None:
        """Name them, and do not let them keep the next round back for long after the first pass."""
        self._leave_behind(others_wait, now)
        for sender in self._senders.values():
            for name, listener in sender.listeners.items():
                if listener.straggler:
                    self._parts[name].cell.warn("too slow, so served after the others")
        if self._overtime_ends_at == math.inf:
            if self._anyone_served and any(
                sender.first_pass_over for sender in self._senders.values()
            ):
                allowed_s = max(self._settings.cell_timeout_s, now - self._began_at)
                self._overtime_ends_at = now + allowed_s
        elif others_wait and now > self._overtime_ends_at:
            took_s = now - self._began_at
            self.abort(
                f"too slow: unfinished after {took_s:.0f} s, with others waiting", retry=True
            )

    def _leave_behind(self, others_wait: bool, now: float) -> None:
        """Dismiss the optional cells that a sender gave up, or whose results are overdue."""
        for sender in self._senders.values():
            sender.review(now)
            while sender.flow.left_behind:
                name, why = sender.flow.left_behind.pop()
                if part := self._parts.get(name):
                    self.dismiss(part.cell, f"left behind: {why}", retry=False)
        busy = any(sender.busy for sender in self._senders.values())
        if busy or not all(part.listener.optional for part in self._parts.values()):
            self._result_at = math.inf
            return
        self._result_at = min(self._result_at, now)
        waited_s, took_s = now - self._result_at, self._result_at - self._began_at
        for part in list(self._parts.values()) if others_wait else ():
            if waited_s > _RESULT_GRACE_S + took_s / 4:
                self.dismiss(part.cell, "left behind: it did not finish in time", retry=False)

    def _free_senders(self) -> dict[bool, Sender]:
        # The broker's first pass waits until it is known which cells need it.
        group = self._senders.get(False)
        listeners = group.listeners.values() if group else ()
        if group and any(each.report and not (each.mark or each.optional) for each in listeners):
            return {False: group}
        return self._senders

    def _check_hearing(self, part: _Part, listener: Listener, report: Report, now: float) -> None:
        cell = part.cell
        allowed_s = min(_DEAF_S, self._settings.cell_timeout_s / 2)
        if listener.deaf_s <= (_STILL_DEAF_S if cell.deaf and not listener.mark else allowed_s):
            cell.deaf &= not report.symbols
            part.deaf_reports = None
            return
        # On a busy machine these reports may be older than the probes, so ask for fresh ones.
        if part.deaf_reports is None:
            part.check, part.announce_at, part.deaf_reports = part.check + 1, now, 0
        part.deaf_reports += report.check == part.check
        if part.deaf_reports < 2:
            return
        cell.deaf = True
        problem = self._why_deaf(listener)
        if self.places or not self._settings.fallback:
            self.dismiss(cell, f"{problem}. Serving it over MQTT is forbidden", retry=False)
            return
        cell.warn(f"{problem}. Served over MQTT")
        self._senders[False].listeners.pop(cell.name, None)
        part.announce_at = now
        self._seat(cell, True, first_pass=not listener.mark, now=now)

    def _why_deaf(self, listener: Listener) -> str:
        group = self._settings.group
        if self.send_trouble:
            return f"does not hear the group: {self.send_trouble}; check the server's interface"
        if not listener.mark:
            return (
                f"does not hear the group {group}. Likely causes: the wrong interface on the cell "
                "or the server, an overlay network (Swarm, Kubernetes, a cloud) that carries no "
                "multicast, IGMP snooping with no querier, or a TTL that is too low"
            )
        return (
            f"stopped hearing the group {group}. Likely causes: IGMP snooping with no querier, "
            "an interface that went down, or a link whose MTU is below the server's"
        )

    def _seat(self, cell: CellState, over_broker: bool, first_pass: bool, now: float) -> None:
        if over_broker not in self._senders:
            self._senders[over_broker] = Sender(
                self._blocks, self._path(over_broker), first_pass, now
            )
        cell.over_broker = over_broker
        pace = cell.broker_pace if over_broker else cell.group_pace
        pace.begin_round()
        part = self._parts[cell.name]
        part.listener = Listener(
            pace,
            now,
            takes_repair=cell.version > 1,
            optional=not part.request.asks,
            rate_bps=self._settings.rate_to(cell.name),
            # TCP drops nothing, so through the broker a cell cannot be sent past.
            first_symbol=0 if over_broker else part.request.first_byte // self._blocks.symbol_bytes,
            least_window=min(_WINDOW_FRAMES_PER_CELL * len(self._parts), _CROWD_WINDOW_FRAMES),
        )
        self._senders[over_broker].listeners[cell.name] = part.listener

    def _path(self, over_broker: bool) -> Path:
        settings = self._settings
        frame_bytes = HEADER_BYTES + (TAG_BYTES if settings.key else 0)
        if over_broker or not settings.group:
            return Path(_BROKER_WINDOW_BYTES, frame_bytes, settings.cell_timeout_s)
        return Path(
            GROUP_WINDOW_BYTES,
            frame_bytes + ip_overhead_bytes(settings.group.host) + _ETHERNET_BYTES,
            settings.cell_timeout_s,
            settings.upfront_repair,
        )
