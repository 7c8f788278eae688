"""Sections III-A to III-E, one function a stage.

To *keep* a fragment is to send the other α−1 of its packet plainly, so that the packet's cell can
read the kept one. Kept fragments are held as one array for each cell. Where the paper says "all M
cells", these stages take all the cells that ask for something.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from codedcast.common.arrays import Ints, Mask, ints, starts_of
from codedcast.common.bits import bits
from codedcast.protocol.xors import Layout, XorList
from codedcast.schemes.shared.groups import NO_GROUPS, Groups, plain, strands_by
from codedcast.schemes.shared.masks import requested_in
from codedcast.schemes.shared.prefetching import Packets
from codedcast.schemes.xu_gong_wang.packet_groups import packet_groups
from codedcast.schemes.xu_gong_wang.request_sets import request_sets

Kept = list[Ints]


@dataclass(frozen=True, eq=False)
class Stage:
    name: str
    plain: Ints = field(default_factory=lambda: ints([]))
    groups: Groups = NO_GROUPS
    notes: tuple[str, ...] = ()

    def xors(self, layout: Layout) -> XorList:
        return XorList.join([plain(self.plain), self.groups.xors(layout)])


def all_stages(packets: Packets) -> list[Stage]:
    """Each stage passes on what it could not group."""
    local_files = packets.wants[:, packets.sets].sum(axis=2)
    i = type_i(packets)
    ii_1, kept_ii = type_ii_step_1(packets, local_files == 1)
    ii_2, kept_ii = type_ii_step_2(packets, kept_ii)
    iii_1, kept_iii = type_iii_step_1(packets, local_files > 1)
    iii_2, kept_iii = type_iii_step_2(packets, kept_iii)
    iv_1, left = type_iv_step_1(packets, local_files == 0)
    iv_2, left = type_iv_step_2(packets, left)
    iv_3, kept_iv = type_iv_step_3(packets, left)
    kept = [np.concatenate(parts) for parts in zip(kept_ii, kept_iii, kept_iv, strict=True)]
    last_1, kept = last_step_1(packets, kept)
    return [i, ii_1, ii_2, iii_1, iii_2, iv_1, iv_2, iv_3, last_1, last_step_2(kept)]


def type_i(packets: Packets) -> Stage:
    """III-A: a packet with a file that nobody asks for is of no use. Send the rest plainly."""
    cells = len(packets.wants)
    unsent = np.repeat(requested_in(packets.wants), np.diff(packets.layout.first))
    unsent.reshape(-1, cells)[packets.first_cache // cells] = False
    return Stage("I", ints(np.flatnonzero(unsent)))


def type_ii_step_1(packets: Packets, chosen: Mask) -> tuple[Stage, Kept]:
    """III-B, step 1: keep the one local fragment."""
    sent, kept = _keep_least_requested(packets, chosen, among=packets.wants)
    return Stage("II.1", sent), kept


def type_ii_step_2(packets: Packets, kept: Kept) -> tuple[Stage, Kept]:
    """III-B, step 2: for each file, groups with one kept fragment from each cell of M(n)."""
    kept = [np.sort(fragments) for fragments in kept]
    first = packets.layout.first
    tables = []
    for file, cells in packets.requesters.items():
        bounds = first[file : file + 2]
        columns = [kept[cell][slice(*kept[cell].searchsorted(bounds))] for cell in bits(cells)]
        tables.append(_side_by_side(columns))
    groups = Groups.equal(tables)
    return Stage("II.2", groups=groups), _without(packets, kept, groups)


def type_iii_step_1(packets: Packets, chosen: Mask) -> tuple[Stage, Kept]:
    """III-C, step 1: keep the least requested local fragment, for good if nobody else wants it."""
    sent, kept = _keep_least_requested(packets, chosen, among=packets.wants)
    shared = packets.requester_counts > 1
    every = np.concatenate(kept)
    alone = Groups.equal([every[~shared[packets.layout.files_of(every)], None]])
    return Stage("III.1", sent, alone), _without(packets, kept, alone)


def type_iii_step_2(packets: Packets, kept: Kept) -> tuple[Stage, Kept]:
    """III-C, step 2: groups across all cells."""
    groups = _across_all_cells(packets, kept)
    return Stage("III.2", groups=groups), _without(packets, kept, groups)


def type_iv_step_1(packets: Packets, chosen: Mask) -> tuple[Stage, Mask]:
    """III-D, step 1: a parity group for each request set V, of the packets (m, V∖{r})."""
    found = request_sets(packets.requesters, packets.alpha)
    if not found:
        return Stage("IV.1"), chosen
    row_of = {tuple(files): row for row, files in enumerate(packets.sets.tolist())}
    requesters = {file: list(bits(cells)) for file, cells in packets.requesters.items()}
    lent = [
        (number, cell, row_of[files[:i] + files[i + 1 :]])
        for number, files in enumerate(found)
        for i, file in enumerate(files)
        for cell in requesters[file]
    ]
    numbers, cells, rows = ints(lent).T
    strand = (numbers[:, None] * packets.wants.shape[1] + packets.sets[rows]).reshape(-1)
    fragments = (packets.first_cache[rows] + cells[:, None]).reshape(-1)
    left = chosen.copy()
    left[cells, rows] = False
    groups = Groups(strands_by(strand, fragments), np.full(len(found), packets.alpha + 1))
    return Stage("IV.1", groups=groups), left


def type_iv_step_2(packets: Packets, chosen: Mask) -> tuple[Stage, Mask]:
    """III-D, step 2: groups among cells that each keep a fragment which no outsider wants."""
    found, notes = packet_groups(packets, chosen)
    cells, rows, files = ints([packet for group in found for packet in group]).reshape(-1, 3).T
    fragments = packets.first_cache[rows] + cells[:, None]
    keep = packets.sets[rows] == files[:, None]
    groups = Groups(XorList(starts_of([len(group) for group in found]), fragments[keep]))
    left = chosen.copy()
    left[cells, rows] = False
    return Stage("IV.2", fragments[~keep], groups, notes), left


def type_iv_step_3(packets: Packets, chosen: Mask) -> tuple[Stage, Kept]:
    """III-D, step 3: keep the least requested fragment."""
    sent, kept = _keep_least_requested(packets, chosen, among=np.ones_like(packets.wants))
    return Stage("IV.3", sent), kept


def last_step_1(packets: Packets, kept: Kept) -> tuple[Stage, Kept]:
    """III-E, step 1: Δ groups across all cells."""
    groups = _across_all_cells(packets, kept)
    return Stage("last.1", groups=groups), _without(packets, kept, groups)


def last_step_2(kept: Kept) -> Stage:
    """III-E, step 2: the rest, plainly."""
    return Stage("last.2", np.concatenate(kept))


def _keep_least_requested(packets: Packets, chosen: Mask, among: Mask) -> tuple[Ints, Kept]:
    """What goes out plainly and what is kept. Of equals, the first file is kept."""
    cells, rows = np.nonzero(chosen)
    files = packets.sets[rows]
    counts = np.where(among[cells[:, None], files], packets.requester_counts[files], len(among) + 1)
    keep = counts.argmin(axis=1)[:, None] == np.arange(packets.alpha)
    fragments = packets.first_cache[rows] + cells[:, None]
    return fragments[~keep], np.split(fragments[keep], np.cumsum(chosen.sum(axis=1))[:-1])


def _across_all_cells(packets: Packets, kept: Kept) -> Groups:
    columns = [kept[cell] for cell in packets.active]
    return Groups.equal([_side_by_side(columns)] if columns else [])


def _side_by_side(columns: list[Ints]) -> Ints:
    """As many rows as the shortest column allows."""
    count = min(map(len, columns))
    return np.stack([column[:count] for column in columns], axis=1)


def _without(packets: Packets, kept: Kept, groups: Groups) -> Kept:
    grouped = np.zeros(packets.layout.fragment_count, dtype=np.bool_)
    grouped[groups.strands.members] = True
    return [fragments[~grouped[fragments]] for fragments in kept]
