"""What a round of placement means to a cell: it copies its packets from the payload."""

import numpy as np
from blake3 import blake3

from codedcast.common.arrays import Bytes, starts_of
from codedcast.common.file_ranges import Pieces, Ranges
from codedcast.edge.decoder import WrongHash
from codedcast.edge.reception import RoundFailure
from codedcast.edge.storage import Storage, Workspace, explain
from codedcast.protocol.cache_schedule import CachePart, read_cache_schedule

_HASH_BYTES = 8 << 20


class CacheRound:
    def __init__(self, digest: bytes, storage: Storage) -> None:
        self.owed: set[str] = set()
        self._digest, self._storage = digest, storage

    def begin(
        self, schedule: Bytes, block_bytes: int, first_xor: int
    ) -> tuple["_Copier", Workspace]:
        part = read_cache_schedule(schedule, self._digest)
        self._workspace = self._storage.prepare_cache(part.manifest, part.checksum)
        return _Copier(part, block_bytes), self._workspace

    def take(self, index: int) -> list[str]:
        self._workspace.publish(index)
        return []

    def end(self, problem: Exception | None) -> RoundFailure | None:
        if isinstance(problem, WrongHash):
            return RoundFailure(problem.explain("its cache"), retry=True)
        return RoundFailure(explain(problem), retry=True) if problem else None


class _Copier:
    """In the decoder's place. Its one output is the cache."""

    def __init__(self, part: CachePart, block_bytes: int) -> None:
        offsets, lengths = starts_of(part.lengths), part.lengths[part.packets]
        places, order = starts_of(lengths), np.argsort(part.packets)
        self.payload_bytes, self.finished = int(offsets[-1]), False
        self.needs = Pieces(offsets[part.packets][order], places[order], lengths[order])
        self._blocks = -(-int(offsets[part.packets + 1].max(initial=0)) // block_bytes)
        self._hasher, self._checksum = blake3(part.manifest), part.checksum
        self._hashed, self._size = 0, int(places[-1])

    def step(self, workspace: Ranges, blocks_in: int) -> list[int] | None:
        if self.finished or blocks_in < self._blocks:
            return None
        if length := min(self._size - self._hashed, _HASH_BYTES):
            self._hasher.update(workspace.view(self._hashed, length).data)
            self._hashed += length
            return []
        if self._hasher.digest() != self._checksum:
            raise WrongHash(0)
        self.finished = True
        return [0]
