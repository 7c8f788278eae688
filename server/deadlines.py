"""Which wanted chunks go into the next round. Niesen and Maddah-Ali's idea for delay-sensitive
content: a request waits until its deadline, unless one that is due can share XORs with it first.

A round is kept short, since whoever comes to wait meanwhile waits for all of it.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from statistics import median

from codedcast.protocol.chunks import Chunk
from codedcast.server.cells import CellState, WantedChunk

ROUND_S, _LONGEST_ROUND_S = 0.2, 0.5
_BUSY_PER_IDLE, _BUSY_AND_IDLE_S = 4, 1.0
"""The link idles while a round is announced and decoded, so rounds grow until that is a small part.
They do not grow past this time in all, since a wait so long is for a slow cell."""
_FIRST_ROUND_BYTES = 1 << 19
_MOST_ROUND_BYTES = 10 << 20
"""Of different chunks. A cell decodes so much in memory."""
_PARTNERS_PER_ROUND = 6
"""Partners share XORs, so a round can take this many times its budget in them."""
_SOON_S = 0.02
_FULL_HOUSE, _LAST_CHANCE_S = 0.65, 2.0
"""An XOR saves more the more cells share it. So a partner stays for a fuller round unless this
share of the cells has one, or its deadline is this near."""


class RoundSize:
    """How much the link carries in a round's time: by its set rate, or by the rounds before."""

    def __init__(self, rate_bps: float | None) -> None:
        self._rate_bps = rate_bps
        self.bytes = _carried(rate_bps, ROUND_S) if rate_bps else _FIRST_ROUND_BYTES
        self._idle_s: deque[float] = deque(maxlen=16)
        """Of recent rounds, the time that a set rate does not explain. With none set, all of it."""

    def observe(self, payload_bytes: int, seconds: float) -> None:
        if not payload_bytes or seconds <= 0:
            return
        self._idle_s.append(seconds - 8 * payload_bytes / (self._rate_bps or math.inf))
        if self._rate_bps:
            idle_s = median(self._idle_s)
            busy_s = min(_BUSY_PER_IDLE * idle_s, _LONGEST_ROUND_S, _BUSY_AND_IDLE_S - idle_s)
            self.bytes = _carried(self._rate_bps, max(ROUND_S, busy_s))
        elif payload_bytes >= min(self.bytes, _FIRST_ROUND_BYTES) / 4:
            # The quickest of the rounds was mostly handshake, which no smaller round would save.
            allowed_s = max(ROUND_S, min(1.5 * min(self._idle_s), _LONGEST_ROUND_S))
            fitting_bytes = payload_bytes / seconds * allowed_s
            self.bytes = min((self.bytes + fitting_bytes) / 2, _MOST_ROUND_BYTES)


def _carried(rate_bps: float, seconds: float) -> float:
    return min(rate_bps / 8 * seconds, _MOST_ROUND_BYTES)


def choose(
    cells: Sequence[CellState],
    gains_by_waiting: Callable[[int, Chunk], bool],
    budget_bytes: float,
    now: float,
) -> dict[CellState, list[WantedChunk]]:
    """What users wait for, then what is due, and then partners for the coded ones among those."""
    queue = sorted(
        ((cell, wanted) for cell in cells for wanted in cell.wanted.values()),
        key=lambda pair: (not pair[1].waited_for, pair[1].due_at),
    )
    chunks: set[Chunk] = set()
    coded: Counter[CellState] = Counter()
    total_bytes = 0

    def take(chunk: Chunk, limit_bytes: float) -> bool:
        nonlocal total_bytes
        if chunks and (total_bytes >= limit_bytes or total_bytes + chunk.size > _MOST_ROUND_BYTES):
            return False
        chunks.add(chunk)
        total_bytes += chunk.size
        return True

    # Those that users wait for have shared a window, so they go together.
    opened = any(wanted.waited_for and wanted.due_at <= now for _, wanted in queue)
    for _, wanted in queue:
        due = wanted.due_at <= now + _SOON_S or (opened and wanted.waited_for)
        if due and wanted.chunk not in chunks and not take(wanted.chunk, budget_bytes):
            break
    for cell, wanted in queue:
        coded[cell] += wanted.chunk in chunks and gains_by_waiting(cell.seat, wanted.chunk)
    partners: dict[CellState, list[WantedChunk]] = {cell: [] for cell in cells}
    for cell, wanted in queue:
        if wanted.chunk not in chunks and gains_by_waiting(cell.seat, wanted.chunk):
            partners[cell].append(wanted)
    enough = _FULL_HOUSE * len(cells)
    for depth in range(max(coded.values(), default=0)):
        layer = [cell for cell, each in partners.items() if each and coded[cell] <= depth]
        is_full = len(layer) + sum(count > depth for count in coded.values()) >= enough
        for cell in layer:
            if is_full or partners[cell][0].due_at < now + _LAST_CHANCE_S:
                coded[cell] += take(partners[cell].pop(0).chunk, _PARTNERS_PER_ROUND * budget_bytes)
    chosen: dict[CellState, list[WantedChunk]] = {}
    for cell, wanted in queue:
        if wanted.chunk in chunks:
            chosen.setdefault(cell, []).append(wanted)
    return chosen
