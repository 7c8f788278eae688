import msgpack
import numpy as np
import pytest

from codedcast.common.arrays import ints
from codedcast.protocol.frames import Framing, Kind, bundle, symbol_bytes_for, unbundle

SYMBOLS = np.arange(128, dtype=np.uint8).reshape(2, 64)
SERVER = 0x0102_0304_0506_0708


def sealed(key=None, server=SERVER, number=7):
    return Framing(server, number, key).seal(Kind.REPAIR, ints([5, 2**32 - 1]), SYMBOLS)


def test_the_header_is_plain_msgpack():
    frame = sealed()[1].tobytes()
    assert msgpack.unpackb(frame[:16]) == [2, 3, 0x0506_0708, 7, 2**32 - 1]
    assert frame[16:] == SYMBOLS[1].tobytes()


def test_only_repair_symbols_are_of_version_2():
    framing = Framing(SERVER, 7, None)
    frames = np.concatenate([framing.seal(kind, ints([5]), SYMBOLS[:1]) for kind in Kind])
    assert frames[:, 1].tolist() == [1, 1, 1, 2]
    assert [run.kind for run in framing.open(frames)] == [*Kind]
    frames[:, 1] ^= 3
    assert framing.open(frames) == []


@pytest.mark.parametrize("key", [None, b"k" * 16])
def test_frames_come_back_through_the_broker_as_they_went(key):
    runs = Framing(SERVER, 7, key).open(unbundle(bundle(sealed(key))))
    assert [run[:2] for run in runs] == [(3, 5), (3, 2**32 - 1)]
    assert b"".join(run.symbols.tobytes() for run in runs) == SYMBOLS.tobytes()


@pytest.mark.parametrize(("key", "byte"), [(None, 6), (b"key", 6), (b"key", 20)])
def test_a_gap_or_a_bad_frame_ends_a_run(key, byte):
    framing, sequences = Framing(SERVER, 7, key), ints([3, 4, 5, 6, 7, 9, 10, 10])
    frames = framing.seal(Kind.DATA, sequences, sequences.astype(np.uint8)[:, None])
    frames[2, byte] ^= 1
    runs = [(run.sequence, run.symbols[:, 0].tolist()) for run in framing.open(frames)]
    assert runs == [(3, [3, 4]), (6, [6, 7]), (9, [9, 10]), (10, [10])]


@pytest.mark.parametrize("other", [{"server": SERVER + 1}, {"number": 8}])
def test_frames_of_another_run_or_round_are_rejected(other):
    assert Framing(SERVER, 7, None).open(sealed(**other)) == []


@pytest.mark.parametrize("other", [{"server": SERVER + 2**32}, {"number": 7 + 2**16}])
def test_a_recording_whose_header_fits_again_fails_its_tag(other):
    assert Framing(SERVER, 7, b"key").open(sealed(b"key", **other)) == []


def test_with_a_key_no_byte_can_change():
    frame = sealed(b"key")[0]
    forged = np.tile(frame, (len(frame), 1)) ^ np.eye(len(frame), dtype=np.uint8)
    assert Framing(SERVER, 7, b"key").open(forged) == []


@pytest.mark.parametrize(("keyed", "symbol_bytes"), [(False, 1456), (True, 1440)])
def test_symbols_fill_an_ethernet_datagram(keyed, symbol_bytes):
    assert symbol_bytes_for(1472, keyed) == symbol_bytes
