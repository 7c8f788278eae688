"""When a block is repaired, and the fewest symbols that mend it in every cell."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from codedcast.common.arrays import Ints
from codedcast.common.bits import flags_of
from codedcast.protocol.blocks import Blocks
from codedcast.protocol.erasure import repair_indexes
from codedcast.protocol.frames import Kind
from codedcast.protocol.messages import Lack
from codedcast.server.flow_control import FlowControl
from codedcast.server.listener import Listener

_SPARE = 1
"""Some repair symbols tell a cell nothing new. One more than it asks for often saves a NACK."""


class Repairs:
    def __init__(self, blocks: Blocks, flow: FlowControl) -> None:
        self._blocks, self._flow = blocks, flow
        self._counts: dict[int, int] = {}
        self._symbols_so_far = 0

    def due(
        self, paced: list[Listener], last_frames: Mapping[int, int], blocks_sent: int
    ) -> Iterator[tuple[Kind, int, Ints]]:
        """For each block of which every cell has spoken since its latest frame: what to send."""
        asked: dict[int, dict[Listener, Lack]] = {}
        for listener in paced:
            for lack in listener.lacks:
                asked.setdefault(lack.block, {})[listener] = lack
        for block, lacks in sorted(asked.items()):
            last = last_frames.get(block, 0)
            if block >= blocks_sent or any(
                each.mark <= last and each.first_lacking <= block for each in paced
            ):
                continue
            symbols_to = self._blocks.span(block)[1] // self._blocks.symbol_bytes
            self._symbols_so_far = max(self._symbols_so_far, symbols_to)
            self._flow.charge_repair(lacks, self._symbols_so_far)
            coded, resent = choose_repair(
                [lack for each, lack in lacks.items() if each.takes_repair],
                self._blocks.symbols(block),
                first=block not in self._counts,
                plain_lacks=[lack for each, lack in lacks.items() if not each.takes_repair],
            )
            if len(resent):
                yield Kind.RESENT, block, resent
            if coded:
                yield Kind.REPAIR, block, self.new_indexes(block, coded)

    def new_indexes(self, block: int, count: int) -> Ints:
        sent = self._counts.get(block, 0)
        self._counts[block] = sent + count
        return repair_indexes(sent, count)


def choose_repair(
    lacks: Sequence[Lack], symbols: int, first: bool, plain_lacks: Sequence[Lack] = ()
) -> tuple[int, Ints]:
    """How many repair symbols to send, and which source symbols to send again as they are.

    Repair symbols serve every cell whose deficit they cover, however different the losses. A cell
    that needs only a few of the many symbols that it lacks is better sent just those. A tie goes
    to plain symbols, which cost neither end any decoding.

    `first` says that the block has had no repair symbol yet. `plain_lacks` are those of cells that
    can use none.
    """

    def bits(lack: Lack) -> int:
        return int.from_bytes(lack.needed, "little") & ((1 << symbols) - 1)

    resent = 0
    for lack in plain_lacks:
        resent |= bits(lack)
    left = [(lack.deficit - (bits(lack) & resent).bit_count(), bits(lack)) for lack in lacks]
    best = (symbols + 1, 0, 0)
    for deficit, needed in sorted(left, reverse=True):
        coded = deficit + (0 if first and deficit == 1 else _SPARE)
        if deficit > 0:
            best = min(best, (coded + resent.bit_count(), coded, resent))
        resent |= needed
    _cost, coded, resent = min(best, (resent.bit_count(), 0, resent))
    return coded, np.flatnonzero(flags_of(resent, symbols))
