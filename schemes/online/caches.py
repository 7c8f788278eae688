"""The server's picture of the caches, and the round that every online scheme plays on it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from types import MappingProxyType

from codedcast.protocol.chunks import NOTHING, WHOLE, Chunk, Holding
from codedcast.protocol.xors import Layout
from codedcast.schemes.model import Setting, cache_bytes_of
from codedcast.schemes.online.model import OnlineScheme, Requests, RoundPlan
from codedcast.schemes.online.planner import Sending

_NOBODY: Mapping[int, Holding] = MappingProxyType({})


def cache_sizes(setting: Setting) -> list[int]:
    return list(setting.cell_cache_bytes or [cache_bytes_of(setting)] * setting.cells)


class Caches:
    """Who holds what, by cell and by chunk."""

    def __init__(self, limits: Iterable[int]) -> None:
        self.limits = list(limits)
        self.used = [0] * len(self.limits)
        self.present = [True] * len(self.limits)
        self.held: list[dict[Chunk, Holding]] = [{} for _ in self.limits]
        self._holders: dict[Chunk, dict[int, Holding]] = {}
        self._of_file: dict[str, set[Chunk]] = {}
        self._before: list[dict[Chunk, Holding]] = [{} for _ in self.limits]

    def holders(self, chunk: Chunk) -> Mapping[int, Holding]:
        return self._holders.get(chunk, _NOBODY)

    def chunks_of(self, file: str) -> list[Chunk]:
        """Those of which any cell holds something."""
        return sorted(self._of_file.get(file, ()))

    def free(self, cell: int) -> int:
        return self.limits[cell] - self.used[cell]

    def before(self, cell: int, chunk: Chunk) -> Holding:
        """What the cell holds until it hears this round's orders."""
        return self._before[cell].get(chunk, self.held[cell].get(chunk, NOTHING))

    def cancel_orders(self, cell: int) -> None:
        for chunk, holding in self._before[cell].items():
            self.record(cell, chunk, holding)

    def order(self, cell: int, chunk: Chunk, holding: Holding) -> None:
        """A change that the cell is to be told of."""
        self._before[cell].setdefault(chunk, self.held[cell].get(chunk, NOTHING))
        self.record(cell, chunk, holding)

    def take_orders(self) -> tuple[dict[Chunk, Holding], ...]:
        """What has been ordered since the last call, less what came back to where it was."""
        orders = tuple(
            {
                chunk: now
                for chunk, old in before.items()
                if (now := held.get(chunk, NOTHING)) != old
            }
            for held, before in zip(self.held, self._before, strict=True)
        )
        self._before = [{} for _ in self.limits]
        return orders

    def record(self, cell: int, chunk: Chunk, holding: Holding) -> None:
        """A change that the cell knows of."""
        old = self.held[cell].pop(chunk, None)
        if old is not None:
            self.used[cell] -= old.held_bytes(chunk.size)
        if holding.mask:
            holding = WHOLE if holding.whole else holding
            self.used[cell] += holding.held_bytes(chunk.size)
            self.held[cell][chunk] = holding
            if chunk not in self._holders:
                self._holders[chunk] = {}
                self._of_file.setdefault(chunk.file, set()).add(chunk)
            self._holders[chunk][cell] = holding
        elif old is not None:
            del self._holders[chunk][cell]
            if not self._holders[chunk]:
                del self._holders[chunk]
                self._of_file[chunk.file].remove(chunk)
                if not self._of_file[chunk.file]:
                    del self._of_file[chunk.file]


class CachingScheme(OnlineScheme):
    """A round looks its requests up, plans what to send, and then updates the caches."""

    codes = True
    """Whether misses share XORs."""

    def __init__(self, setting: Setting) -> None:
        self.caches = Caches(cache_sizes(setting))

    @abstractmethod
    def update(self, requests: Requests, hits: Requests, sending: Sending) -> None:
        """Order the caches' changes. Each argument has an entry for every cell."""

    def send(self, requests: Requests, hits: Requests) -> Sending:
        return Sending(self.caches.holders, requests, code=self.codes)

    def serve(self, requests: Requests, hits: Requests = ()) -> RoundPlan:
        requests, hits = self._for_every_cell(requests), self._for_every_cell(hits)
        sending = self.send(requests, hits)
        served_bytes = sum(chunk.size for chunks in hits for chunk in chunks)
        self.update(requests, hits, sending)
        return RoundPlan(
            chunks=tuple(sending.cuts),
            layout=Layout([(count, chunk.size)] for chunk, count in sending.cuts.items()),
            delivery=sending.delivery,
            keep=self.caches.take_orders(),
            hit_bytes=sending.hit_bytes + served_bytes,
            lacked_bytes=sending.lacked_bytes,
        )

    def _for_every_cell(self, requests: Requests) -> Requests:
        return [*requests, *[()] * (len(self.caches.limits) - len(requests))]

    def holdings(self, cell: int) -> Mapping[Chunk, Holding]:
        return self.caches.held[cell]

    def correct(self, cell: int, chunk: Chunk, holding: Holding) -> None:
        self.caches.record(cell, chunk, holding)

    def forget(self, file: str) -> None:
        for chunk in self.caches.chunks_of(file):
            for cell in list(self.caches.holders(chunk)):
                self.correct(cell, chunk, NOTHING)

    def set_cache(self, cell: int, cache_bytes: int) -> None:
        self.caches.limits[cell] = cache_bytes

    def set_present(self, cell: int, present: bool) -> None:
        self.caches.present[cell] = present

    def gains_by_waiting(self, cell: int, chunk: Chunk) -> bool:
        holders = self.caches.holders(chunk)
        own = holders.get(cell, NOTHING)
        return (
            self.codes
            and not own.whole
            and any(held != own and self.caches.present[at] for at, held in holders.items())
        )
