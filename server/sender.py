"""One round on one path (the group, or the broker): what to send next, and when.

It has no socket, no clock and no payload. The rules:

- Probes go in among the symbols. A cell answers each with what it lacks of all that came before.
- No more is on its way to a cell than its receive buffer holds, so the kernel drops nothing.
- A block is repaired once every cell has answered a probe sent after the block's last symbol.
- The pace is that of the slowest cell that counts, and flow_control.py says which do.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import starmap, takewhile

import numpy as np

from codedcast.common.arrays import Ints
from codedcast.protocol.blocks import OPEN_BLOCKS, Blocks
from codedcast.protocol.frames import PROBE_BYTES, Kind
from codedcast.protocol.messages import Report
from codedcast.server.flow_control import SLOWER, FlowControl
from codedcast.server.listener import Listener
from codedcast.server.pace import Mark
from codedcast.server.repair import Repairs

_PROBE_RETRY_S = (0.01, 0.04)
"""The first and the longest wait for an answer. Each probe draws a report from every cell, so this
and the next two grow with the number of cells."""
_PROBE_S = 0.1
_SEEKING_PROBE_S = 0.03
"""While a pace is being sought, each probe is a sample to steer by."""
_QUANTUM_S = 0.004
_SET_QUANTUM_S = 0.01
"""How much goes in one burst: at a pace that was found, and at a set rate."""
_CATCH_UP_S = 0.15
"""How far a sender that was kept from its set rate may make up for it."""
_RESERVE_FRAMES = 8192
"""What is left of a large window when a probe goes. It lasts until the answers are here."""
_SMALL_WINDOW, _SMALL_BUFFER_BYTES = 1500, 2 << 20
"""A larger one fills only if the cell itself is too slow."""


@dataclass(frozen=True)
class Burst:
    kind: Kind
    block: int
    indexes: Ints


@dataclass(frozen=True)
class Probe:
    sequence: int
    blocks_sent: int


@dataclass(frozen=True)
class Path:
    """What does not change from round to round."""

    window_bytes: int
    overhead_bytes: int
    """What the link adds to each symbol."""
    patience_s: float
    upfront_repair: float = 0.0


@dataclass
class _Sent:
    frames: int = 0
    symbols: int = 0
    payload_symbols: int = 0
    """How far the first pass has come."""
    last_symbol: int = 0
    """The count of frames at the latest one that was not a probe."""
    blocks: dict[int, int] = field(default_factory=dict)
    """The same for each block."""
    repair_frames: int = 0
    probes: dict[int, tuple[float, int]] = field(default_factory=dict)
    """By sequence: when each was sent, and after how many repair frames."""
    probed_at: float = -math.inf
    unprobed: int = 0


class Sender:
    def __init__(self, blocks: Blocks, path: Path, first_pass: bool, now: float) -> None:
        """Without a first pass, it sends only what cells report that they lack."""
        window = max(1, path.window_bytes // blocks.symbol_bytes)
        self.flow = FlowControl(window, path.patience_s, now)
        self.listeners = self.flow.listeners
        self.next_block = 0 if first_pass else blocks.count
        self.deadline = now
        """When `poll` may next have something, if no report comes first."""
        self._blocks, self._path = blocks, path
        self._sent = _Sent()
        self._queue: deque[Burst] = deque()
        self._news = False
        self._served = False
        self._free_at = math.inf
        self._retry_s = _PROBE_RETRY_S[0]
        self._retry_at = now + _PROBE_RETRY_S[1]
        self._frame_bits = 8 * (blocks.symbol_bytes + path.overhead_bytes)
        self._rate_bps = math.inf
        self._repairs = Repairs(blocks, self.flow)

    @property
    def first_pass_over(self) -> bool:
        return self._blocks_sent == self._blocks.count

    @property
    def busy(self) -> bool:
        # Once a cell has been served, the plan goes out whole, or its cost would not be measured.
        unsent = self.next_block < self._blocks.count or bool(self._queue)
        return bool(self.listeners) or (self._served and unsent)

    def report(self, name: str, report: Report, now: float) -> None:
        listener = self.listeners[name]
        if report.mark > self._sent.frames:
            return
        joined, before = listener.report is None, listener.mark
        listener.hear(report, self._sent.last_symbol, self._sent.symbols, now)
        probes = self._sent.probes
        if report.mark > self._sent.last_symbol:
            listener.awaited_since = None
        elif report.mark > before:
            later = list(takewhile(lambda mark: mark > report.mark, reversed(probes)))
            listener.awaited_since = probes[later[-1]][0] if later else None
        if report.mark > max(before, listener.overrun_to) and report.mark in probes:
            sent_at, repair_frames = probes[report.mark]
            readable = report.mark - (0 if listener.takes_repair else repair_frames)
            listener.answer(Mark(readable, report.frames_at_mark, sent_at, now))
        if report.first_lacking >= self._blocks.count:
            self.release(name)
        elif joined and all(e.report or e.pace.strikes for e in self.listeners.values()):
            self._retry_at = now
        self._news = True

    def release(self, name: str) -> None:
        """This cell has all that it needs."""
        self._served |= not self.listeners[name].optional
        self._news = True
        self.flow.release(name)

    def review(self, now: float) -> list[Listener]:
        """Settle which cells count now, and so the rate."""
        flow, before = self.flow, len(self.listeners)
        flow.charge_holders(now)
        unsent = math.inf if self.first_pass_over else self._sent.payload_symbols
        for each in self.listeners.values():
            has_schedule = each.first_lacking >= self._blocks.schedule_blocks
            each.early = has_schedule and unsent < each.first_symbol
        paced = flow.paced(now)
        if rates := [each.rate_bps for each in paced if not each.optional]:
            self._rate_bps = min(rates)
        self._news |= len(self.listeners) < before
        return paced

    def poll(self, now: float) -> Burst | Probe | None:
        paced = self.review(now)
        self.deadline = math.inf
        if not self.busy:
            return None
        if self._probe_due(paced, now):
            return self._probe(now)
        if self._news and (not self._queue or self._queue[0].kind == Kind.DATA):
            # Repair goes before the rest of a block, which may take long on a slow link.
            due = self._repairs.due(paced, self._sent.blocks, self._blocks_sent)
            self._queue = deque([*starmap(Burst, due), *self._queue])
            self._news, paced = False, self.flow.paced(now)
        if not self._queue:
            self._queue_block(paced)
        rooms = {each: each.room(self._sent.last_symbol, self.flow.window) for each in paced}
        room = min(rooms.values(), default=0 if self.listeners else self.flow.window)
        if self._queue and room > 0:
            return self._burst(paced, room, now)
        self._blame(rooms, now)
        return self._wait(now)

    @property
    def _blocks_sent(self) -> int:
        return self.next_block - any(burst.kind == Kind.DATA for burst in self._queue)

    def _blame(self, rooms: dict[Listener, int], now: float) -> None:
        """Nothing can go, so tell the flow control for whom the sender waits."""
        flow, required = self.flow, [each for each in rooms if not each.optional]
        waited_for = [
            each
            for each in required
            if rooms[each] <= 0 or not (self._queue or self._may_open_block(each))
        ]
        if self._queue:
            behind = [each for each, room in rooms.items() if room <= 0]
            flow.full = [each for each in behind if self._lacks_buffer(each)]
        else:
            behind = [each for each in rooms if each.mark <= self._sent.last_symbol]
        slow = flow.slow_optional(behind, self._rate_bps / self._frame_bits, now)
        if not behind and not self._queue:
            # All have answered, so whoever is not done yet asks for nothing that could be sent.
            slow = [each for each in rooms if each.optional]
        flow.holders = slow + (waited_for if len(waited_for) < len(required) else [])
        self.deadline = min(
            (now + flow.grace_s(e) - e.held_s + 1e-6 for e in slow), default=math.inf
        )

    def _lacks_buffer(self, listener: Listener) -> bool:
        window = listener.report.window if listener.report and listener.mark else math.inf
        small = window < _SMALL_WINDOW and window * self._blocks.symbol_bytes < _SMALL_BUFFER_BYTES
        return small and window == listener.window(self.flow.window) and not listener.is_queued

    def _may_open_block(self, listener: Listener) -> bool:
        if listener.first_symbol and self.next_block == self._blocks.schedule_blocks:
            # What follows will overrun its link, and the schedule could not be repaired meanwhile.
            return listener.first_lacking >= self.next_block
        return self.next_block < listener.first_lacking + OPEN_BLOCKS

    def _queue_block(self, paced: list[Listener]) -> None:
        block = self.next_block
        if block == self._blocks.count or not all(map(self._may_open_block, paced)):
            return
        self.next_block += 1
        symbols = self._blocks.symbols(block)
        self._queue.append(Burst(Kind.DATA, block, np.arange(symbols)))
        upfront = math.ceil(symbols * self._path.upfront_repair)
        if upfront and any(each.takes_repair for each in paced):
            self._queue.append(Burst(Kind.REPAIR, block, self._repairs.new_indexes(block, upfront)))

    def _burst(self, paced: list[Listener], room: int, now: float) -> Burst | None:
        link = self._rate_bps / self._frame_bits
        limits = {each: min(link, each.pace.limit) for each in paced if not each.optional}
        limit = min(limits.values(), default=link)
        if self._free_at == math.inf:
            self._free_at = now
        if now < self._free_at:
            self.deadline = self._free_at
            if max(limits.values(), default=0) > SLOWER * limit:
                self.flow.holders = [each for each in limits if each.pace.limit == limit]
            return None
        quantum_s, behind_s = _QUANTUM_S, _QUANTUM_S
        if limit == link:
            quantum_s, behind_s = _SET_QUANTUM_S, _CATCH_UP_S
        count = int(min(room, self._probe_spacing(paced), max(1, limit * quantum_s)))
        burst, sent = self._queue.popleft(), self._sent
        early = [each for each in self.listeners.values() if each.early and each not in limits]
        in_payload = burst.kind == Kind.DATA and burst.block >= self._blocks.schedule_blocks
        if in_payload:
            count = min([count, *(each.first_symbol - sent.payload_symbols for each in early)])
        if len(burst.indexes) > count:
            self._queue.appendleft(Burst(burst.kind, burst.block, burst.indexes[count:]))
            burst = Burst(burst.kind, burst.block, burst.indexes[:count])
        count = len(burst.indexes)
        self._free_at = max(self._free_at, now - behind_s) + count / limit
        sent.frames += count
        sent.payload_symbols += count * in_payload
        sent.symbols += count
        sent.unprobed += count
        if burst.kind == Kind.REPAIR:
            sent.repair_frames += count
            for each in self.listeners.values():
                each.unreadable += 0 if each.takes_repair else count
        sent.last_symbol = sent.blocks[burst.block] = sent.frames
        for each in early:
            each.overrun_to = sent.frames
            each.pace.skip_to(sent.frames)
        self._retry_s = _PROBE_RETRY_S[0]
        return burst

    def _probe_spacing(self, paced: list[Listener]) -> int:
        window = min((each.window(self.flow.window) for each in paced), default=1 << 30)
        return max(1, window // 3, window - _RESERVE_FRAMES)

    def _probe_due(self, paced: list[Listener], now: float) -> bool:
        sent = self._sent
        seeking = any(each.pace.limit < math.inf for each in paced if not each.optional)
        interval_s = _SEEKING_PROBE_S if seeking else _PROBE_S
        stale = now - sent.probed_at >= interval_s * self.flow.crowd
        if not (paced and sent.unprobed):
            return False
        return stale or (
            sent.unprobed >= self._probe_spacing(paced)
            and not (self.flow.crowd > 1 and self._rest_fits(paced))
        )

    def _rest_fits(self, paced: list[Listener]) -> bool:
        """Whether the first pass can end with no further report, which each cell would send."""
        blocks, sent = self._blocks, self._sent
        rest = -(-blocks.payload_bytes // blocks.symbol_bytes) - sent.payload_symbols
        rest += sum(len(burst.indexes) for burst in self._queue if burst.kind != Kind.DATA)
        return all(each.room(sent.last_symbol, self.flow.window) >= rest for each in paced)

    def _wait(self, now: float) -> Probe | None:
        """Nothing can go before cells answer, so make sure that they have a probe to answer."""
        if self._sent.unprobed and self.listeners:
            return self._probe(now)
        last = self._sent.last_symbol
        if any(each.report and each.mark <= last for each in self.listeners.values()):
            if now >= self._retry_at:
                return self._probe(now)
            self.deadline = min(self.deadline, self._retry_at)
        return None

    def _probe(self, now: float) -> Probe:
        sent = self._sent
        sent.frames += 1
        sent.probes[sent.frames], sent.probed_at = (now, sent.repair_frames), now
        sent.unprobed = 0
        if len(sent.probes) > 1024:
            del sent.probes[next(iter(sent.probes))]
        for each in self.listeners.values():
            if each.awaited_since is None and each.mark <= sent.last_symbol:
                each.awaited_since = now
        self._free_at += 8 * (PROBE_BYTES + self._path.overhead_bytes) / self._rate_bps
        self._retry_at = now + self._retry_s * self.flow.crowd
        self._retry_s = min(self._retry_s * 1.5, _PROBE_RETRY_S[1])
        return Probe(sent.frames, self._blocks_sent)
