"""When the library is placed anew.

Files that are new or have changed go out plainly, until the caches would have saved as much of them
as a new placement costs. So the total is at most twice what knowing the future would give.
"""

import logging
import math
from collections.abc import Callable
from functools import partial

from codedcast.common.errors import InputError, RunError
from codedcast.common.file_ranges import FileRanges
from codedcast.common.listing import Listing
from codedcast.protocol.chunks import FileVersion
from codedcast.server.events import RoundRecord
from codedcast.server.library import Library
from codedcast.server.placed_library import Place, PlacedLibrary
from codedcast.server.settings import ServerSettings
from codedcast.server.shared_caches import may_share
from codedcast.server.station import Station

log = logging.getLogger(__name__)

_LOOK_S = 0.5


class Placements:
    def __init__(self, library: Library, settings: ServerSettings, place: Place) -> None:
        self._library, self._settings, self._place = library, settings, place
        if not library.versions and not settings.online:
            raise InputError(f"{library.folder} has no finished file. Let the writer finish one.")
        self._own_sizes: dict[int, int] = {}
        self._tried: tuple[list[FileVersion], dict[int, int]] = self._files(), {}
        self.current = self._build(*self._tried)
        self._plain_bytes = self._coded_bytes = self._distinct_bytes = 0
        self._look_at = -math.inf

    def observe(self, record: RoundRecord) -> None:
        if not record.plan:
            self._coded_bytes += record.coded_bytes
            self._distinct_bytes += record.distinct_bytes
        elif not self._settings.online:
            self._plain_bytes += record.coded_bytes

    def due(self, station: Station, now: float) -> Callable[[], PlacedLibrary] | None:
        """The work of a new placement, if one is due. Its result goes to `adopt`."""
        cells = [cell for cell in station.cells.values() if cell.present]
        own_sizes = self._own_sizes.copy()
        for cell in cells:
            own_sizes.pop(cell.seat, None)
            if cell.cache and cell.own_cache_bytes is not None:
                own_sizes[cell.seat] = cell.own_cache_bytes
        if own_sizes in (self._own_sizes, self._tried[1]):
            # A cell of version 1 learns of files only from a manifest.
            wanted = self._pays() or any(cell.version == 1 for cell in cells)
            if not wanted or now < self._look_at:
                return None
            own_sizes, self._look_at = self._own_sizes, now + _LOOK_S
            if (
                self._library.versions in (self.current.files, {})
                or self._files() == self._tried[0]
            ):
                return None
        self._tried = self._files(), own_sizes
        return partial(self._build, *self._tried)

    def adopt(
        self, placed: PlacedLibrary | InputError | RunError, station: Station, now: float
    ) -> None:
        if not isinstance(placed, PlacedLibrary):
            log.warning("the library cannot be placed anew: %s", placed)
            for cell in station.cells.values():
                if cell.present and cell.cache and cell.own_cache_bytes != cell.placed_for:
                    station.turn_away(cell, f"its own cache size will not do: {placed}", now)
            return
        if placed.files != self.current.files:
            log.info("the library has changed, so the caches are placed anew")
        for name in placed.files:
            placed.note(name, self._library.versions.get(name))
        self.current.ranges.close()
        self.current, self._own_sizes, self._plain_bytes = placed, self._tried[1], 0
        station.use(placed, self._own_sizes)

    def restart(self, station: Station) -> None:
        """A file could not be read for a cache. Its change will soon be noticed."""
        station.use(self.current, self._own_sizes)

    def _pays(self) -> bool:
        placed = self.current
        saved = 1 - self._coded_bytes / self._distinct_bytes if self._distinct_bytes else 0.0
        library_bytes = int(placed.placement.layout.file_positions[-1])
        cached = placed.describe(self._settings.cells[0])[1] / max(1, library_bytes)
        return bool(self._plain_bytes) and (
            self._plain_bytes * max(saved, cached) >= placed.placement_bytes
        )

    def _files(self) -> list[FileVersion]:
        return sorted(self._library.versions.values(), key=lambda file: file.name)

    def _build(self, files: list[FileVersion], own_sizes: dict[int, int]) -> PlacedLibrary:
        listing = Listing(tuple(file.name for file in files), tuple(file.size for file in files))
        paths = [self._library.folder / name for name in listing.names]
        ranges = FileRanges(paths, listing.sizes, own=False)
        settings, cells = self._settings, self._settings.cells
        # Only a standing server places anew, so no other needs to know what sharing would save.
        rates_bps = map(settings.rate_to, cells)
        sharing = settings.rounds is None and may_share(settings.transport, rates_bps)
        return PlacedLibrary(files, cells, self._place(listing, own_sizes), ranges, sharing)
