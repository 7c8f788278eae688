import random
from contextlib import closing

import numpy as np
import pytest

from codedcast.edge.file_round import FileRound
from codedcast.edge.store import Store
from codedcast.edge.verification import WrongHash
from codedcast.protocol.messages import CacheChunk
from codedcast.protocol.packing import pack, pack_ints
from codedcast.protocol.schedule import Schedule
from codedcast.protocol.xor_stream import Steps, XorStream
from codedcast.schemes.model import Setting
from codedcast.schemes.registry import place
from support.runs import contents
from support.simulation import MemoryLibrary, MemoryStorage


def prepared(scheme, sizes, demand, block_bytes, store=None, **setting):
    placement = place(scheme, Setting(tuple(sizes), len(demand), **setting))
    files = [random.Random(number).randbytes(size) for number, size in enumerate(sizes)]
    library = MemoryLibrary(files, placement, range(len(demand)))
    sent = placement.deliver(demand).xors
    mix = XorStream.of_library(sent, placement.layout)
    payload = np.empty(mix.size, dtype=np.uint8)
    if mix.size:
        mix.render(library.placed.ranges, 0, payload)
    image = library.image(0)
    storage = store or MemoryStorage()
    data = image.read(0, image.size)
    storage.fill(CacheChunk(image.digest, 1, len(image.manifest), image.size, 0, data))
    schedule = np.frombuffer(pack(Schedule.of(sent)), dtype=np.uint8)
    files = FileRound(pack_ints(demand[0]), storage.manifest, storage)
    decoder, workspace = files.begin(schedule, block_bytes)
    return library, payload, decoder, workspace


def decode(payload, decoder, workspace, block_bytes):
    places = Steps(decoder.needs, block_bytes)
    for blocks_in, start in enumerate(range(0, len(payload) + block_bytes, block_bytes)):
        while (verified := decoder.step(workspace, blocks_in)) is not None:
            for index in verified:
                workspace.publish(index)
        if len(block := payload[start : start + block_bytes]):
            workspace.write(block, places.pieces(blocks_in))


@pytest.mark.parametrize(
    "scheme", ["xu-gong-wang", "packed", "unicast", "popular", "yu", "decentralized"]
)
def test_files_decode_from_only_the_ranges_that_it_says_it_needs(scheme):
    for seed in range(25):
        draw = random.Random(seed)
        sizes = [draw.choice([0, 1, 7, 500, 1001, 1001]) for _ in range(draw.randint(1, 6))]
        files = range(len(sizes))
        demand = [draw.sample(files, draw.randint(1, min(2, len(files)))) for _ in range(4)]
        cache_bytes, block_bytes = draw.randint(0, sum(sizes)) // 3, draw.choice([64, 4096])
        library, payload, decoder, workspace = prepared(
            scheme, sizes, demand, block_bytes, cache_bytes=cache_bytes
        )
        needed = np.zeros(len(payload), dtype=bool)
        for start, _home, length in zip(*decoder.needs, strict=True):
            needed[start : start + length] = True
        decode(np.where(needed, payload, 0xEE).astype(np.uint8), decoder, workspace, block_bytes)
        expected = {f"file{file}": library.files[f"file{file}"] for file in demand[0]}
        assert dict(workspace.storage.published) == expected


def test_a_file_is_published_before_the_rest_of_the_round_arrives():
    _, payload, decoder, workspace = prepared("multicast", [3 << 19, 1 << 20], [[0, 1]], 1 << 19)
    decode(payload[: 3 << 19], decoder, workspace, 1 << 19)
    assert [name for name, _data in workspace.storage.published] == ["file0"]


def test_a_file_that_fails_its_hash_is_never_published():
    _, payload, decoder, workspace = prepared("multicast", [100], [[0]], 64)
    payload[99] ^= 1
    with pytest.raises(WrongHash, match="output 0"):
        decode(payload, decoder, workspace, 64)
    assert workspace.storage.published == []


@pytest.mark.parametrize("in_memory_bytes", [0, 1 << 30], ids=["on disk", "in memory"])
def test_a_real_folder_gets_the_files_and_no_left_overs(tmp_path, monkeypatch, in_memory_bytes):
    monkeypatch.setattr("codedcast.edge.workspace.IN_MEMORY_BYTES", in_memory_bytes)
    # More files than are kept open, so that some are opened again after they are published.
    sizes = [0, 1, 900_001, *range(700, 850)]
    demand = [list(range(len(sizes)))[::-1], [2, 5]]
    with closing(Store(tmp_path)) as store:
        library, payload, decoder, workspace = prepared(
            "xu-gong-wang", sizes, demand, 1 << 16, store, alpha=2
        )
        decode(payload, decoder, workspace, 1 << 16)
        workspace.close()
    assert contents(tmp_path / "files") == library.files
    assert not contents(tmp_path / "partial")
