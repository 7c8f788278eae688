"""Turns a round's payloads and the cache into verified files, while the payloads still arrive.

It works on one range of positions: the cache's packets, a spool, and the files in the making. A
payload that is a wanted fragment, or that serves only one, is written straight to its place.
Others that the solution uses go to the spool, and the rest are ignored. Each coded fragment is
XORed together once its sources are in, and each file is hashed as far as it is whole.
"""

from collections.abc import Sequence

import numpy as np

from codedcast.common.arrays import Bytes, Ints, starts_of
from codedcast.common.file_ranges import Pieces, Ranges
from codedcast.edge.verification import Verification
from codedcast.protocol.schedule import without_empty
from codedcast.protocol.solver import solve
from codedcast.protocol.xor_stream import XorStream, window
from codedcast.protocol.xors import Layout, XorList

_STEP_BYTES = 3 << 20


class Decoder:
    def __init__(
        self,
        layout: Layout,
        cache: XorList,
        sent: XorList,
        wanted: Ints,
        outputs: Sequence[tuple[int, bytes]],
        block_bytes: int,
        first_xor: int = 0,
    ) -> None:
        """The `wanted` fragments, end to end, make the outputs: each a size and a hash's start.

        It does without the XORs that are sent before `first_xor`.
        """
        sent, cache = without_empty(sent, layout), without_empty(cache, layout)
        self.sizes = [size for size, _ in outputs]
        lengths = layout.lengths(wanted)
        wanted, lengths = wanted[lengths > 0], lengths[lengths > 0]
        # The cache comes last, so that nothing is awaited that the cell already holds.
        heard = sent.take(np.arange(min(first_xor, len(sent)), len(sent))) if first_xor else sent
        recipes = solve(XorList.join([heard, cache]), wanted, layout.fragment_count)
        recipes = XorList(recipes.starts, recipes.members + len(sent) - len(heard))
        stream, stored = starts_of(sent.lengths(layout)), starts_of(cache.lengths(layout))
        self.payload_bytes = int(stream[-1])

        # Of a source that is longer than the fragment, only the start counts.
        sources, first = recipes.members, recipes.starts[:-1]
        self.packets_used = sources[sources >= len(sent)] - len(sent)
        source_lengths = np.concatenate([np.diff(stream), np.diff(stored)])
        used = np.minimum(source_lengths[sources], np.repeat(lengths, recipes.widths))
        needed = np.zeros(len(source_lengths), dtype=np.int64)
        np.maximum.at(needed, sources, used)
        needed = needed[: len(sent)]
        plain = (recipes.widths == 1) & (sources[first] < len(sent))
        owners = np.repeat(np.arange(len(wanted)), recipes.widths)
        # A fragment has room for one source, which it overwrites, so no other may need that one.
        alone = (np.bincount(sources)[sources] == 1) & (sources < len(sent))
        lodgers = np.flatnonzero(alone | plain[owners])
        lodgers = lodgers[np.diff(owners[lodgers], prepend=-1) > 0]
        spooled = needed.copy()
        spooled[sources[lodgers]] = 0
        self.spool_bytes = int(spooled.sum())

        files_at = int(stored[-1]) + self.spool_bytes
        places = files_at + starts_of(lengths)
        homes = np.concatenate([stored[-1] + starts_of(spooled)[:-1], stored[:-1]])
        homes[sources[lodgers]] = places[owners[lodgers]]
        kept = np.flatnonzero(needed)
        self.needs = Pieces(stream[kept], homes[kept], needed[kept])
        """The ranges of the payload that matter, and where each goes."""

        # How many of the payload's blocks must be in before each fragment can be whole.
        ends = np.where(sources < len(sent), stream[np.minimum(sources, len(sent))] + used, 0)
        ready = -(-np.maximum.reduceat(ends, first) // block_bytes) if len(first) else first
        coded = np.flatnonzero(~plain)
        coded = coded[np.argsort(ready[coded], kind="stable")]
        entries = XorList(recipes.starts, np.arange(len(sources))).take(coded)
        self._stream = XorStream(
            entries.starts, homes[sources[entries.members]], used[entries.members]
        )
        self._coded = Pieces(self._stream.offsets[:-1], places[coded], lengths[coded])
        self._coded_ready = ready[coded]
        self._mixed = 0
        self._bounds = files_at + starts_of(self.sizes)
        self.end = int(self._bounds[-1])
        digests = [digest for _, digest in outputs]
        self._verification = Verification(self._bounds, digests, places, ready)

    @property
    def finished(self) -> bool:
        return self._verification.finished

    def step(self, workspace: Ranges, blocks_in: int) -> list[int] | None:
        """Do a little work, and say which outputs it verified. None if there is none to do yet."""
        ready = self._stream.offsets[self._coded_ready.searchsorted(blocks_in, side="right")]
        if self._mixed < ready:
            start, self._mixed = self._mixed, min(int(ready), self._mixed + _STEP_BYTES)
            fragments = np.empty(self._mixed - start, dtype=np.uint8)
            self._stream.render(workspace, start, fragments)
            workspace.write(fragments, window(self._coded, start, self._mixed))
            return []
        return self._verification.step(workspace, blocks_in)

    def output(self, workspace: Ranges, index: int) -> Bytes:
        """A finished one, to use at once and then drop."""
        if not self.sizes[index]:
            return np.empty(0, dtype=np.uint8)
        return workspace.view(int(self._bounds[index]), self.sizes[index])
