"""The library as it was when it was placed, and each cell's cache of it."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from codedcast.common.arrays import Bytes
from codedcast.common.errors import InputError
from codedcast.common.file_ranges import Pieces, Ranges
from codedcast.common.listing import Listing
from codedcast.protocol.chunks import FileVersion
from codedcast.protocol.manifest import MAX_FRAGMENTS, MAX_MANIFEST_BYTES, Catalogue, digest_of
from codedcast.protocol.schedule import without_empty
from codedcast.protocol.xor_stream import XorStream
from codedcast.protocol.xors import XorList
from codedcast.schemes.model import Placement
from codedcast.schemes.shared.placement_cost import shared_bytes
from codedcast.server.placer import CacheImage

Place = Callable[[Listing, Mapping[int, int]], Placement]
"""It is also given the cache sizes that cells have named themselves, by the cells' positions."""


class PlacedLibrary:
    def __init__(
        self,
        files: Sequence[FileVersion],
        cells: Sequence[str],
        placement: Placement,
        ranges: Ranges,
        sharing: bool = False,
    ) -> None:
        self.placement, self.ranges, self._cells = placement, ranges, cells
        self.files = {file.name: file for file in files}
        self.sizes = tuple(file.size for file in files)
        hashes = tuple(file.hash for file in files)
        self.catalogue = Catalogue(tuple(self.files), hashes, placement.layout)
        self.outdated: set[int] = set()
        """The files that have changed or gone since."""
        self.placement_bytes = 0
        """What it costs to place every cell. With `sharing`, what several store counts once."""
        self._described = {cell: self._describe(cell) for cell in cells}
        if sharing and (payload_bytes := shared_bytes(map(self.cache, cells), placement.layout)):
            self.placement_bytes = payload_bytes

    def describe(self, cell: str) -> tuple[bytes, int]:
        """A cache's digest, and the bytes of its packets."""
        return self._described[cell]

    def image(self, cell: str) -> CacheImage:
        cache = self.cache(cell)
        packets = XorStream.of_library(cache, self.placement.layout)
        manifest = self.catalogue.manifest(cache)
        return CacheImage(self._described[cell][0], manifest, packets, self.for_caches)

    @property
    def for_caches(self) -> Ranges:
        return _OutdatedAsZeros(self)

    def note(self, name: str, file: FileVersion | None) -> None:
        """This is the library's version of a file now."""
        if (number := self.catalogue.numbers.get(name)) is not None:
            (self.outdated.discard if file == self.files[name] else self.outdated.add)(number)

    def names_outdated(self, files: Collection[int]) -> bool:
        return not self.outdated.isdisjoint(files)

    def cache(self, cell: str) -> XorList:
        return without_empty(self.placement.cache(self._cells.index(cell)), self.placement.layout)

    def _describe(self, cell: str) -> tuple[bytes, int]:
        cache, layout = self.cache(cell), self.placement.layout
        manifest, cache_bytes = self.catalogue.manifest(cache), cache.total_bytes(layout)
        if len(manifest) > MAX_MANIFEST_BYTES or layout.fragment_count > MAX_FRAGMENTS:
            raise InputError("the placement has more fragments than cells accept. Use fewer.")
        self.placement_bytes += len(manifest) + cache_bytes
        return digest_of(manifest), cache_bytes


class _OutdatedAsZeros:
    """For a cell that is placed late. No delivery uses a packet that has an outdated fragment."""

    def __init__(self, placed: PlacedLibrary) -> None:
        self._placed = placed

    def read(self, buffer: Bytes, pieces: Pieces) -> None:
        placed = self._placed
        if placed.outdated:
            starts = placed.placement.layout.file_positions
            files = starts.searchsorted(pieces.positions, side="right") - 1
            gone = np.isin(files, list(placed.outdated))
            for offset, _, length in zip(*pieces.where(gone), strict=True):
                buffer[offset : offset + length] = 0
            pieces = pieces.where(~gone)
        placed.ranges.read(buffer, pieces)

    def write(self, buffer: Bytes, pieces: Pieces) -> None:
        raise PermissionError("the library is only read")

    def view(self, position: int, length: int) -> Bytes:
        copy = np.empty(length, dtype=np.uint8)
        self.read(copy, Pieces.one(0, position, length))
        return copy

    def close(self) -> None:
        pass
