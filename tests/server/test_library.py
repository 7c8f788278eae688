import os
import random
import sys

import pytest
from blake3 import blake3

from codedcast.server.library import Examined, Library
from support import needs


@pytest.fixture
def library(tmp_path):
    (folder := tmp_path / "library").mkdir()
    (folder / "a").write_bytes(b"a")
    return Library(folder, 1000)


def test_a_link_out_of_the_library_gives_no_more_than_a_scan_would(library, tmp_path):
    (tmp_path / "secret").write_bytes(b"s")
    (library.folder / "up").symlink_to(tmp_path)
    assert library.examine("up/secret").file is None


@needs.optional(sys.platform == "linux", "Linux's leases")
def test_a_file_is_unfinished_just_while_it_is_open_for_writing(library):
    with (library.folder / "b").open("wb", buffering=0) as file:
        file.write(b"b")
        assert library.examine("b").unfinished
    assert library.examine("b").file.size == 1


@pytest.mark.parametrize("size", [0, 1, 1000, 1001, 3000])
def test_a_chunks_hash_is_known_just_while_its_version_is_the_librarys(library, size):
    data = random.Random(size).randbytes(size)
    (library.folder / "b").write_bytes(data)
    os.utime(library.folder / "b", (0, 0))
    library.record("b", library.examine("b"))
    file = library.versions["b"]
    assert file.hash == blake3(data).digest()
    for number in range(file.chunks):
        assert library.chunk_hash(file, number) == blake3(data[number * 1000 :][:1000]).digest(16)
    library.record("b", Examined())
    with pytest.raises(KeyError):
        library.chunk_hash(file, 0)
