"""The delivery for any uncoded caches: what each cell lacks, and which of it shares XORs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, reduce
from operator import and_

import numpy as np

from codedcast.common.arrays import Ints, Mask, ints, starts_of
from codedcast.common.bits import as_flags, as_integers
from codedcast.protocol.chunks import NOTHING, WHOLE, Chunk, Holding, fragments_within
from codedcast.protocol.xors import Layout, XorList
from codedcast.schemes.model import Delivery
from codedcast.schemes.online.cliques import cover
from codedcast.schemes.online.model import Requests


class Sending:
    """One round's XORs, and what any cell can learn from them."""

    def __init__(
        self,
        holders: Callable[[Chunk], Mapping[int, Holding]],
        requests: Requests,
        *,
        code: bool = True,
        broadcast: Collection[Chunk] = (),
    ) -> None:
        """A chunk in `broadcast` that an asker lacks goes whole, for all to overhear."""
        self.askers: dict[Chunk, list[int]] = {}
        for cell, chunks in enumerate(requests):
            for chunk in dict.fromkeys(chunks):
                self.askers.setdefault(chunk, []).append(cell)
        self.cuts: dict[Chunk, int] = {}
        """Each chunk that is asked for, and into how many fragments this round cuts it."""
        self.hit_bytes = needless_bytes = 0
        self.lacking: dict[Chunk, list[int]] = {}
        """The askers that do not hold a chunk whole."""
        for chunk, askers in self.askers.items():
            held = holders(chunk)
            own = [held.get(cell, NOTHING) for cell in askers]
            self.hit_bytes += sum(holding.held_bytes(chunk.size) for holding in own)
            self.cuts[chunk] = 1
            if lacking := [cell for cell, has in zip(askers, own, strict=True) if has != WHOLE]:
                self.lacking[chunk] = lacking
                if chunk in broadcast:
                    needless_bytes += _held_by_all(own, chunk.size)
                else:
                    self.cuts[chunk] = _cut(held.values() if code else own)
        layout = Layout([(count, chunk.size)] for chunk, count in self.cuts.items())
        self._first = dict(zip(self.cuts, layout.first.tolist(), strict=False))
        lengths = layout.lengths(np.arange(layout.fragment_count))

        wants = _Wants({cell for cells in self.lacking.values() for cell in cells})
        for chunk, lacking in self.lacking.items():
            wants.add(chunk, self._first[chunk], self.cuts[chunk], lacking, holders(chunk))
            if not code or chunk in broadcast:
                wants.plain_ranges.append((self._first[chunk], self.cuts[chunk]))
        self._plain, coded, plain_bytes = wants.send(lengths)
        self.lacked_bytes = plain_bytes - needless_bytes
        plain = XorList.from_table(np.flatnonzero(self._plain))
        stages = (("coded", len(coded)), ("plain", len(plain)))
        self.delivery = Delivery(
            XorList.join([coded, plain]), tuple(stage for stage in stages if stage[1])
        )
        self.sent_bytes = self.delivery.xors.total_bytes(layout)
        self._plain |= lengths == 0

    def overheard(self, chunk: Chunk) -> Holding:
        """What goes out plainly, so that any cell may keep it."""
        if chunk not in self.lacking:
            return NOTHING
        first, count = self._first[chunk], self.cuts[chunk]
        heard = Holding(count, as_integers(self._plain[None, first : first + count])[0])
        return WHOLE if heard.whole else heard


def _cut(holdings: Collection[Holding]) -> int:
    """The cut in which most of those that hold a part hold it."""
    cuts = Counter([holding.fragments for holding in holdings])
    del cuts[1]
    return cuts.most_common(1)[0][0] if cuts else 1


def _held_by_all(holdings: Collection[Holding], size: int) -> int:
    cut = _cut(holdings)
    mask = reduce(and_, (recut(holding, size, cut).mask for holding in holdings))
    return Holding(cut, mask).held_bytes(size)


class _Wants:
    """Each fragment that a cell lacks, with the other askers that hold it."""

    def __init__(self, cells: Collection[int]) -> None:
        self._cells = sorted(cells)
        self._place = {cell: at for at, cell in enumerate(self._cells)}
        self._sets: dict[int, int] = {0: 0}
        self._seen: dict[tuple[int, tuple[Holding, ...]], tuple[Mask, Ints]] = {}
        self._askers: list[int] = []
        self._fragments: list[Ints] = []
        self._held_by: list[Ints] = []
        self.plain_ranges: list[tuple[int, int]] = []

    def add(
        self, chunk: Chunk, first: int, cut: int, askers: list[int], held: Mapping[int, Holding]
    ) -> None:
        holdings = [held.get(cell, NOTHING) for cell in self._cells]
        if any(h.fragments not in (1, cut) for h in holdings):
            holdings = [recut(holding, chunk.size, cut) for holding in holdings]
        pattern = (cut, tuple(holdings))
        if pattern not in self._seen:
            lacks, sets = _tabulate(*pattern)
            known = self._sets
            self._seen[pattern] = lacks, ints([known.setdefault(s, len(known)) for s in sets])
        lacks, held_by = self._seen[pattern]
        for cell in askers:
            lacked = np.flatnonzero(lacks[self._place[cell]])
            self._askers.append(self._place[cell])
            self._fragments.append(lacked + first)
            self._held_by.append(held_by[lacked])

    def send(self, lengths: Ints) -> tuple[Mask, XorList, int]:
        """Which fragments go plainly, the XORs of the others, and the bytes of all."""
        askers = np.repeat(ints(self._askers), [len(part) for part in self._fragments])
        fragments = np.concatenate([ints([]), *self._fragments])
        held_by = np.concatenate([ints([]), *self._held_by])
        copies = np.bincount(fragments, minlength=len(lengths)) * (lengths > 0)
        lacked = copies > 0
        lacked_bytes = int(lengths[lacked].sum())

        # A fragment of h holders costs each of its askers at least 1/(h + 1) of an XOR.
        plain = np.zeros(len(lengths), dtype=np.bool_)
        holder_counts = ints([cells.bit_count() for cells in self._sets])
        plain[fragments[copies[fragments] > holder_counts[held_by]]] = True
        for first, count in self.plain_ranges:
            plain[first : first + count] = lacked[first : first + count]
        chosen = (lacked & ~plain)[fragments]
        if not chosen.any():
            return lacked, XorList.of([]), lacked_bytes
        fragments = fragments[chosen]
        xors = cover(askers[chosen], held_by[chosen], lengths[fragments], list(self._sets))

        # What goes alone for one asker reaches the others too, and leaves their XORs.
        while (alone := np.bincount(xors)[xors] == 1).any():
            plain[fragments[alone]] = True
            left = ~plain[fragments]
            fragments, xors = fragments[left], xors[left]
        widths = np.bincount(xors)
        order = np.argsort(xors * len(lengths) + fragments)
        coded = XorList(starts_of(widths[widths > 0]), fragments[order])
        longest = np.maximum.reduceat(lengths[coded.members], coded.starts[:-1])
        if longest.sum() + lengths[plain].sum() >= lacked_bytes:
            return lacked, XorList.of([]), lacked_bytes
        return plain, coded, lacked_bytes


def recut(holding: Holding, size: int, cut: int) -> Holding:
    """The fragments of another cut that lie within a holding."""
    if holding.fragments == cut:
        return holding
    if holding.fragments == 1:
        return Holding(cut, holding.mask * ((1 << cut) - 1))
    return Holding(cut, sum(1 << at for at in fragments_within(holding, size, cut).tolist()))


@lru_cache(maxsize=256)
def _tabulate(cut: int, holdings: tuple[Holding, ...]) -> tuple[Mask, list[int]]:
    """Which fragments each cell lacks, and each fragment's holders as an integer's bits."""
    everything = (1 << cut) - 1
    held = as_flags([everything if part == WHOLE else part.mask for part in holdings], cut)
    return ~held, as_integers(held.T)
