"""What a round of chunks means to a cell: what it decodes for its users, keeps and drops.

The server's picture of the cache may be wrong. Whatever then cannot be decoded is left out, and the
server is told what the cell really holds.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from codedcast.common.arrays import Bytes, Ints, ints, starts_of
from codedcast.common.file_ranges import Pieces
from codedcast.edge.chunk_cache import ChunkCache
from codedcast.edge.chunk_store import Key
from codedcast.edge.decoder import Decoder
from codedcast.edge.reception import RoundFailure
from codedcast.edge.storage import DamagedCache, Storage, Workspace, explain
from codedcast.edge.verification import WrongHash
from codedcast.protocol.chunk_schedule import cut_as_kept, read_schedule
from codedcast.protocol.chunks import (
    NOTHING,
    WHOLE,
    FileVersion,
    Holding,
    fragments_touching,
    fragments_within,
    holding_of,
    recut,
)
from codedcast.protocol.solver import Unsolvable
from codedcast.protocol.xors import XorList


@dataclass(frozen=True)
class _Part:
    """Some fragments of one of the round's chunks, in the round's cut."""

    at: int
    fragments: Ints
    holding: Holding
    size: int


class ChunkRound:
    def __init__(
        self, seat: int, position: int, script: Collection[str], cache: ChunkCache, storage: Storage
    ) -> None:
        """The files of `script` are put in place whole, as well."""
        self.owed = set(script)
        self._seat, self._position = seat, position
        self._cache, self._store, self._storage = cache, cache.store, storage
        self._keep: dict[Key, Holding] = {}
        self._wanted: set[int] = set()
        self._held: list[_Part] = []
        self._outputs: list[_Part] = []
        self._files: dict[str, int] = {}
        """The files of the script that the round brings, each with its index in the workspace."""
        self._script = frozenset(script)
        self._chunks_left: dict[str, int] = {}
        self._shortfall = ""

    def begin(self, schedule: Bytes, block_bytes: int, first_xor: int) -> tuple[Decoder, Workspace]:
        plan = read_schedule(schedule.data, self._seat, self._cache.chunk_bytes)
        plan, first_xor = cut_as_kept(plan, first_xor, self._cache.wanted)
        self._plan = plan
        self._keep, self._wanted = dict(plan.keep), set(plan.wanted)
        current = [file for file in plan.files.values() if self._is_current(file)]
        for file in current:
            self._cache.adopt(file)
        self._sort_chunks({file.name for file in current})
        decoder = self._solve(block_bytes, first_xor)
        names, sizes = list(self._files), [plan.files[name].size for name in self._files]
        self._chunks_left = {name: plan.files[name].chunks for name in names}
        workspace = self._storage.prepare(names, sizes, decoder.end - sum(sizes), packets=False)
        try:
            self._load(decoder, workspace)
        except OSError:
            workspace.close()
            raise
        self._keep_less()
        self._work = decoder, workspace
        return self._work

    def take(self, index: int) -> list[str]:
        (decoder, workspace), output = self._work, self._outputs[index]
        chunk = self._plan.chunks[output.at]
        file, data = self._plan.files[chunk.file], decoder.output(workspace, index)
        if self._is_current(file):
            if holding := self._keep.get((chunk.file, chunk.number)):
                kept = recut(data.data, output.holding, holding, chunk.size)
                self._write(file, chunk.number, holding, kept)
            if output.holding.whole:
                asked = output.at in self._wanted and file.name not in self._script
                self._cache.arrive(file, chunk.number, data.data, asked)
        if file.name not in self._files:
            return []
        self._chunks_left[file.name] -= 1
        if self._chunks_left[file.name]:
            return []
        workspace.publish(self._files[file.name])
        return [file.name]

    def end(self, problem: Exception | None) -> RoundFailure | None:
        why = explain(problem) if problem else self._shortfall
        if isinstance(problem, WrongHash):
            # A part cannot be verified as it is kept, so any of those that were used may be bad.
            for part in self._held:
                if not self._store.holding(key := self._key(part.at)).whole:
                    self._store.drop(key)
                    self._cache.report(key)
            why = problem.explain(self._plan.chunks[self._outputs[problem.index].at].file)
        if self._wanted:
            self._cache.note_round(damaged=isinstance(problem, WrongHash | DamagedCache))
        for key in self._keep:
            self._cache.report(key)
        self._store.trim(self._cache.cache_bytes)
        hopeless = isinstance(problem, OSError) and not isinstance(problem, DamagedCache)
        return RoundFailure(why, retry=not hopeless) if why else None

    def _sort_chunks(self, current: set[str]) -> None:
        """Which fragments the cell holds, and which it must come by."""
        plan = self._plan
        first = plan.layout.first.tolist()

        def part(at: int, fragments: Ints) -> _Part:
            holding = holding_of(fragments, first[at + 1] - first[at], plan.chunks[at].size)
            size = holding.held_bytes(plan.chunks[at].size)
            return _Part(at, fragments + first[at], holding, size)

        for at, (name, number, size) in enumerate(plan.chunks):
            cut, key = first[at + 1] - first[at], (name, number)
            held = self._store.holding(key) if name in current else NOTHING
            if held.mask and len(within := fragments_within(held, size, cut)):
                self._held.append(part(at, within))
            target = WHOLE if at in self._wanted else self._keep.get(key, NOTHING)
            if at in self._wanted or (name in current and not held.covers(target, size)):
                self._outputs.append(part(at, fragments_touching(target, size, cut)))

    def _solve(self, block_bytes: int, first_xor: int) -> Decoder:
        plan = self._plan
        held = XorList.from_table(np.concatenate([ints([]), *(p.fragments for p in self._held)]))
        while True:
            self._put_files_last()
            wanted = np.concatenate([ints([]), *(part.fragments for part in self._outputs)])
            outputs = [
                (part.size, plan.hashes[part.at] if part.holding.whole else b"")
                for part in self._outputs
            ]
            try:
                return Decoder(
                    plan.layout, held, plan.xors, wanted, outputs, block_bytes, first_xor
                )
            except Unsolvable as unsolvable:
                beyond = set(plan.layout.files_of(unsolvable.fragments).tolist())
            self._outputs = [part for part in self._outputs if part.at not in beyond]
            if beyond & self._wanted:
                self._shortfall = "it holds less than the server thought"
            for at in range(len(plan.chunks)):
                self._cache.report(self._key(at))

    def _put_files_last(self) -> None:
        """The last outputs are then the script's files end to end, and are decoded in place."""
        plan, numbers = self._plan, dict[str, list[int]]()
        for part in self._outputs:
            if (chunk := plan.chunks[part.at]).file in self._script:
                numbers.setdefault(chunk.file, []).append(
                    chunk.number if part.at in self._wanted else -1
                )
        whole = (
            name
            for name, own in numbers.items()
            if len(own) == plan.files[name].chunks and sorted(own) == list(range(len(own)))
        )
        self._files = {name: index for index, name in enumerate(whole)}
        self._outputs.sort(
            key=lambda part: (self._files.get(plan.chunks[part.at].file, -1), self._key(part.at))
        )

    def _load(self, decoder: Decoder, workspace: Workspace) -> None:
        """Copy what the solution uses of the cache, which is then free to change."""
        rows = starts_of([len(part.fragments) for part in self._held])
        places = starts_of([part.size for part in self._held]).tolist()
        for nth in sorted(set((rows.searchsorted(decoder.packets_used, "right") - 1).tolist())):
            part = self._held[nth]
            holding = self._store.holding(key := self._key(part.at))
            if (stored := self._store.read(key)) is None:
                raise DamagedCache(f"a cached chunk of {key[0]} was damaged")
            data = recut(stored, holding, part.holding, self._plan.chunks[part.at].size)
            workspace.write(np.frombuffer(data, np.uint8), Pieces.one(0, places[nth], len(data)))

    def _keep_less(self) -> None:
        """First, so that there is room for what is to come."""
        for key, holding in list(self._keep.items()):
            held, file = self._store.holding(key), self._store.version(key[0])
            if not holding.mask:
                self._store.drop(key)
                del self._keep[key]
            elif file and held.mask:
                size = file.chunk(key[1]).size
                if held.covers(holding, size) and (stored := self._store.read(key)) is not None:
                    self._write(file, key[1], holding, recut(stored, held, holding, size))

    def _write(self, file: FileVersion, number: int, holding: Holding, data: memoryview) -> None:
        try:
            self._store.write(file, number, holding, data)
            del self._keep[file.name, number]
        except OSError as problem:
            # Users are served from memory, so this costs only the gain.
            self._cache.complain(f"cannot add to its cache: {explain(problem)}")

    def _is_current(self, file: FileVersion) -> bool:
        return self._cache.is_current(file, self._position)

    def _key(self, at: int) -> Key:
        return self._plan.chunks[at][:2]
