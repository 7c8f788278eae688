import random

import numpy as np

from codedcast.common.file_ranges import MemoryRanges
from codedcast.protocol.chunk_schedule import ChunkSchedule, cut_as_kept
from codedcast.protocol.chunks import Chunk, Holding
from codedcast.protocol.schedule import without_empty
from codedcast.protocol.xor_stream import XorStream
from codedcast.protocol.xors import Layout, XorList


def schedule_of(sizes, cuts, xors, wanted, kept_cuts):
    chunks = [Chunk("a", number, size) for number, size in enumerate(sizes)]
    layout = Layout([span] for span in zip(cuts, sizes, strict=True))
    keep = {("a", number): Holding(cut, 1) for number, cut in kept_cuts.items()}
    xors = without_empty(XorList.of(xors), layout)
    return ChunkSchedule({}, chunks, [], layout, xors, wanted, keep)


def payload(schedule, first_xor, library):
    xors = schedule.xors.take(np.arange(first_xor, len(schedule.xors)))
    stream = XorStream.of_library(xors, schedule.layout)
    data = np.zeros(stream.size, dtype=np.uint8)
    if stream.size:
        stream.render(MemoryRanges(library), 0, data)
    return data.tobytes()


def test_only_a_chunk_that_is_merely_overheard_is_cut_as_it_is_kept():
    xors = [[0], [1], [2], [3, 4], [5], [6], [7]]
    schedule = schedule_of([90] * 7, [1] * 5 + [2, 1], xors, [1], dict.fromkeys(range(6), 9))
    finer, first_xor = cut_as_kept(schedule, 2, {("a", 2)})
    assert np.diff(finer.layout.first).tolist() == [9, 1, 1, 1, 1, 2, 1]
    assert first_xor == 10


def test_a_finer_cut_describes_the_same_payload():
    draw, changed = random.Random(1), 0
    for _ in range(300):
        sizes = [draw.choice([0, 1, 5, 64, 101]) for _ in range(draw.randint(1, 6))]
        cuts = [draw.choice([1, 1, 1, 3]) for _ in sizes]
        widths = [min(sum(cuts), draw.choice([1, 1, 1, 2])) for _ in range(draw.randint(0, 8))]
        xors = [draw.sample(range(sum(cuts)), width) for width in widths]
        kept_cuts = {number: draw.randint(1, 9) for number in range(len(sizes))}
        schedule = schedule_of(sizes, cuts, xors, [], kept_cuts)
        library = np.frombuffer(draw.randbytes(sum(sizes)), dtype=np.uint8)
        first_xor = draw.randint(0, len(schedule.xors))
        finer, moved = cut_as_kept(schedule, first_xor, ())
        assert payload(finer, moved, library) == payload(schedule, first_xor, library)
        assert finer.xors.lengths(finer.layout).all()
        changed += len(finer.xors) > len(schedule.xors)
    assert changed > 50


def test_a_round_of_very_many_chunks_is_not_cut_finer():
    count = 1000
    plain = [[number] for number in range(count)]
    schedule = schedule_of([1000] * count, [1] * count, plain, [], dict.fromkeys(range(count), 360))
    assert cut_as_kept(schedule, 7, ()) == (schedule, 7)
