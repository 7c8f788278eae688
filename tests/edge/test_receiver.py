import numpy as np

from codedcast.common.arrays import ints
from codedcast.edge.receiver import Receiver
from codedcast.protocol.blocks import OPEN_BLOCKS, Blocks
from codedcast.protocol.erasure import repair_symbols
from codedcast.protocol.frames import Framing, Kind
from codedcast.protocol.messages import Lack
from codedcast.protocol.packing import pack

SYMBOLS = np.random.default_rng(1).integers(0, 256, (8, 64), dtype=np.uint8)
FRAMING = Framing(1, 1, None)
REPAIRS = repair_symbols(SYMBOLS, np.arange(8))


def give(receiver, kind, block, indexes, symbols=SYMBOLS):
    sequences = block << 12 | ints(indexes)
    receiver.accept(FRAMING.open(FRAMING.seal(kind, sequences, symbols[indexes])), len(indexes))
    return dict(receiver.take())


def receiver_of(payload_blocks, offset=0, length=None):
    """With the schedule in, and every block sent."""
    receiver = Receiver(Blocks(64, 8, 64, payload_blocks * 512))
    give(receiver, Kind.DATA, 0, [0])
    receiver.need(ints([offset]), ints([length or payload_blocks * 512]))
    receiver.hearing.probe(1, payload_blocks + 1)
    return receiver


def test_repair_symbols_fill_holes():
    receiver = receiver_of(1)
    assert not give(receiver, Kind.DATA, 1, [7, 0, 1, 3, 4, 6])
    assert receiver.lacks() == (Lack(1, 2, bytes([0b100100])),)
    assert not give(receiver, Kind.REPAIR, 1, [0], REPAIRS)
    assert receiver.lacks() == (Lack(1, 1, bytes([0b100])),)
    whole = give(receiver, Kind.REPAIR, 1, [1, 4, 5, 6, 7], REPAIRS)
    assert whole[1].tobytes() == SYMBOLS.tobytes()
    assert receiver.lacks() == ()


def test_only_needed_symbols_are_missed():
    receiver = receiver_of(3, offset=512 + 70, length=60)
    assert receiver.lacks() == (Lack(2, 8, bytes([0b110])),)
    assert list(give(receiver, Kind.DATA, 2, [1, 2])) == [2]
    assert receiver.first_lacking == 4


def test_repeats_and_misfits_are_counted_as_rejected():
    receiver = receiver_of(1)
    give(receiver, Kind.DATA, 1, [0, 1, 1])
    give(receiver, Kind.DATA, 1, [0])
    give(receiver, Kind.DATA, 2, [0])
    give(receiver, Kind.DATA, 1, [5], SYMBOLS[:, :8])
    assert (receiver.rejected, receiver.hearing.symbols) == (4, 3)


def test_a_cell_that_is_left_behind_holds_a_bounded_number_of_blocks():
    receiver = receiver_of(OPEN_BLOCKS + 1)
    for block in range(OPEN_BLOCKS + 1, 0, -1):
        give(receiver, Kind.DATA, block, [0])
    assert list(give(receiver, Kind.DATA, 1, list(range(1, 8)))) == [1]
    for block in range(2, OPEN_BLOCKS + 1):
        assert list(give(receiver, Kind.DATA, block, list(range(1, 8)))) == [block]
    assert receiver.lacks() == (Lack(OPEN_BLOCKS + 1, 8, b"\xff"),)


def test_the_longest_report_fits_a_small_message():
    receiver = Receiver(Blocks(64, 1024, 64, 40 << 16))
    receiver.need(ints([0]), ints([40 << 16]))
    receiver.hearing.probe(1, 41)
    assert 3000 < len(pack(receiver.lacks())) < 3400
