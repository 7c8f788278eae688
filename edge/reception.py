"""One round in one cell: frames go in, reports and verified files come out."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from codedcast.common.arrays import Bytes
from codedcast.common.file_ranges import Pieces, Ranges
from codedcast.edge.receiver import Hearing, Receiver
from codedcast.edge.storage import Workspace
from codedcast.edge.verification import WrongHash
from codedcast.protocol.blocks import Blocks
from codedcast.protocol.frames import Framing
from codedcast.protocol.messages import Announce, Report
from codedcast.protocol.packing import Malformed
from codedcast.protocol.solver import Unsolvable
from codedcast.protocol.xor_stream import Steps

FAILURES = (OSError, Malformed, Unsolvable, WrongHash)
"""What ends a round in this cell."""

_UNHEARD_SHARE = 0.2
"""Of the usual interval: how soon it first says again that it has heard no probe."""


class RoundFailure(NamedTuple):
    error: str
    retry: bool


class Decoding(Protocol):
    """What turns the payload into verified outputs. See `Decoder`."""

    payload_bytes: int
    needs: Pieces

    @property
    def finished(self) -> bool: ...

    def step(self, workspace: Ranges, blocks_in: int) -> list[int] | None: ...


class Contents(Protocol):
    """What the round brings, and what becomes of it: whole files, chunks, or the cache."""

    owed: set[str]
    """The round's files that are not yet in place."""

    def begin(
        self, schedule: Bytes, block_bytes: int, first_xor: int
    ) -> tuple[Decoding, Workspace]: ...

    def take(self, index: int) -> list[str]:
        """Use a verified output, and name the files that this put in place."""

    def end(self, problem: Exception | None) -> RoundFailure | None: ...


class Reception:
    def __init__(
        self, announce: Announce, contents: Contents, framing: Framing, lossy: bool = True
    ) -> None:
        """`lossy` says that the link has lost datagrams before."""
        self.announce, self._check = announce, announce.check
        self.contents, self._framing = contents, framing
        self._blocks = Blocks(
            announce.symbol_bytes,
            announce.block_symbols,
            announce.schedule_bytes,
            announce.payload_bytes,
        )
        self.receiver = Receiver(self._blocks, lossy)
        self.needed_bytes = 0
        self.datagram_bytes = announce.symbol_bytes + framing.overhead_bytes
        self._schedule: dict[int, Bytes] = {}
        self._work: tuple[Decoding, Workspace] | None = None
        self._window = 0
        self._reported = (0, False)
        self.report_at = -math.inf
        self._unheard_share = _UNHEARD_SHARE
        self._lost = 0

    @property
    def receiving(self) -> bool:
        return self.receiver.first_lacking < self._blocks.count

    @property
    def finished(self) -> bool:
        return self._work is not None and self._work[0].finished

    @property
    def has_news(self) -> bool:
        """Whether the server is waiting for a report."""
        return self._reported != (self.receiver.hearing.news, not self.receiving)

    @property
    def lost_datagrams(self) -> int:
        return self.receiver.hearing.lost if self.announce.group else self._lost

    def again(self, announce: Announce) -> None:
        """The server wants a fresh report, or moves the cell to another path."""
        if announce.group != self.announce.group:
            self._lost, self._window = self.lost_datagrams, 0
            self.announce, self.receiver.hearing = announce, Hearing()
        self._check, self.report_at = announce.check, -math.inf
        self._unheard_share = _UNHEARD_SHARE

    def listen(self, window: int) -> None:
        """The path is open, and this many frames can wait on it."""
        self._window = window

    def accept(self, frames: Bytes) -> None:
        self.receiver.accept(self._framing.open(frames), len(frames))
        for block, data in self.receiver.take():
            if self._work:
                places = self._places.pieces(block - self._blocks.schedule_blocks)
                self._work[1].write(data, places)
            else:
                self._schedule[block] = data
                if len(self._schedule) == self._blocks.schedule_blocks:
                    self._solve()

    def step(self) -> list[str] | None:
        """Do a little decoding, and name the files that it put in place. None if there is none."""
        if not self._work:
            return None
        decoder, workspace = self._work
        finished = decoder.step(
            workspace, self.receiver.first_lacking - self._blocks.schedule_blocks
        )
        if finished is None:
            return None
        names = [name for at in finished for name in self.contents.take(at)]
        self.contents.owed.difference_update(names)
        return names

    def report(self, now: float, interval_s: float) -> Report | None:
        """One for each probe that follows symbols, and one every `interval_s` besides.

        To answer the repeats of a probe would only bury a server that is already behind.
        """
        hearing = self.receiver.hearing
        if not self._window or (not self.has_news and now < self.report_at):
            return None
        self._reported = hearing.news, not self.receiving
        self.report_at = now + interval_s * (1 if hearing.mark else self._unheard_share)
        self._unheard_share = min(4 * self._unheard_share, 1)
        return Report(
            self.announce.round,
            self._check,
            self.announce.group is None,
            hearing.mark,
            hearing.frames_at_mark,
            hearing.frames,
            hearing.symbols,
            self._window,
            self.receiver.first_lacking,
            self.receiver.lacks(),
        )

    def close(self) -> None:
        if self._work:
            self._work[1].close()

    def _solve(self) -> None:
        packed = np.concatenate([self._schedule.pop(block) for block in sorted(self._schedule)])
        self._work = decoder, _ = self.contents.begin(
            packed, self._blocks.block_bytes, self.announce.first_xor
        )
        if decoder.payload_bytes != self._blocks.payload_bytes:
            raise Malformed("a schedule that does not add up to the announced payload")
        self.needed_bytes = int(decoder.needs.lengths.sum())
        self._places = Steps(decoder.needs, self._blocks.block_bytes)
        self.receiver.need(decoder.needs.offsets, decoder.needs.lengths)
