import pytest

from codedcast.protocol.chunks import Chunk
from codedcast.server.cells import CellState, WantedChunk
from codedcast.server.deadlines import RoundSize, choose
from codedcast.server.pace import Pace


def chosen(queues, budget_bytes=200, now=10):
    """A name that starts with x is coded. A time of None means that a user is waiting."""
    cells = [CellState(f"c{seat}", seat, Pace()) for seat in range(len(queues))]
    for cell, queue in zip(cells, queues, strict=True):
        for name, due_at in queue.items():
            cell.wanted[name, 0] = WantedChunk(Chunk(name, 0, 100), 0, due_at or now, not due_at)
    found = choose(cells, lambda seat, chunk: chunk.file[0] == "x", budget_bytes, now)
    return [sorted(each.chunk.file for each in found.get(cell, ())) for cell in cells]


def test_what_a_user_waits_for_goes_ahead_of_overdue_bulk():
    assert chosen([{"b1": 1, "b2": 2, "b3": 3}, {"small": None}]) == [["b1"], ["small"]]


def test_a_coded_chunk_that_is_due_takes_one_partner_from_each_cell():
    queues = [{"x1": 10, "x2": 11}, {"plain": 11, "x4": 13, "x3": 12}, {"x5": 20}]
    assert chosen(queues) == [["x1"], ["x3"], ["x5"]]


def test_a_plain_chunk_takes_along_only_those_who_want_the_same():
    assert chosen([{"live": None}, {"live": 15}, {"x1": 11}]) == [["live"], ["live"], []]


def settled(rate_bps, seconds_for):
    size = RoundSize(rate_bps)
    for payload_bytes in (1000, None) * 30:
        sent = payload_bytes or int(size.bytes)
        size.observe(sent, seconds_for(sent))
    return size.bytes


def test_a_round_takes_what_the_link_carries_in_a_fifth_of_a_second():
    assert 190_000 < settled(None, lambda size: size / 1e6) < 210_000
    assert settled(8e6, lambda size: 0.01 + size / 1e6) == 200_000


@pytest.mark.parametrize(("handshake_s", "size"), [(0.1, 400_000), (0.3, 500_000), (0.7, 300_000)])
def test_at_a_set_rate_rounds_grow_to_keep_the_link_busy(handshake_s, size):
    assert settled(8e6, lambda sent: handshake_s + sent / 1e6) == pytest.approx(size)


def test_rounds_do_not_grow_for_a_slow_cell():
    size = RoundSize(8e6)
    for _ in range(30):
        size.observe(int(size.bytes), size.bytes / 1e5)
    assert size.bytes == 200_000


def test_slow_handshakes_do_not_shrink_rounds_to_nothing():
    assert settled(None, lambda size: 0.25 + size / 1e7) > 1_000_000
