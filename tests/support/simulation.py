"""The real station and real cells, joined by a simulated network and clock."""

import heapq
import itertools
import math
import random
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from blake3 import blake3

from codedcast.common.file_ranges import MemoryRanges
from codedcast.common.settings import Address
from codedcast.edge.cell import Cell
from codedcast.edge.chunk_store import ChunkStore
from codedcast.edge.settings import EdgeSettings
from codedcast.protocol.chunks import CHUNK_BYTES, FileVersion
from codedcast.protocol.envelope import Envelope
from codedcast.protocol.frames import Framing
from codedcast.protocol.manifest import Manifest
from codedcast.schemes.model import Setting
from codedcast.schemes.online.registry import start
from codedcast.server.chunk_caches import ChunkCaches
from codedcast.server.placed_library import PlacedLibrary
from codedcast.server.planner import Planner
from codedcast.server.settings import ServerSettings
from codedcast.server.station import Station
from codedcast.server.traffic_counts import TrafficCounts

TICK_S = 0.05


class MemoryLibrary:
    def __init__(self, contents, placement, cells, chunk_bytes=CHUNK_BYTES):
        self.files, self.versions, self.chunk_bytes = {}, {}, chunk_bytes
        for number, data in enumerate(contents):
            self.write(f"file{number}", data)
        self.placement = placement
        ranges = MemoryRanges(np.frombuffer(b"".join(contents), dtype=np.uint8))
        self.placed = PlacedLibrary(list(self.versions.values()), cells, placement, ranges)
        self.image = self.placed.image

    def write(self, name, data):
        self.files[name] = data
        self.versions[name] = FileVersion(name, len(data), blake3(data).digest(), self.chunk_bytes)

    def read(self, name, number):
        return self.files[name][number * self.chunk_bytes :][: self.chunk_bytes]

    def chunk_hash(self, file, number):
        return blake3(self.read(file.name, number)).digest(16)

    def ranges(self, chunks):
        data = b"".join(self.read(chunk.file, chunk.number) for chunk in chunks)
        return MemoryRanges(np.frombuffer(data, dtype=np.uint8))


class MemoryWorkspace(MemoryRanges):
    def __init__(self, storage, names, sizes, spool_bytes, packets):
        # Not zeros, so that reading what was never written spoils the file.
        data = bytearray(packets + b"\xa5" * (spool_bytes + sum(sizes)))
        super().__init__(np.frombuffer(data, dtype=np.uint8))
        self.storage, self.names = storage, names
        self.bounds = np.cumsum([len(packets) + spool_bytes, *sizes])

    def publish(self, index):
        data = self.data[self.bounds[index] : self.bounds[index + 1]].tobytes()
        self.storage.published.append((self.names[index], data))

    def close(self):
        pass


@dataclass
class MemoryStorage:
    manifest: Manifest | None = None
    trouble: str = ""
    packets: bytes = b""
    filling: bytes = b""
    published: list = field(default_factory=list)
    chunks: ChunkStore = field(default_factory=lambda: ChunkStore(Path("/no such folder"), 0))
    """Under a fixed scheme it stays empty. A test of an online one gives it a real folder."""

    @classmethod
    def holding(cls, image):
        return cls(Manifest.read(image.manifest), "", image.read(len(image.manifest), image.size))

    def fill(self, chunk):
        if chunk.offset <= len(self.filling):
            self.filling += chunk.data[len(self.filling) - chunk.offset :]
        stored = len(self.filling)
        if stored == chunk.total_bytes:
            self.manifest = Manifest.read(self.filling[: chunk.manifest_bytes])
            self.packets, self.filling = self.filling[chunk.manifest_bytes :], b""
        return stored

    def prepare_cache(self, manifest, checksum):
        self.manifest, parsed = None, Manifest.read(manifest)
        workspace = MemoryWorkspace(
            self, [], [], parsed.cache.total_bytes(parsed.catalogue.layout), b""
        )

        def publish(index):
            self.manifest, self.packets = parsed, workspace.data.tobytes()

        workspace.publish = publish
        return workspace

    def discard(self, why):
        self.manifest, self.trouble = None, why

    def prepare(self, names, sizes, spool_bytes, packets=True):
        return MemoryWorkspace(self, names, sizes, spool_bytes, self.packets * packets)


@dataclass
class Host:
    """A cell's machine, which outlives its processes, and the link to it."""

    name: str
    script: tuple
    loss: float = 0.0
    delay_s: float = 0.001
    jitter_s: float = 0.0
    return_s: float = 0.001
    window: int = 4096
    frames_per_s: float = math.inf
    queue_s: float = 0.02
    frozen_until: float = 0.0
    storage: MemoryStorage = field(default_factory=MemoryStorage)
    cell: Cell | None = None
    identity: int = 0
    link_free_at: float = 0.0
    done_at: float | None = None


class World:
    def __init__(
        self,
        library,
        hosts,
        seed=0,
        symbol_bytes=64,
        block_symbols=8,
        scheme=None,
        cache_bytes=0,
        **settings,
    ):
        self.library, self.hosts = library, {host.name: host for host in hosts}
        self.scheme, self.cache_bytes, self.plans = scheme or "lru", cache_bytes, []
        self.geometry = symbol_bytes, block_symbols
        self.settings = ServerSettings(
            **{
                "library": Path(),
                "cells": tuple(self.hosts),
                "group": Address("239.255.0.1", 1),
                "rounds": max(len(host.script) for host in hosts),
                "cell_timeout_s": 2.0,
                "online": scheme is not None,
                "chunk_bytes": library.chunk_bytes,
                **settings,
            }
        )
        self.random, self.dice = random.Random(seed), np.random.default_rng(seed)
        self.now = 0.0
        self.counts, self.placement_counts = TrafficCounts(), TrafficCounts()
        self.drop_message = lambda name, message: False
        self.drop_frames = lambda host, item: False
        self._events, self._order = [], itertools.count(1)
        self._wake_at = math.inf
        self.start_server()
        for host in hosts:
            self.start_cell(host)
        self.at(0, self._tick)

    def at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def run_until(self, condition, limit_s=120):
        while not condition():
            self.now, _order, action, arguments = heapq.heappop(self._events)
            assert self.now < limit_s, "the run never ended"
            action(*arguments)

    def run(self):
        self.run_until(lambda: self.station and self.station.finished(self.now))
        return {outcome.name: outcome for outcome in self.station.outcomes()}

    def start_server(self):
        self.identity = next(self._order)
        library, cells = self.library, len(self.hosts)
        scheme = start(self.scheme, Setting((), cells, cache_bytes=self.cache_bytes))
        self.caches = ChunkCaches(scheme, [self.cache_bytes] * cells)
        self.planner = Planner(cells, scheme, library, *self.geometry)
        self.station = Station(
            self.identity, self.settings, library.placed, library.versions, self.caches, self.now
        )
        self.station.connected()

    def kill_server(self):
        self.station = None

    def start_cell(self, host):
        host.identity, host.storage.filling = next(self._order), b""
        timeout_s = 2 * self.settings.cell_timeout_s
        settings = EdgeSettings(host.name, Path(), script=host.script, server_timeout_s=timeout_s)
        host.cell = Cell(host.identity, settings, host.storage, lambda: 0.0)

    def kill_cell(self, host):
        host.cell = None

    def _tick(self):
        self._serve()
        for host in self.hosts.values():
            self._run_cell(host)
        self.at(self.now + TICK_S, self._tick)

    def _serve(self):
        station, now = self.station, self.now
        if not station:
            return
        for name in list(station.updates.lookups):
            station.updates.answer(name, "")
        station.tick(now)
        if cells := station.placement_due(now):
            self.encoder = self.planner.plan_placement(cells, self.library.placed)
            station.begin_placement(cells, self.encoder and self.encoder.blocks, now)
            station.tick(now)
        elif due := station.due(now):
            planned = self.planner.plan(due, self.library.placed)
            self.plans.append(planned.plan)
            self.encoder = planned.encoder
            station.rounds.begin(planned.requests, self.encoder.blocks, now)
            station.tick(now)
        for name, session, message in station.outbox:
            if not self.drop_message(name, message):
                envelope = Envelope(self.identity, session, message)
                self.at(now + 0.001, self._to_cell, self.hosts[name], envelope)
        station.outbox.clear()
        while station.round and (items := station.round.poll(now)):
            for over_broker, item in items:
                framing = Framing(self.identity, station.round.number, None)
                for batch in self.encoder.batches(item, framing):
                    counts = self.placement_counts if station.round.places else self.counts
                    counts.add_frames(over_broker, batch, len(batch.frames))
                    for host in self.hosts.values():
                        self._carry(host, over_broker, item, batch.frames)
        if now < station.deadline() < (self._wake_at if self._wake_at > now else math.inf):
            self._wake_at = station.deadline()
            self.at(self._wake_at, self._serve)

    def _carry(self, host, over_broker, item, frames):
        arrival = self.now + 0.001
        if over_broker:
            if self.drop_message(host.name, item):
                return
        else:
            if self.drop_frames(host, item):
                return
            start = max(self.now, host.link_free_at)
            fitting = (self.now + host.queue_s - start) * host.frames_per_s
            frames = frames[: int(max(0, min(fitting, len(frames))))]
            host.link_free_at = start + len(frames) / host.frames_per_s
            frames = frames[self.dice.random(len(frames)) >= host.loss] if host.loss else frames
            arrival = host.link_free_at + host.delay_s + host.jitter_s * self.random.random()
        if len(frames):
            self.at(arrival, self._frames, host, frames, over_broker)

    def _to_cell(self, host, envelope):
        if self.now < host.frozen_until:
            self.at(host.frozen_until, self._to_cell, host, envelope)
        elif host.cell:
            host.cell.receive(envelope, self.now)
            self._run_cell(host)

    def _frames(self, host, frames, over_broker):
        if host.cell and self.now >= host.frozen_until:
            host.cell.frames(frames, over_broker)
            self._run_cell(host)

    def _run_cell(self, host):
        cell = host.cell
        if not cell or self.now < host.frozen_until:
            return
        before = len(host.storage.published)
        while cell.work():
            pass
        if len(host.storage.published) > before:
            host.done_at = self.now
        if cell.reception:
            cell.reception.listen(host.window)
        cell.tick(self.now)
        for message in cell.outbox:
            if not self.drop_message(host.name, message):
                envelope = Envelope(host.identity, cell.server, message)
                self.at(self.now + host.return_s, self._to_server, host.name, envelope)
        cell.outbox.clear()

    def _to_server(self, name, envelope):
        if self.station:
            self.station.receive(name, envelope, self.now)
            self._serve()

    def assert_delivered(self, *names):
        """No cell ever published a wrong file, and these have all that they asked for."""
        for host in self.hosts.values():
            assert all(self.library.files[name] == data for name, data in host.storage.published)
        for name in names or self.hosts:
            host = self.hosts[name]
            assert {file for file, _data in host.storage.published} == set().union(*host.script)
