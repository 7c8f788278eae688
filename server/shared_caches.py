"""Placement as a round: what several cells store crosses the link once."""

import math
from collections.abc import Iterable, Sequence

from blake3 import blake3

from codedcast.protocol.cache_schedule import write_cache_schedule
from codedcast.protocol.xors import XorList
from codedcast.schemes.shared.placement_cost import shared_packets
from codedcast.server.cells import CellState
from codedcast.server.placed_library import PlacedLibrary
from codedcast.server.send_order import rates_differ
from codedcast.server.settings import ServerSettings

_HASHED_AT_ONCE = 4 << 20
_GATHER_S, _SCRIPTED_GATHER_S = 0.5, 3.0
"""How long after a cell has come the server waits for others, who could share its placement."""


def may_share(transport: str, rates_bps: Iterable[float]) -> bool:
    """Not among cells of different rates, since the round would go at the slowest one's pace."""
    rates = dict(enumerate(rates_bps))
    return transport == "udp" and len(rates) > 1 and not rates_differ(rates)


class Gathering:
    """Who waits for a round of placement, and when it is due. The broker serves the others."""

    def __init__(self, cells: Sequence[CellState], settings: ServerSettings) -> None:
        self.waiting: list[CellState] = []
        self.joined_at = -math.inf
        self._cells = cells
        self._gather_s = _GATHER_S if settings.rounds is None else _SCRIPTED_GATHER_S
        self._possible = may_share(settings.transport, map(settings.rate_to, settings.cells))

    def sort(self, lacking: list[CellState], delivering: bool) -> None:
        # It would also keep back the cells that are being served.
        possible = self._possible and not (delivering and any(c.placed for c in self._cells))
        for cell in lacking:
            if not possible or cell.version == 1 or cell.deaf:
                cell.cache_by_broker = cell.cache
        self.waiting = [cell for cell in lacking if cell.cache_by_broker != cell.cache]

    def due(self, now: float) -> list[CellState]:
        late = now - self.joined_at > self._gather_s
        return self.waiting if late or all(cell.session for cell in self._cells) else []


def plan_placement(placed: PlacedLibrary, cells: Sequence[str]) -> tuple[bytes, XorList] | None:
    """The round's schedule and its XORs. None if the broker would send little more."""
    if not (shared := shared_packets(map(placed.cache, cells), placed.placement.layout)):
        return None
    holders = {placed.describe(cell)[0]: at for at, cell in enumerate(cells)}
    parts = {
        digest: (_checksum(placed, cells[at]), shared.numbers[at]) for digest, at in holders.items()
    }
    return write_cache_schedule(placed.catalogue.manifest(shared.packets), parts), shared.packets


def _checksum(placed: PlacedLibrary, cell: str) -> bytes:
    image, hasher = placed.image(cell), blake3()
    for start in range(0, image.size, _HASHED_AT_ONCE):
        hasher.update(image.read(start, min(start + _HASHED_AT_ONCE, image.size)))
    return hasher.digest()
