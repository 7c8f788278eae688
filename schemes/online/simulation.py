"""Play an online scheme on a scenario's rounds, with the calls that the server makes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from codedcast.common.listing import Listing
from codedcast.protocol.chunks import CHUNK_BYTES, chunks_of
from codedcast.schemes.model import Demand, Setting
from codedcast.schemes.online.model import OnlineScheme, Requests, RoundPlan
from codedcast.schemes.online.registry import start

LARGE_CHUNK_BYTES = 16 << 20
MOST_CHUNKS = 8


def chunk_bytes_for(sizes: Sequence[int]) -> int:
    """The chunk for rounds of whole files: the usual one, doubled until it holds the mean file.

    So a plan's time grows with its requests, and not with the size of the files. Cells hold a chunk
    in memory, so one that is large already need hold only a part of that file.
    """
    chunk_bytes, total = CHUNK_BYTES, sum(sizes)
    while (
        chunk_bytes * len(sizes) * (1 if chunk_bytes < LARGE_CHUNK_BYTES else MOST_CHUNKS) < total
    ):
        chunk_bytes *= 2
    return chunk_bytes


def requests_of(demand: Demand, listing: Listing, chunk_bytes: int) -> Requests:
    """Every chunk of each file that a cell asks for, with the files in library order."""
    return [
        [
            chunk
            for file in sorted(set(files))
            for chunk in chunks_of(listing.names[file], listing.sizes[file], chunk_bytes)
        ]
        for files in demand
    ]


def start_for(
    name: str, setting: Setting, listing: Listing, demands: Iterable[Demand]
) -> OnlineScheme:
    """With empty caches. Only `belady` is shown the `demands` that will come."""
    if name != "belady":
        return start(name, setting)
    chunk_bytes = chunk_bytes_for(listing.sizes)
    return start(name, setting, [requests_of(demand, listing, chunk_bytes) for demand in demands])


def play(
    name: str,
    setting: Setting,
    listing: Listing,
    rounds: Iterable[Demand],
    warm_up: Sequence[Demand] = (),
) -> Iterator[RoundPlan]:
    """The plans of `rounds`, from caches that were empty before `warm_up`."""
    chunk_bytes = chunk_bytes_for(listing.sizes)
    demands = (*warm_up, *rounds)
    script = (requests_of(demand, listing, chunk_bytes) for demand in demands)
    return islice(map(start_for(name, setting, listing, demands).serve, script), len(warm_up), None)
