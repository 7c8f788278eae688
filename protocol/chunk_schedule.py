"""The schedule of a round of chunks. It needs no manifest: it names its own chunks and their cuts.

It also says what each cell is to decode for its users, and what it is to hold afterwards.
"""

import zlib
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from codedcast.common.arrays import ints, spread, starts_of
from codedcast.protocol.chunks import (
    MAX_CHUNK_FRAGMENTS,
    WHOLE,
    Chunk,
    FileVersion,
    Holding,
    read_holding,
)
from codedcast.protocol.manifest import HASH_BYTES, MAX_FRAGMENTS, MAX_LIBRARY_BYTES
from codedcast.protocol.names import is_inside
from codedcast.protocol.packing import MAX_INT, Malformed, pack, pack_ints, unpack, unpack_ints
from codedcast.protocol.schedule import Schedule, without_empty
from codedcast.protocol.xors import Layout, XorList

CHUNK_HASH_BYTES = 16
_MOST_UNPACKED_BYTES = 1 << 27
_MOST_ADDED_FRAGMENTS = 1 << 18
"""By a finer cut. The decoder takes over 100 bytes of memory for each."""


@dataclass(frozen=True)
class _Packed:
    names: bytes
    sizes: bytes
    hashes: bytes
    """The sizes and hashes are of the first names: the files of which a chunk is cut."""
    chunk_files: bytes
    chunk_numbers: bytes
    chunk_fragments: bytes
    chunk_hashes: bytes
    """The cuts and hashes are of the first chunks. Of the others, cells only keep less."""
    xors: Schedule
    wanted_cells: bytes
    wanted_chunks: bytes
    kept_cells: bytes
    kept_chunks: bytes
    kept_holdings: bytes
    holding_fragments: bytes
    holding_masks: bytes


@dataclass(frozen=True)
class ChunkSchedule:
    """As one cell reads it."""

    files: Mapping[str, FileVersion]
    chunks: Sequence[Chunk]
    hashes: Sequence[bytes]
    layout: Layout
    """Its file i is `chunks[i]`."""
    xors: XorList
    wanted: Sequence[int]
    keep: Mapping[tuple[str, int], Holding]
    """By a file's name and a chunk's number."""


def write_schedule(
    files: Mapping[str, FileVersion],
    hashes: Mapping[Chunk, bytes],
    layout: Layout,
    xors: XorList,
    wanted: Sequence[Sequence[Chunk]],
    keep: Sequence[Mapping[Chunk, Holding]],
) -> bytes:
    """`hashes` has the layout's chunks, in its order."""
    chunks = {chunk: at for at, chunk in enumerate(hashes)}
    cut_files = [files[name] for name in dict.fromkeys(chunk.file for chunk in chunks)]
    holdings: dict[Holding, int] = {}
    kept = [
        (cell, chunks.setdefault(chunk, len(chunks)), holdings.setdefault(holding, len(holdings)))
        for cell, changes in enumerate(keep)
        for chunk, holding in changes.items()
    ]
    names = {name: at for at, name in enumerate(dict.fromkeys(chunk.file for chunk in chunks))}
    packed = _Packed(
        "\0".join(names).encode(),
        pack_ints([file.size for file in cut_files]),
        b"".join(file.hash for file in cut_files),
        pack_ints([names[chunk.file] for chunk in chunks]),
        pack_ints([chunk.number for chunk in chunks]),
        pack_ints(np.diff(layout.first)),
        b"".join(hashes.values()),
        Schedule.of(without_empty(xors, layout)),
        pack_ints([cell for cell, asked in enumerate(wanted) for _ in asked]),
        pack_ints([chunks[chunk] for asked in wanted for chunk in asked]),
        pack_ints([order[0] for order in kept]),
        pack_ints([order[1] for order in kept]),
        pack_ints([order[2] for order in kept]),
        pack_ints([holding.fragments for holding in holdings]),
        b"".join(holding.packed() for holding in holdings),
    )
    return zlib.compress(pack(packed), 1)


def read_schedule(data: bytes | memoryview, cell: int, chunk_bytes: int) -> ChunkSchedule:
    packed = unpack(_inflate(data), _Packed)
    names = packed.names.decode(errors="replace").split("\0") if packed.names else []
    sizes = unpack_ints(packed.sizes, below=MAX_LIBRARY_BYTES).tolist()
    owners = unpack_ints(packed.chunk_files, below=len(names)).tolist()
    numbers = unpack_ints(packed.chunk_numbers, below=MAX_LIBRARY_BYTES).tolist()
    cuts = unpack_ints(packed.chunk_fragments, below=MAX_CHUNK_FRAGMENTS + 1).tolist()
    _require(all(map(is_inside, names)) and len(set(names)) == len(names) >= len(sizes))
    _require(len(owners) == len(numbers) >= len(cuts) and all(cuts) and sum(cuts) <= MAX_FRAGMENTS)
    file_hashes = _split(packed.hashes, [HASH_BYTES] * len(sizes))
    files = {
        name: FileVersion(name, size, digest, chunk_bytes)
        for name, size, digest in zip(names, sizes, file_hashes, strict=False)
    }
    keys = [(names[owner], number) for owner, number in zip(owners, numbers, strict=True)]
    _require(len(set(keys)) == len(keys))
    _require(all(name in files and at < files[name].chunks for name, at in keys[: len(cuts)]))
    chunks = [files[name].chunk(number) for name, number in keys[: len(cuts)]]
    layout = Layout([(cut, chunk.size)] for cut, chunk in zip(cuts, chunks, strict=True))
    fragments = unpack_ints(packed.holding_fragments, below=MAX_CHUNK_FRAGMENTS + 1).tolist()
    masks = _split(packed.holding_masks, [-(-count // 8) for count in fragments])
    kept = _of_cell(cell, packed.kept_cells, packed.kept_chunks, len(keys))
    holdings = _of_cell(cell, packed.kept_cells, packed.kept_holdings, len(masks))
    return ChunkSchedule(
        files,
        chunks,
        _split(packed.chunk_hashes, [CHUNK_HASH_BYTES] * len(chunks)),
        layout,
        packed.xors.xors(layout),
        _of_cell(cell, packed.wanted_cells, packed.wanted_chunks, len(chunks)),
        {
            keys[chunk]: read_holding(fragments[at], masks[at])
            for chunk, at in zip(kept, holdings, strict=True)
        },
    )


def cut_as_kept(
    schedule: ChunkSchedule, first_xor: int, awaited: Container[tuple[str, int]]
) -> tuple[ChunkSchedule, int]:
    """The same payload, told so that a cell can take just its part of a chunk that it overhears.

    A chunk that is sent uncut and plainly becomes a run of fragments, in the cut in which it is to
    be kept, and `first_xor` moves to match. A chunk that is wanted or `awaited` stays whole.
    """
    layout, xors, keys = schedule.layout, schedule.xors, [chunk[:2] for chunk in schedule.chunks]
    cuts, owners = np.diff(layout.first), layout.files_of(xors.members)
    finer = ints([1 if key in awaited else schedule.keep.get(key, WHOLE).fragments for key in keys])
    finer[(cuts > 1) | (finer > layout.sizes)] = 1
    finer[ints(schedule.wanted)] = finer[owners[xors.widths[xors.rows] > 1]] = 1
    runs = finer[owners[xors.starts[:-1]]]
    if not 0 < max(runs.sum() - len(runs), finer.sum() - len(finer)) <= _MOST_ADDED_FRAGMENTS:
        return schedule, first_xor
    spans = zip((cuts * finer).tolist(), layout.sizes.tolist(), strict=True)
    recut = Layout([span] for span in spans)
    members = spread(xors.members + (recut.first - layout.first)[owners], finer[owners])
    xors = XorList(starts_of(np.repeat(xors.widths, runs)), members)
    return replace(schedule, layout=recut, xors=xors), int(runs[:first_xor].sum())


def _inflate(data: bytes | memoryview) -> bytes:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(data, _MOST_UNPACKED_BYTES)
    except zlib.error as error:
        raise Malformed(f"a schedule that does not inflate ({error})") from None
    _require(inflater.eof)
    return plain


def _of_cell(cell: int, cells: bytes, values: bytes, below: int) -> list[int]:
    whose, numbers = unpack_ints(cells, below=MAX_INT), unpack_ints(values, below)
    _require(len(whose) == len(numbers))
    own: list[int] = numbers[whose == cell].tolist()
    return own


def _split(data: bytes, lengths: list[int]) -> list[bytes]:
    _require(sum(lengths) == len(data))
    return [data[start:stop] for start, stop in pairwise(starts_of(lengths).tolist())]


def _require(sound: bool) -> None:
    if not sound:
        raise Malformed("a schedule whose lists do not agree, or that is beyond the limits")
