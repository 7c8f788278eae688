"""From the requests that are due to the bytes of a round. It may run in another thread."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from codedcast.common.arrays import Ints, ints
from codedcast.common.errors import RunError
from codedcast.common.file_ranges import Ranges
from codedcast.protocol.chunk_schedule import write_schedule
from codedcast.protocol.chunks import Chunk, FileVersion, Holding, chunks_of, fragments_within
from codedcast.protocol.packing import Malformed, pack
from codedcast.protocol.schedule import Schedule, without_empty
from codedcast.protocol.xors import Layout, XorList
from codedcast.schemes.model import Delivery
from codedcast.schemes.online.model import OnlineScheme, Requests, RoundPlan
from codedcast.schemes.uncoded import plainly
from codedcast.server.cells import CellRequest, CellState
from codedcast.server.encoder import Encoder
from codedcast.server.placed_library import PlacedLibrary
from codedcast.server.scheduler import Due
from codedcast.server.send_order import block_symbols_at, fastest_first, rates_differ
from codedcast.server.shared_caches import plan_placement


class ChunkSource(Protocol):
    """See `Library`."""

    versions: dict[str, FileVersion]

    def ranges(self, chunks: Sequence[Chunk]) -> Ranges: ...

    def chunk_hash(self, file: FileVersion, number: int) -> bytes: ...


@dataclass(frozen=True)
class Planned:
    requests: dict[CellState, CellRequest]
    demand: tuple[tuple[int, ...], ...]
    """By the files' positions in the placed library, for those that have one."""
    asked: Requests
    hits: Requests
    delivery: Delivery
    encoder: Encoder | None
    """None if a file of the round has changed meanwhile."""
    plan: RoundPlan | None = None


@dataclass(frozen=True)
class Planner:
    cells: int
    scheme: OnlineScheme
    library: ChunkSource
    symbol_bytes: int
    block_symbols: int

    def plan(self, due: Due, placed: PlacedLibrary) -> Planned:
        if due.hits is None:
            return self._of_files(due.requests, placed)
        return self._of_chunks(due.requests, due.hits, placed)

    def plan_placement(self, cells: Sequence[CellState], placed: PlacedLibrary) -> Encoder | None:
        """None if the broker is to do it. That also finds and names a file that cannot be read."""
        with suppress(OSError, RunError):
            if found := plan_placement(placed, [cell.name for cell in cells]):
                return self._encoder(*found, placed.placement.layout, placed.for_caches, {})
        return None

    def _of_files(self, requests: dict[CellState, CellRequest], placed: PlacedLibrary) -> Planned:
        by_seat = {cell.seat: request.files for cell, request in requests.items()}
        demand = tuple(by_seat.get(seat, ()) for seat in range(self.cells))
        delivery, layout = placed.placement.deliver(demand), placed.placement.layout
        if placed.outdated and not _serves_without_outdated(delivery, placed):
            wanted = layout.fragments_of(sorted(set().union(*demand)))
            delivery = plainly(XorList.from_table(wanted))
        xors, firsts = fastest_first(
            without_empty(delivery.xors, layout),
            layout,
            rates := _rates(requests),
            lambda cell: (placed.cache(cell.name), layout.fragments_of(demand[cell.seat])),
        )
        encoder = self._encoder(pack(Schedule.of(xors)), xors, layout, placed.ranges, rates)
        names = placed.catalogue.names

        def chunks(file: FileVersion) -> list[Chunk]:
            return chunks_of(file.name, file.size, file.chunk_bytes)

        asked = [
            [chunk for n in each for chunk in chunks(placed.files[names[n]])] for each in demand
        ]
        return Planned(_starting(requests, firsts), demand, asked, (), delivery, encoder)

    def _of_chunks(
        self, requests: dict[CellState, CellRequest], hits: Requests, placed: PlacedLibrary
    ) -> Planned:
        parts = {cell: request.chunks for cell, request in requests.items() if request.chunks}
        by_seat = {cell.seat: part.asked for cell, part in parts.items()}
        asked = [by_seat.get(seat, ()) for seat in range(self.cells)]
        rates = _rates(requests)
        held = {
            cell: dict(self.scheme.holdings(cell.seat)) for cell in rates if rates_differ(rates)
        }
        plan = self.scheme.serve(asked, hits)
        requests = {
            cell: replace(requests[cell], chunks=replace(part, kept=tuple(plan.keep[cell.seat])))
            for cell, part in parts.items()
        }
        numbers = placed.catalogue.numbers
        demand = tuple(
            tuple(sorted({numbers[chunk.file] for chunk in each if chunk.file in numbers}))
            for each in asked
        )
        library = self.library
        try:
            files = {chunk.file: library.versions[chunk.file] for chunk in plan.chunks}
            hashes = {c: library.chunk_hash(files[c.file], c.number) for c in plan.chunks}
        except KeyError:
            return Planned(requests, demand, asked, hits, plan.delivery, None, plan)
        xors, firsts = fastest_first(
            without_empty(plan.delivery.xors, plan.layout),
            plan.layout,
            rates,
            lambda cell: _held_and_wanted(plan, held[cell], asked[cell.seat]),
        )
        requests = _starting(requests, firsts)
        schedule = write_schedule(files, hashes, plan.layout, xors, asked, plan.keep)
        encoder = self._encoder(schedule, xors, plan.layout, library.ranges(plan.chunks), rates)
        return Planned(requests, demand, asked, hits, plan.delivery, encoder, plan)

    def _encoder(
        self,
        schedule: bytes,
        xors: XorList,
        layout: Layout,
        ranges: Ranges,
        rates: Mapping[CellState, float],
    ) -> Encoder:
        block_symbols = block_symbols_at(rates, self.symbol_bytes, self.block_symbols)
        try:
            return Encoder(schedule, xors, layout, ranges, self.symbol_bytes, block_symbols)
        except Malformed as error:
            raise RunError(f"{error}. Ask for fewer or smaller files in one round.") from None


def _rates(requests: dict[CellState, CellRequest]) -> dict[CellState, float]:
    return {cell: cell.group_pace.rate_bps for cell, request in requests.items() if request.asks}


def _starting(
    requests: dict[CellState, CellRequest], firsts: Mapping[CellState, tuple[int, int]]
) -> dict[CellState, CellRequest]:
    return requests | {
        cell: replace(requests[cell], first_xor=xor, first_byte=byte)
        for cell, (xor, byte) in firsts.items()
    }


def _held_and_wanted(
    plan: RoundPlan, held: Mapping[Chunk, Holding], asked: Sequence[Chunk]
) -> tuple[XorList, Ints]:
    first, numbers = plan.layout.first, {chunk: at for at, chunk in enumerate(plan.chunks)}
    fragments = [
        first[at] + fragments_within(held[chunk], chunk.size, int(first[at + 1] - first[at]))
        for chunk, at in numbers.items()
        if chunk in held
    ]
    wanted = plan.layout.fragments_of([numbers[chunk] for chunk in asked])
    return XorList.from_table(np.concatenate([ints([]), *fragments])), wanted


def _serves_without_outdated(delivery: Delivery, placed: PlacedLibrary) -> bool:
    """A scheme may send a file that nobody asks for, and the server has no old versions."""
    files = placed.placement.layout.files_of(delivery.xors.members)
    return not np.isin(files, list(placed.outdated)).any()
