"""Turns a server's events into a report, in memory that does not grow with a standing server.

Each round counts under one of three heads: completed, failed or warm-up.
"""

import math
from collections import deque
from dataclasses import replace
from typing import Protocol

from codedcast.reports import first_round
from codedcast.reports.kernel import KernelReport
from codedcast.reports.plan import is_optimal
from codedcast.reports.report import (
    CellReport,
    DeliveryReport,
    LibraryReport,
    MqttReport,
    PlacementReport,
    Report,
    RoundReport,
    parts_of,
    with_traffic,
)
from codedcast.reports.shadow import Shadow
from codedcast.reports.timeline import Timeline
from codedcast.scenarios.experiment import Experiment
from codedcast.schemes.model import Demand, Placement
from codedcast.server.events import (
    CellOutcome,
    Event,
    Outcome,
    Phase,
    Progress,
    RoundRecord,
    Traffic,
)

MAX_STANDING_ROUNDS = 1000
MAX_NOTES = 20


class Meter(Protocol):
    def mark(self, phase: str) -> None: ...

    def report(self, outcome: Outcome) -> KernelReport | None: ...


class Recorder:
    placement: Placement
    """Set whenever the server places."""

    def __init__(
        self,
        blank: Report,
        experiment: Experiment | None = None,
        *,
        standing: bool,
        meter: Meter | None = None,
    ) -> None:
        """Given the experiment, it sets the scheme beside `lru`."""
        self._blank, self._standing, self._meter = blank, standing, meter
        # Under coverage, a cell's requests depend on what the other cells hold.
        self._shadow = None
        if experiment and not experiment.coverage:
            self._shadow = Shadow(experiment, standing=standing)
        self._timeline = Timeline()
        self._traffic = self._traffic_before_round = Traffic()
        self._awaiting_floors: list[tuple[RoundReport, Placement | None, Demand, int]] = []
        self._rounds: deque[RoundReport] = deque(maxlen=MAX_STANDING_ROUNDS if standing else None)
        self._completed = DeliveryReport(floor_bytes=0, optimal=True)
        self._failed = self._warm_up = DeliveryReport()
        self._notes: dict[str, None] = {}
        self._first: tuple[RoundRecord, Placement] | None = None
        self._count = 0

    def observe(self, event: Event) -> None:
        match event:
            case Phase(name):
                if self._meter:
                    self._meter.mark(name)
                if name != "done":
                    self._timeline.add(name, self._traffic)
            case Progress(phase=phase, traffic=traffic):
                self._traffic = traffic
                self._timeline.add(phase, traffic)
            case RoundRecord(number=0):
                self._add_hits(event)
            case RoundRecord():
                self._end_round(event)

    def report(self, outcome: Outcome) -> Report:
        self._traffic = outcome.traffic
        interrupted = outcome.interrupted and not self._standing
        # The kernel's counters first, before anything else has time to cross the link.
        kernel = self._meter.report(outcome) if self._meter else None
        self._add_rounds(floors=not interrupted)
        report = self.so_far()
        cells = {cell.name: _cell(cell) for cell in outcome.cells}
        explained = None
        if self._first and self._first[1] is outcome.placement:
            explained = first_round.explain(outcome, self._first[0])
        shadow = None if interrupted else self._shadow
        seconds = max(outcome.delivery_seconds - self._warm_up.seconds, 0.0)
        return replace(
            report,
            ok=not interrupted and all(cell.ok for cell in cells.values()),
            error="interrupted" if interrupted else None,
            interrupted=interrupted,
            notes=(*self._blank.notes, *outcome.placement.notes, *self._notes),
            library=LibraryReport(len(outcome.names), int(outcome.placement.layout.sizes.sum())),
            cells=cells,
            placement=replace(report.placement, seconds=outcome.placement_seconds),
            delivery=replace(report.delivery, seconds=seconds),
            kernel=kernel,
            setup=replace(
                report.setup,
                group=str(outcome.group) if outcome.group else None,
                offload=outcome.offload,
            ),
            first_round=explained,
            comparison=shadow.comparison(outcome.cells) if shadow else None,
        )

    def so_far(self) -> Report:
        """What the events alone tell. A run that was cut short does not wait for its floors."""
        self._add_rounds(floors=False)
        planned = self._completed
        if not planned.rounds:
            planned = replace(planned, floor_bytes=None, optimal=None)
        measured = with_traffic(_measured(self._traffic), self._warm_up, -1)
        return replace(
            self._blank,
            placement=PlacementReport(
                self._traffic.placement_bytes,
                datagrams=self._traffic.placement_datagrams,
                ip_bytes=self._traffic.placement_ip_bytes,
            ),
            delivery=replace(
                with_traffic(planned, measured, 1),
                rejected_messages=self._traffic.rejected_messages,
                seconds=0.0,
            ),
            failed_rounds=self._failed if self._failed.rounds else None,
            warm_up=self._warm_up if self._warm_up.rounds else None,
            rounds=tuple(self._rounds),
            timeline=self._timeline.samples(),
        )

    def _add_hits(self, record: RoundRecord) -> None:
        self._completed = replace(
            self._completed,
            requested_bytes=self._completed.requested_bytes + record.requested_bytes,
            distinct_bytes=self._completed.distinct_bytes + record.distinct_bytes,
            floor_bytes=None,
            optimal=None,
        )
        if self._shadow:
            self._shadow.add(record, self.placement, complete=True)

    def _end_round(self, record: RoundRecord) -> None:
        sent = with_traffic(_measured(self._traffic), _measured(self._traffic_before_round), -1)
        self._traffic_before_round = self._traffic
        figures = RoundReport(
            number=self._count + 1,
            requests=sum(len(set(files)) for files in record.demand),
            requested_bytes=record.requested_bytes,
            distinct_bytes=record.distinct_bytes,
            coded_bytes=record.coded_bytes,
            floor_bytes=None,
            optimal=None,
            ip_bytes=sent.ip_bytes,
            repair_bytes=sent.repair_bytes,
            link_bytes=sent.link_bytes,
            seconds=record.seconds,
            planning_seconds=record.planning_seconds,
            failed=dict(record.failed),
            # A signal can cut a round short before any cell has failed.
            complete=not record.failed and parts_of(sent).payload_bytes >= record.coded_bytes,
        )
        if self._shadow:
            self._shadow.add(record, self.placement, complete=figures.complete)
        if record.warm_up:
            self._warm_up = with_traffic(_with_round(self._warm_up, figures), sent, 1)
            return
        self._count += 1
        if not figures.complete:
            self._failed = with_traffic(_with_round(self._failed, figures), sent, 1)
        # A round of chunks is not served from the placement.
        placement, xors = None if record.plan else self.placement, len(record.delivery.xors)
        if self._count == 1 and placement and xors <= first_round.MAX_XORS:
            self._first = record, placement
        for note in record.delivery.notes:
            if len(self._notes) < MAX_NOTES:
                self._notes[note] = None
        self._awaiting_floors.append((figures, placement, record.demand, xors))
        # A floor is a search, so a timed run leaves them all until its clock has stopped.
        if self._standing:
            self._add_rounds(floors=True)

    def _add_rounds(self, floors: bool) -> None:
        for figures, placement, demand, xors in self._awaiting_floors:
            if floors and placement and (floor := placement.floor(demand)) is not None:
                optimal = is_optimal(placement, demand, xors, figures.coded_bytes, floor)
                figures = replace(figures, floor_bytes=math.ceil(floor), optimal=optimal)
            self._rounds.append(figures)
            if figures.complete:
                self._completed = _with_round(self._completed, figures)
        self._awaiting_floors.clear()


def _with_round(totals: DeliveryReport, figures: RoundReport) -> DeliveryReport:
    floor_bytes = None
    if totals.floor_bytes is not None and figures.floor_bytes is not None:
        floor_bytes = totals.floor_bytes + figures.floor_bytes
    return replace(
        totals,
        rounds=totals.rounds + 1,
        requested_bytes=totals.requested_bytes + figures.requested_bytes,
        distinct_bytes=totals.distinct_bytes + figures.distinct_bytes,
        coded_bytes=totals.coded_bytes + figures.coded_bytes,
        floor_bytes=floor_bytes,
        optimal=None if floor_bytes is None else totals.optimal and figures.optimal,
        seconds=totals.seconds + figures.seconds,
        planning_seconds=totals.planning_seconds + figures.planning_seconds,
    )


def _measured(traffic: Traffic) -> DeliveryReport:
    group, broker = traffic.group, traffic.broker
    return DeliveryReport(
        datagrams=group.frames,
        payload_bytes=group.payload_bytes,
        header_bytes=group.header_bytes,
        repair_bytes=group.repair_bytes,
        udp_payload_bytes=group.total_bytes,
        ip_bytes=traffic.ip_bytes,
        control_bytes=traffic.control_bytes + traffic.broker_sent_bytes,
        mqtt=MqttReport(
            frames=broker.frames,
            payload_bytes=broker.payload_bytes,
            header_bytes=broker.header_bytes,
            repair_bytes=broker.repair_bytes,
            sent_bytes=traffic.broker_sent_bytes,
            copies_bytes=traffic.broker_copies_bytes,
        ),
        link_bytes=traffic.link_bytes,
    )


def _cell(outcome: CellOutcome) -> CellReport:
    figures = {key: value for key, value in vars(outcome).items() if key != "name"}
    return CellReport(ok=outcome.error is None, **figures)
