"""A round's stream as blocks of symbols: first the schedule's blocks, then the payload's."""

from dataclasses import dataclass
from functools import cached_property

from codedcast.protocol.frames import INDEX_BITS
from codedcast.protocol.packing import Malformed

MAX_BLOCKS = 1 << (32 - INDEX_BITS)
MAX_BLOCK_SYMBOLS = 1024
MAX_BLOCK_BYTES = 5 << 19
MAX_SCHEDULE_BYTES = 1 << 28
MAX_SYMBOLS = 1 << 28
_SYMBOL_BYTES = (64, 9000)
OPEN_BLOCKS = 32
"""How many unfinished blocks a cell holds at once, which bounds its memory."""


def block_symbols_for(symbol_bytes: int, joined: int) -> int:
    """A multiple of the datagrams that offload joins, so that all of a cell's reads are alike."""
    # A long block evens out the cells' losses, so less repair is wasted, but costs memory.
    return min(MAX_BLOCK_SYMBOLS, MAX_BLOCK_BYTES // symbol_bytes) // joined * joined


@dataclass(frozen=True)
class Blocks:
    symbol_bytes: int
    block_symbols: int
    schedule_bytes: int
    payload_bytes: int

    def __post_init__(self) -> None:
        if (
            self.symbol_bytes % 8
            or not _SYMBOL_BYTES[0] <= self.symbol_bytes <= _SYMBOL_BYTES[1]
            or not 0 < self.block_symbols <= MAX_BLOCK_SYMBOLS
            or not 0 < self.block_bytes <= MAX_BLOCK_BYTES
            or not 0 < self.schedule_bytes <= MAX_SCHEDULE_BYTES
            or self.count > min(MAX_BLOCKS, MAX_SYMBOLS // self.block_symbols)
        ):
            raise Malformed(f"a round beyond the limits of the wire format: {self}")

    @cached_property
    def block_bytes(self) -> int:
        return self.symbol_bytes * self.block_symbols

    @cached_property
    def schedule_blocks(self) -> int:
        return -(-self.schedule_bytes // self.block_bytes)

    @cached_property
    def count(self) -> int:
        return self.schedule_blocks + -(-self.payload_bytes // self.block_bytes)

    def span(self, block: int) -> tuple[int, int]:
        """Where a block starts and stops within the schedule or the payload."""
        end = self.schedule_bytes
        if block >= self.schedule_blocks:
            block, end = block - self.schedule_blocks, self.payload_bytes
        return block * self.block_bytes, min((block + 1) * self.block_bytes, end)

    def size(self, block: int) -> int:
        start, stop = self.span(block)
        return stop - start

    def symbols(self, block: int) -> int:
        """The last of them may be short."""
        return -(-self.size(block) // self.symbol_bytes)
