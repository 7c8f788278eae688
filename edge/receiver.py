"""Gathers a round's symbols into blocks, and knows what is lacking. It has no socket or clock.

A set of a block's symbols is an int, with bit i for symbol i. A batch then costs a few operations
of Python for each run of frames, where numpy's would cost more than copying the symbols does.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import starmap

import numpy as np

from codedcast.common.arrays import Bytes, Ints
from codedcast.common.bits import flags_of, mask_of
from codedcast.protocol.blocks import OPEN_BLOCKS, Blocks
from codedcast.protocol.erasure import Equations
from codedcast.protocol.frames import INDEX_BITS, PROBE_BYTES, Kind, Run
from codedcast.protocol.messages import Lack

_MOST_LACKS = 24
"""A report then fits the smallest message that a broker may allow, which is 4 KiB."""
_SPARSE = 1 / 6


@dataclass
class Hearing:
    """What has arrived by one path."""

    mark: int = 0
    frames_at_mark: int = 0
    frames: int = 0
    symbols: int = 0
    blocks_sent: int = 0
    news: int = 0
    """The latest mark that was not just a repeat, with nothing sent since the one before."""
    _marks: set[int] = field(default_factory=set)
    _missed_before: int = 0

    @property
    def lost(self) -> int:
        return max(0, self.mark - self.frames_at_mark - self._missed_before)

    def probe(self, mark: int, blocks_sent: int) -> bool:
        """False if it came before."""
        if mark in self._marks:
            return False
        self.frames += 1
        if not self._marks:
            self._missed_before = mark - self.frames
        self._marks.add(mark)
        if mark > self.mark + 1 or not self.mark:
            self.news = mark
        if mark > self.mark:
            self.mark, self.frames_at_mark, self.blocks_sent = mark, self.frames, blocks_sent
        return True


@dataclass
class _Open:
    symbols: Bytes
    only: int | None = None
    """The symbols that it keeps, if not all. Repair symbols are then of no use."""
    repairs: dict[int, bytes] = field(default_factory=dict)
    """Those that are not yet in `equations`, which cost nothing if the block does without them."""
    equations: Equations | None = None

    def mend(self, seen: int) -> bool:
        """Whether all symbols are now in place."""
        if not (self.repairs or self.equations):
            return False
        present = flags_of(seen, len(self.symbols))
        self.equations = self.equations or Equations(present)
        self.equations.add_sources(self.symbols, present)
        for index, symbol in self.repairs.items():
            self.equations.add_repair(index, symbol)
        self.repairs.clear()
        if not self.equations.deficit:
            self.equations.mend(self.symbols)
        return not self.equations.deficit


class Receiver:
    def __init__(self, blocks: Blocks, lossy: bool = True) -> None:
        """Until its link has lost something, it keeps of a block only the little that it needs."""
        self._lossy = lossy
        self.hearing = Hearing()
        self.rejected = 0
        self.first_lacking = 0
        self._blocks = blocks
        self._seen = [0] * blocks.count
        self._needed = [(1 << blocks.symbols(b)) - 1 for b in range(blocks.schedule_blocks)]
        """Until the schedule tells of the payload's blocks, all is kept and nothing asked for."""
        self._done = bytearray(blocks.count)
        self._open: dict[int, _Open] = {}
        self._touched: set[int] = set()

    def accept(self, runs: Iterable[Run], frames: int) -> None:
        """The runs that were found in so many frames."""
        for kind, sequence, symbols in runs:
            if kind == Kind.PROBE:
                frames -= sum(starmap(self._probe, enumerate(symbols, sequence)))
                continue
            taken = self._symbols(kind, *divmod(sequence, 1 << INDEX_BITS), symbols)
            self.hearing.frames += taken
            self.hearing.symbols += taken
            frames -= taken
        self.rejected += frames

    def need(self, offsets: Ints, lengths: Ints) -> None:
        """Only these ranges of the payload matter."""
        blocks, skipped = self._blocks, self._blocks.schedule_blocks
        changes = np.zeros((blocks.count - skipped) * blocks.block_symbols + 1, dtype=np.int32)
        np.add.at(changes, offsets // blocks.symbol_bytes, np.int32(1))
        np.add.at(changes, (offsets + lengths - 1) // blocks.symbol_bytes + 1, np.int32(-1))
        needed = (changes.cumsum(dtype=np.int32)[:-1] > 0).reshape(-1, blocks.block_symbols)
        self._needed[skipped:] = map(mask_of, needed)
        self._done[skipped:] = (not symbols for symbols in self._needed[skipped:])
        self._open = {block: held for block, held in self._open.items() if not self._done[block]}
        for block, held in self._open.items():
            held.only = None if held.repairs else self._sparse(block)
        self._touched = set(self._open)
        self._advance()

    def take(self) -> Iterator[tuple[int, Bytes]]:
        """The blocks that now have all that is needed of them."""
        while self._touched:
            block = min(self._touched)
            self._touched.remove(block)
            if (held := self._open.get(block)) is None or block >= len(self._needed):
                continue
            if not self._needed[block] & ~self._seen[block] or held.mend(self._seen[block]):
                del self._open[block]
                self._done[block] = True
                self._advance()
                yield block, held.symbols.reshape(-1)[: self._blocks.size(block)]

    def lacks(self) -> tuple[Lack, ...]:
        """Of the blocks that the server has sent in full."""
        lacks: list[Lack] = []
        block, known = self.first_lacking, min(self.hearing.blocks_sent, len(self._needed))
        while len(lacks) < _MOST_LACKS and (block := self._done.find(0, block, known)) >= 0:
            missing, deficit = self._needed[block] & ~self._seen[block], self._blocks.symbols(block)
            if (held := self._open.get(block)) and held.equations:
                deficit = held.equations.deficit
                if deficit < missing.bit_count():
                    missing = mask_of(held.equations.sufficient())
            elif not held or held.only is None:
                deficit -= self._seen[block].bit_count()
            needed = missing.to_bytes(-(-missing.bit_length() // 8), "little")
            lacks.append(Lack(block, max(deficit, 1), needed))
            block += 1
        return tuple(lacks)

    def _sparse(self, block: int) -> int | None:
        if self._lossy or self.hearing.lost or block >= len(self._needed):
            return None
        needed = self._needed[block]
        return needed if needed.bit_count() < _SPARSE * self._blocks.symbols(block) else None

    def _advance(self) -> None:
        first = self._done.find(0, self.first_lacking)
        self.first_lacking = first if first >= 0 else self._blocks.count

    def _probe(self, mark: int, body: Bytes) -> bool:
        return len(body) == PROBE_BYTES and self.hearing.probe(mark, int.from_bytes(body.data))

    def _symbols(self, kind: int, block: int, first: int, symbols: Bytes) -> int:
        """Keep these symbols of one block, and count those that were well formed and no replay."""
        full, count, length = self._blocks.symbol_bytes, len(symbols), int(symbols.shape[1])
        if block >= self._blocks.count:
            return 0
        if kind == Kind.REPAIR:
            return self._repairs(block, first, symbols) if length == full else 0
        whole, rest = divmod(self._blocks.size(block), full)
        fitting = (1 << whole) - 1 if length == full else (length == rest) << whole
        arrived = ((1 << count) - 1) << first & fitting
        new = arrived & ~self._seen[block]
        if new and (held := self._hold(block)):
            for start, stop in _stretches(new if held.only is None else new & held.only):
                held.symbols[start:stop, :length] = symbols[start - first : stop - first]
        if block in self._open or self._done[block]:
            self._seen[block] |= new
        return (new if kind == Kind.DATA else arrived).bit_count()

    def _repairs(self, block: int, first: int, symbols: Bytes) -> int:
        indexes = range(first, min(first + len(symbols), 1 << INDEX_BITS))
        if (held := self._hold(block)) and held.only is None:
            # A few more than the block has are enough, whatever else arrives.
            room = self._blocks.symbols(block) + 16 - len(held.repairs)
            held.repairs.update(zip(indexes[:room], map(bytes, symbols), strict=False))
        return len(indexes)

    def _hold(self, block: int) -> _Open | None:
        if self._done[block]:
            return None
        if block not in self._open:
            # Only a cell that the sender has left behind gets this far. It keeps the earliest.
            if len(self._open) >= OPEN_BLOCKS:
                if block > (latest := max(self._open)):
                    return None
                del self._open[latest]
                self._seen[latest] = 0
            shape = self._blocks.symbols(block), self._blocks.symbol_bytes
            self._open[block] = _Open(np.empty(shape, dtype=np.uint8), self._sparse(block))
            self._open[block].symbols[-1] = 0
        self._touched.add(block)
        return self._open[block]


def _stretches(bits: int) -> Iterator[tuple[int, int]]:
    """Where each stretch of ones starts and stops, from the top down."""
    while stop := bits.bit_length():
        start = (bits ^ (1 << stop) - 1).bit_length()
        yield start, stop
        bits &= (1 << start) - 1
