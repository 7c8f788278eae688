"""What a round of placement means to a cell: it copies its packets from the payload."""

import numpy as np

from codedcast.common.arrays import Bytes, starts_of
from codedcast.common.file_ranges import Pieces
from codedcast.edge.reception import RoundFailure
from codedcast.edge.storage import Storage, Workspace, explain
from codedcast.edge.verification import Verification, WrongHash
from codedcast.protocol.cache_schedule import CachePart, read_cache_schedule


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


class _Copier(Verification):
    """In the decoder's place. Its one output is the cache."""

    def __init__(self, part: CachePart, block_bytes: int) -> None:
        offsets, lengths = starts_of(part.lengths), part.lengths[part.packets]
        places, order = starts_of(lengths), np.argsort(part.packets)
        self.payload_bytes = int(offsets[-1])
        self.needs = Pieces(offsets[part.packets][order], places[order], lengths[order])
        ready = -(-offsets[part.packets + 1] // block_bytes)
        super().__init__(places[[0, -1]], [part.checksum], places, ready, head=part.manifest)
