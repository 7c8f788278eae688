"""The server program: it drives the station with real sockets, files and time."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TypeVar

import trio

from codedcast.common.errors import InputError, RunError
from codedcast.common.lifecycle import Wakeup, run_until_stopped
from codedcast.protocol.blocks import block_symbols_for
from codedcast.protocol.envelope import new_identity
from codedcast.protocol.frames import Framing, ip_overhead_bytes, symbol_bytes_for
from codedcast.schemes.lru import Lru
from codedcast.schemes.model import Setting
from codedcast.server.cells import CellState
from codedcast.server.chunk_caches import ChunkCaches
from codedcast.server.encoder import Encoder
from codedcast.server.events import Event, Outcome, Phase, Progress, RoundRecord, Traffic
from codedcast.server.library import Library
from codedcast.server.links import Links
from codedcast.server.placed_library import Place
from codedcast.server.placements import Placements
from codedcast.server.planner import Planned, Planner
from codedcast.server.round import Round
from codedcast.server.scheduler import Due
from codedcast.server.settings import ServerSettings
from codedcast.server.station import Station
from codedcast.server.watcher import Watcher
from codedcast.transport.group_sender import joined_datagrams
from codedcast.transport.udp import free_group

_TICK_S = 0.05
_SENDING_S = 0.025
"""How long it sends before it looks at its messages again."""

T = TypeVar("T")


def run_server(
    settings: ServerSettings,
    place: Place,
    observe: Callable[[Event], None],
    caches: ChunkCaches | None = None,
) -> Outcome:
    """Serve until the rounds are over or a signal comes. `caches` are those of an online scheme."""
    group = (settings.group or free_group()) if settings.transport == "udp" else None
    settings, cells = replace(settings, group=group, online=bool(caches)), len(settings.cells)
    # A fixed scheme keeps no chunks, so the files that it has not placed go out plainly.
    caches = caches or ChunkCaches(Lru(Setting((), cells, cache_bytes=0)), [0] * cells)
    server = _Server(settings, place, observe, caches)
    with ExitStack() as cleanup:
        cleanup.callback(server.close)
        if settings.metrics:
            from codedcast.common.metrics import offer
            from codedcast.server.metrics import readings

            cleanup.enter_context(
                offer(settings.metrics, lambda: readings(server.station, server.traffic()))
            )
        signalled = run_until_stopped(server.serve, server.settled)
        return server.conclude(interrupted=signalled and settings.rounds is not None)


class _Server:
    def __init__(
        self,
        settings: ServerSettings,
        place: Place,
        observe: Callable[[Event], None],
        caches: ChunkCaches,
    ) -> None:
        self._settings, self._observe, self._caches = settings, observe, caches
        self._identity = new_identity()
        self._wakeup = Wakeup()
        self._links = Links(self._identity, settings, self._wakeup.set)
        self._library = library = Library(settings.library, settings.chunk_bytes)
        self._placements = Placements(library, settings, place)
        # trio's clock is offset at random and gone once trio ends, so the station uses this one.
        now, placed = time.monotonic(), self._placements.current
        self.station = Station(self._identity, settings, placed, library.versions, caches, now)
        self._watcher = Watcher(library, self.station.updates, self._wakeup.set)
        room = settings.mtu - ip_overhead_bytes(settings.group.host if settings.group else "")
        symbol_bytes = symbol_bytes_for(room, keyed=bool(settings.key))
        geometry = symbol_bytes, block_symbols_for(symbol_bytes, joined_datagrams(room))
        self._planner = Planner(len(settings.cells), caches.scheme, library, *geometry)
        self._placing_at = self._round_ended_at = now
        self._placed_at: float | None = None
        self._shown_at = -math.inf
        self._coded_bytes = self._step = 0

    async def serve(self) -> None:
        station = self.station
        self._observe(Phase("placement"))
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._links.run)
            nursery.start_soon(self._watcher.run, self._settings.rounds is None)
            while not station.finished(now := self._turn()):
                if work := self._placements.due(station, now):
                    self._placements.adopt(await self._aside(work), station, time.monotonic())
                elif cells := station.placement_due(now):
                    await self._place_together(cells)
                elif due := station.due(now):
                    await self._serve_round(due)
                else:
                    await self._rest(station.deadline())
            await self._links.mqtt.flush()
            self._observe(Phase("done"))
            self._observe = lambda event: None
            nursery.cancel_scope.cancel()

    def settled(self) -> bool:
        """A cell answers its users before its result is here, so a service waits for that."""
        if self._settings.rounds is not None:
            return True
        if self.station.uncounted is None:
            self.station.call_in_counts()
            self._wakeup.set()
        self._caches.hits_due_at = -math.inf if self._caches.hits_due_at < math.inf else math.inf
        return not (self.station.round or self.station.uncounted or self._caches.hits_due_at < 0)

    def traffic(self) -> Traffic:
        copies = sum(cell.total.broker_bytes for cell in self.station.cells.values())
        return self._links.counts.traffic(copies)

    def conclude(self, interrupted: bool) -> Outcome:
        self._observe(Phase("done"))
        station, group, placed = self.station, self._links.group, self._placements.current
        if trouble := self._links.mqtt.trouble:
            for cell in station.cells.values():
                cell.trouble = cell.trouble if cell.session else f"the server had {trouble}"
        first, last = station.rounds.first_request_at, station.rounds.last_file_at
        return Outcome(
            names=placed.catalogue.names,
            placement=placed.placement,
            group=self._settings.group,
            offload=bool(group and group.offload),
            cells=station.outcomes(),
            traffic=self.traffic(),
            placement_seconds=(self._placed_at or time.monotonic()) - self._placing_at,
            delivery_seconds=last - first if first and last else 0.0,
            interrupted=interrupted,
        )

    def close(self) -> None:
        self._placements.current.ranges.close()
        if self._links.group:
            self._links.group.close()

    def _turn(self) -> float:
        """Messages in, timers, messages out."""
        now, station = time.monotonic(), self.station
        self._links.hand_in(station, now)
        self._watcher.answer_lookups()
        if self._placed_at is None and not any(c.cache_sent for c in station.cells.values()):
            self._placing_at = now
        try:
            station.tick(now)
        except OSError as error:
            self._library_changed(f"cannot read {error.filename}: {error.strerror}")
            self._placements.restart(station)
        if station.delivering and self._placed_at is None:
            self._show()
            self._placed_at = now
            self._links.begin_delivery()
            self._observe(Phase("delivery"))
        self._links.post(station)
        if now - self._shown_at >= _TICK_S and (station.round or self._placed_at is None):
            self._show()
        return now

    async def _rest(self, deadline: float) -> None:
        await self._wakeup.wait(min(deadline - time.monotonic(), _TICK_S))

    async def _aside(self, work: Callable[[], T]) -> T | InputError | RunError:
        """Do long work in a thread, and go on answering the cells."""

        async def keep_turning() -> None:
            while True:
                await self._rest(math.inf)
                self._turn()

        def attempt() -> T | InputError | RunError:
            try:
                return work()
            except (InputError, RunError) as error:
                return error

        async with trio.open_nursery() as nursery:
            nursery.start_soon(keep_turning)
            result = await trio.to_thread.run_sync(attempt, abandon_on_cancel=True)
            nursery.cancel_scope.cancel()
        return result

    async def _place_together(self, cells: list[CellState]) -> None:
        placed = self._placements.current
        planned = await self._aside(partial(self._planner.plan_placement, cells, placed))
        encoder = planned if isinstance(planned, Encoder) else None
        self.station.begin_placement(cells, encoder.blocks if encoder else None, time.monotonic())
        if encoder:
            with closing(encoder):
                await self._carry(encoder)

    async def _carry(self, encoder: Encoder) -> None:
        """Send the round that has just begun, if one has, to its end."""
        if current := self.station.round:
            self._links.begin_round(current)
            framing = Framing(self._identity, current.number, self._settings.key)
        while self._turn() and self.station.round:
            await self._send(self.station.round, encoder, framing)

    async def _serve_round(self, due: Due) -> None:
        rounds, placed, began = self.station.rounds, self._placements.current, time.monotonic()
        asked_at = max(
            min((r.since for r in due.requests.values()), default=0), self._round_ended_at
        )
        changed_before = self.station.updates.take_changed()
        planned = await self._aside(partial(self._planner.plan, due, placed))
        if isinstance(planned, InputError | RunError):
            if self._settings.rounds is not None:
                raise planned
            rounds.turn_down(due.requests, str(planned), time.monotonic())
            return
        planning_s, encoder = time.monotonic() - began, planned.encoder
        if not self._is_current(planned) or not encoder:
            rounds.abandon(planned.requests)
            self.station.updates.changed |= dict.fromkeys(changed_before)
            await self._rest(time.monotonic() + _SENDING_S)
            return
        self._coded_bytes = encoder.blocks.payload_bytes
        steps = [request.step for request in due.requests.values() if request.step is not None]
        self._step = min(steps, default=rounds.rounds_begun)
        numbered = rounds.begin(planned.requests, encoder.blocks, time.monotonic())
        try:
            await self._carry(encoder)
        finally:
            encoder.close()
            warm_up = bool(steps) and self._step < self._settings.warm_up_rounds
            record = self._record(planned, asked_at if numbered else None, planning_s)
            self._placements.observe(record)
            self._observe(replace(record, changed=changed_before, warm_up=warm_up))

    def _is_current(self, planned: Planned) -> bool:
        """Whether the plan's files are still those on the disk."""
        chunks = planned.plan.chunks if planned.plan else [c for cs in planned.asked for c in cs]
        names, placed = {chunk.file for chunk in chunks}, self._placements.current
        changed = self._library.changed(names) + list(names & self.station.updates.changed.keys())
        if changed or not planned.encoder:
            self._library_changed(f"{next(iter(changed), 'a file')} has changed in the library")
            self._watcher.check(changed)
            if planned.encoder:
                planned.encoder.close()
        outdated = not planned.plan and placed.names_outdated(set().union(*planned.demand))
        return not changed and not outdated

    async def _send(self, current: Round, encoder: Encoder, framing: Framing) -> None:
        until = time.monotonic() + _SENDING_S
        while items := current.poll(time.monotonic()):
            for over_broker, item in items:
                try:
                    batches = encoder.batches(item, framing)
                except OSError as error:
                    problem = f"the server cannot read {error.filename}: {error.strerror}"
                    self._library_changed(problem)
                    current.abort(problem, retry=True)
                    return
                for batch in batches:
                    await self._links.send(over_broker, batch)
            if self._links.group:
                current.send_trouble = self._links.group.trouble
            if time.monotonic() > until:
                await self._links.mqtt.catch_up()
                return
        if not current.over:
            await self._rest(current.deadline)

    def _record(self, planned: Planned, asked_at: float | None, planning_s: float) -> RoundRecord:
        """With no `asked_at`, it was no round but only hits."""
        rounds = self.station.rounds
        self._round_ended_at = now = time.monotonic()
        self._show()
        served = any(not verdict.error for verdict in rounds.verdicts)
        ended_at = rounds.last_file_at if served and rounds.last_file_at else now
        chunks = [chunk for each in (*planned.asked, *planned.hits) for chunk in each]
        return RoundRecord(
            number=0 if asked_at is None else rounds.rounds_begun,
            demand=planned.demand,
            delivery=planned.delivery,
            requested_bytes=sum(chunk.size for chunk in chunks),
            distinct_bytes=sum(chunk.size for chunk in set(chunks)),
            coded_bytes=self._coded_bytes,
            seconds=0.0 if asked_at is None else max(ended_at - asked_at, 0.0),
            planning_seconds=planning_s,
            failed=tuple((v.cell.name, v.error) for v in rounds.verdicts if v.error),
            plan=planned.plan,
            requests=planned.asked,
            hits=planned.hits,
            cache_bytes=tuple(self._caches.cache_bytes) if self._settings.online else (),
        )

    def _show(self) -> None:
        station, self._shown_at = self.station, time.monotonic()
        if self._placed_at is None:
            self._observe(Progress("placement", *station.placement_progress(), 0, self.traffic()))
            return
        current = station.round
        done = current.sent_bytes if current and not current.places else self._coded_bytes
        step = max(0, self._step - self._settings.warm_up_rounds)
        self._observe(Progress("delivery", done, self._coded_bytes, step, self.traffic()))

    def _library_changed(self, problem: str) -> None:
        if self._settings.rounds is not None:
            raise RunError(f"{problem}. Leave the library as it is during a run, and run again.")
