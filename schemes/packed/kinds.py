"""The kinds of group that a demand allows, each as the packets that it needs from each cell."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from itertools import combinations, pairwise
from math import comb
from operator import and_
from typing import NamedTuple

from codedcast.common.bits import bits
from codedcast.schemes.packed.usable_packets import UsablePackets
from codedcast.schemes.shared.groups import Groups
from codedcast.schemes.xu_gong_wang.request_sets import request_sets

MAX_UNIONS = 300
"""All that 8 cells can form, for files of one size."""
MAX_PARITY_SETS = 500
"""All the triples of 15 files."""


class Kind(NamedTuple):
    saving: int
    """For each group, in the units of `UsablePackets.sizes`."""
    needs: tuple[tuple[int, int], ...]
    """In the cells' order: a cell, and a mask of its packets of which it must lend one."""
    files: tuple[int, ...] = ()
    """For a parity group, the files of its strands."""
    learns: tuple[int, ...] = ()
    """For a parity group, the file whose strand each need lets its cell read."""

    @property
    def worth(self) -> float:
        """The saving for each packet."""
        return self.saving / len(self.needs)


def all_kinds(usable: UsablePackets, paper: Mapping[str, Groups]) -> list[Kind]:
    """Those that save the most for each packet come first.

    Where there are too many to list, those that the paper's Algorithms 1 and 2 found fill the gap.
    """
    unions = dict.fromkeys([*_unions(usable), *_paper_unions(usable, paper["IV.2"])])
    sets = dict.fromkeys([*_parity_sets(usable), *_paper_sets(usable, paper["IV.1"])])
    kinds = [*equal_kinds(usable, unions), *parity_kinds(usable, sets)]
    useful = [kind for kind in kinds if kind.saving > 0 and all(need for _, need in kind.needs)]
    return sorted(useful, key=lambda kind: -kind.worth)


def equal_kinds(usable: UsablePackets, unions: Iterable[tuple[int, int]]) -> Iterator[Kind]:
    """Each cell of a set keeps a fragment that only the set wants. The shortest one is saved."""
    for cells, size in unions:
        members = list(bits(cells))
        holding = usable.holding_within(cells, size)
        allowed = 0
        # Each step admits more wasteful packets, up to where the group would save nothing.
        for waste in (0, size // (8 * len(members)), (size - 1) // len(members)):
            need = holding & usable.wasting_at_most(waste)
            if need != allowed:
                allowed = need
                expected_waste = usable.waste[need.bit_length() - 1] * len(members) // 2
                yield Kind(size - expected_waste, tuple((cell, need) for cell in members))


def parity_kinds(usable: UsablePackets, sets: Iterable[tuple[int, ...]]) -> Iterator[Kind]:
    """k+1 strands that XOR to a known value, so that any k of them tell the last."""
    fitting = usable.wasting_at_most(0)
    holding = {file: rows & fitting for file, rows in usable.holding.items()}
    rank = {file: position for position, file in enumerate(usable.requesters)}
    requesters = {file: list(bits(cells)) for file, cells in usable.requesters.items()}
    for files in sets:
        k = len(files) - 1
        ordered = sorted(files, key=rank.__getitem__)
        wanted: dict[int, list[int]] = {}
        tells = {}
        for file in ordered:
            tells[file] = holding[file] | reduce(and_, [holding[n] for n in files if n != file])
            for cell in requesters[file]:
                wanted.setdefault(cell, []).append(file)
        # A cell that wants k strands may read any k, and the first are those in most packets.
        reads = [
            (cell, file)
            for cell in sorted(wanted)
            for file in (wanted[cell] if len(wanted[cell]) < k else ordered[:k])
        ]
        sizes = [usable.sizes[file] for file in files]
        yield Kind(
            sum(sizes) - max(sizes),
            tuple([(cell, tells[file]) for cell, file in reads]),
            files,
            tuple([file for _, file in reads]),
        )


def tightened(kind: Kind, counted: list[int]) -> Kind | None:
    """The kind as a plan that meets the floor must use it, if such a plan can.

    There, a group that saves k borrows just k of the packets that the floor counts: those by which
    its first k strands are first read.
    """
    strands = len(kind.files) - 1 if kind.files else 1
    read: set[int] = set()
    needs = []
    for (cell, need), file in zip(kind.needs, kind.learns or [0] * len(kind.needs), strict=True):
        first = len(read) < strands and file not in read
        read.add(file)
        narrow = need & (counted[cell] if first else ~counted[cell])
        if not narrow:
            return None
        needs.append((cell, narrow))
    return Kind(kind.saving, tuple(needs), kind.files, kind.learns)


def _unions(usable: UsablePackets) -> list[tuple[int, int]]:
    """Unions of requester sets, each with a least size for its files.

    Single sets come first, then unions of two, and so on up to a limit. All the cells from some
    point of the floor's order onwards come always: they take up what the others leave.
    """
    singles = list(
        dict.fromkeys((cells, usable.sizes[n]) for n, cells in usable.requesters.items())
    )
    found = sorted(singles, key=lambda single: -single[1] / single[0].bit_count())
    seen = set(found)
    for cells, size in found:
        if len(found) >= MAX_UNIONS:
            break
        for more, other in singles:
            union = (cells | more, min(size, other))
            if union not in seen:
                seen.add(union)
                found.append(union)
    onwards = 0
    for cells, size in reversed(singles):
        onwards |= cells
        found.append((onwards, size))
    return found


def _parity_sets(usable: UsablePackets) -> Iterator[tuple[int, ...]]:
    """Every set of 3 files, then of 4, and so on to α+1, for as long as they are few.

    If even the triples are too many, Algorithm 1 picks some.
    """
    room = MAX_PARITY_SETS
    for count in range(3, usable.alpha + 2):
        room -= comb(len(usable.requesters), count)
        if room < 0:
            if count == 3 and usable.alpha > 2:
                yield from request_sets(usable.requesters, 2)
            return
        yield from combinations(sorted(usable.requesters), count)


def _paper_unions(usable: UsablePackets, paper: Groups) -> Iterator[tuple[int, int]]:
    """The cells of each of these equal groups, and the size of its smallest file."""
    position = {cell: i for i, cell in enumerate(usable.cells)}
    cells = [1 << position[cell] for cell in (paper.strands.members % usable.all_cells).tolist()]
    sizes = [usable.sizes[n] for n in usable.layout.files_of(paper.strands.members).tolist()]
    for start, end in pairwise(paper.strands.starts.tolist()):
        yield sum(cells[start:end]), min(sizes[start:end])


def _paper_sets(usable: UsablePackets, paper: Groups) -> list[tuple[int, ...]]:
    """The files of each of these parity groups."""
    files = usable.layout.files_of(paper.strands.members[paper.strands.starts[:-1]])
    return [tuple(row) for row in files.reshape(-1, usable.alpha + 1).tolist()]
