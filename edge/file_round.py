"""What a round of whole files means to a cell: the manifest gives their cuts and its packets."""

from codedcast.common.arrays import Bytes, ints
from codedcast.edge.decoder import Decoder
from codedcast.edge.reception import RoundFailure
from codedcast.edge.storage import DamagedCache, Storage, Workspace, explain
from codedcast.edge.verification import WrongHash
from codedcast.protocol.manifest import Manifest
from codedcast.protocol.packing import Malformed, unpack, unpack_ints
from codedcast.protocol.schedule import Schedule
from codedcast.protocol.solver import Unsolvable


class FileRound:
    def __init__(self, files: bytes, manifest: Manifest, storage: Storage) -> None:
        self._manifest, self._storage = manifest, storage
        self._files = unpack_ints(files, below=len(manifest.catalogue.names)).tolist()
        self._names = [manifest.catalogue.names[file] for file in self._files]
        self.owed = set(self._names)
        if len(self.owed) != len(self._files):
            raise Malformed("an announcement that names a file twice")

    def begin(
        self, schedule: Bytes, block_bytes: int, first_xor: int = 0
    ) -> tuple[Decoder, Workspace]:
        catalogue = self._manifest.catalogue
        layout = catalogue.layout
        decoder = Decoder(
            layout,
            self._manifest.cache,
            unpack(schedule.data, Schedule).xors(layout),
            layout.fragments_of(self._files),
            [(layout.size_of(file), catalogue.hashes[file]) for file in self._files],
            block_bytes,
            first_xor,
        )
        self._workspace = self._storage.prepare(self._names, decoder.sizes, decoder.spool_bytes)
        return decoder, self._workspace

    def take(self, index: int) -> list[str]:
        self._workspace.publish(index)
        return [self._names[index]]

    def end(self, problem: Exception | None) -> RoundFailure | None:
        if problem is None:
            return None
        why = explain(problem)
        if isinstance(problem, Unsolvable):
            catalogue, fragment = self._manifest.catalogue, problem.fragments[0]
            file = int(catalogue.layout.files_of(ints([fragment]))[0])
            index, name = fragment - catalogue.layout.first[file], catalogue.names[file]
            why = f"the delivery does not give it fragment {index} of {name}"
        if isinstance(problem, WrongHash):
            why = problem.explain(self._names[problem.index])
        if suspect := isinstance(problem, WrongHash | DamagedCache):
            # Nothing tells a bad cache from bad frames, and placing anew cures the first.
            self._storage.discard(why)
        return RoundFailure(why, retry=suspect or isinstance(problem, Malformed))
