"""The corners at which a band of files could be coded, with the bytes that each would send.

An estimate is the corner's floor or formula on the forecast, which takes milliseconds for them all.
A trial plans forecast rounds for real, and so shows how far above its estimate a corner lies.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from codedcast.common.arrays import Floats, Ints
from codedcast.protocol.xors import XorList
from codedcast.schemes import packed, pda, tian_chen
from codedcast.schemes.auto.forecast import Forecast, Requests
from codedcast.schemes.shared import corners
from codedcast.schemes.shared.corners import Corner
from codedcast.schemes.shared.parts import Grouped
from codedcast.schemes.yu import Yu

# What a round's schedule spends on naming an XOR.
XOR_HEADER_BYTES, MEMBER_HEADER_BYTES = 1, 4
PLAIN_HEADER_BYTES = XOR_HEADER_BYTES + MEMBER_HEADER_BYTES

GROUP_COUNTS = (3, 6, 10, 16)
MOST_UNGROUPED_CELLS = 64
MOST_PACKED_FRAGMENTS = 20_000
MOST_PACKED_PACKETS = 2_500
"""In a round at α=1. Beyond that, packing takes seconds."""
MOST_FILES_IN_CODED_CACHES = 100
MOST_CACHED_XORS = 6_000_000
"""In all cells together."""
MOST_MEMBERS = 400_000
"""In a delivery by `yu` or `pda`."""

TRIAL_STEPS = 600_000
"""A step is about a quarter of a microsecond's work. Counting them keeps the choice repeatable."""


@dataclass(frozen=True, eq=False)
class Option:
    """A corner on one band. The arrays give each forecast round's estimate."""

    corner: Corner
    payload_bytes: Floats
    header_bytes: Floats
    steps: tuple[int, int] = (0, 0)
    """What a delivery costs to plan: for each round, and for each member of an XOR."""
    stand_in: Option | None = None
    """The same caches with a quicker delivery, for a trial that needs many rounds."""


class Estimator:
    def __init__(self, forecast: Forecast) -> None:
        self._forecast = forecast
        cells = forecast.cells
        counts = [groups for groups in GROUP_COUNTS if 2 * groups <= cells]
        counts += [cells] if cells <= MOST_UNGROUPED_CELLS else []
        self._requests = {groups: forecast.pooled(groups) for groups in counts}

    def options(self, ranks: Ints) -> list[Option]:
        """The first is the band with no cache, and the second the band stored whole."""
        forecast = self._forecast
        inside = np.zeros(len(forecast.files), dtype=np.bool_)
        inside[ranks] = True
        coded: list[Option] = []
        for groups, requests in self._requests.items():
            asked = requests.where(inside[requests.rank])
            new_bytes, new_files = _new_in_greedy_order(forecast, asked, groups)
            counts = np.bincount(asked.round, minlength=forecast.rounds)
            yu = {
                copies: option
                for copies, option in _yu_options(len(ranks), new_bytes, new_files, counts).items()
                if len(ranks) * comb(groups - 1, copies - 1) * forecast.cells <= MOST_CACHED_XORS
            }
            options = _packed_options(len(ranks), new_bytes, new_files)
            if options and 1 in yu:
                # t=1 and α=1 are the same caches, and packing serves them better.
                options[0] = replace(options[0], stand_in=yu.pop(1))
            options += yu.values()
            coded += [_for_cells(option, groups, forecast.cells) for option in options]
        asked = forecast.requests.where(inside[forecast.requests.rank])
        plain_bytes = new_bytes.sum(1)
        coded += _pda_options(forecast, asked, len(ranks), plain_bytes)
        coded += _tian_chen_options(forecast, asked, ranks)
        nothing = np.zeros(forecast.rounds)
        return [
            Option(corners.NOTHING, plain_bytes, PLAIN_HEADER_BYTES * new_files.sum(1)),
            Option(corners.EVERYTHING, nothing, nothing),
            *coded,
        ]

    def trial(self, option: Option, ranks: Ints) -> tuple[float, float]:
        """Real over estimated bytes, of payloads and of headers, in the rounds that steps allow."""
        sizes = self._forecast.sizes[ranks]
        # With uneven sizes rounds differ widely, and a few of them would mislead.
        tried = option.stand_in if option.stand_in and sizes.max() > 1.1 * sizes.min() else option
        fragments = tried.corner.fragments
        # Scaled up, so that no byte is lost to rounding: the search counts that apart.
        placement = tried.corner.place((sizes * fragments).tolist())
        payload_bytes = header_bytes = steps = rounds = 0
        while steps < TRIAL_STEPS and rounds < self._forecast.rounds:
            xors = placement.deliver(self._forecast.demand(rounds, ranks)).xors
            payload_bytes += xors.total_bytes(placement.layout) // fragments
            header_bytes += schedule_bytes(xors)
            steps += tried.steps[0] + tried.steps[1] * len(xors.members)
            rounds += 1
        return (
            (1 + payload_bytes) / (1 + float(option.payload_bytes[:rounds].sum())),
            (1 + header_bytes) / (1 + float(option.header_bytes[:rounds].sum())),
        )


def schedule_bytes(xors: XorList) -> int:
    return XOR_HEADER_BYTES * len(xors) + MEMBER_HEADER_BYTES * len(xors.members)


def _new_in_greedy_order(forecast: Forecast, asked: Requests, cells: int) -> tuple[Floats, Floats]:
    """Rounds by turns: the bytes and files that are new to the cell with the most new bytes."""
    rounds = forecast.rounds
    new_bytes, new_files = np.zeros((rounds, cells)), np.zeros((rounds, cells))
    items = np.unique(asked.round * len(forecast.files) + asked.rank, return_inverse=True)[1]
    slots = asked.round * cells + asked.cell
    # A byte more, so that empty files get their turn too.
    weights = forecast.sizes[asked.rank] + 1.0
    sent = np.zeros(len(items), dtype=np.bool_)
    for turn in range(cells):
        offers = np.bincount(slots, weights, minlength=rounds * cells)
        winners = np.arange(rounds) * cells + offers.reshape(rounds, cells).argmax(axis=1)
        won = np.zeros(rounds * cells, dtype=np.bool_)
        won[winners] = True
        taken = won[slots]
        new_files[:, turn] = np.bincount(slots[taken] // cells, minlength=rounds)
        new_bytes[:, turn] = offers[winners] - new_files[:, turn]
        sent[items[taken]] = True
        left = np.flatnonzero(~sent[items])
        items, slots, weights = items[left], slots[left], weights[left]
    return new_bytes, new_files


def _yu_options(files: int, new_bytes: Floats, new_files: Floats, asked: Ints) -> dict[int, Option]:
    cells = new_bytes.shape[1]
    options = {}
    per_cell = max(1, round(float(asked.mean()) / cells))
    for copies in corners.plannable_copies(files, cells, per_cell, MOST_MEMBERS):
        corner = corners.copies_corner(Yu, cells, copies)
        lacked = np.array([comb(cells - 1 - turn, copies) for turn in range(cells)], dtype=float)
        xors = new_files @ lacked
        members = np.minimum(xors * (copies + 1), asked * lacked[0])
        options[copies] = Option(
            replace(corner, name=f"by yu {corner.name}"),
            new_bytes @ lacked / corner.fragments,
            XOR_HEADER_BYTES * xors + MEMBER_HEADER_BYTES * members,
            (1_000 + 100 * per_cell * cells + 2 * per_cell**2 * cells, 1),
        )
    return options


def _packed_options(files: int, new_bytes: Floats, new_files: Floats) -> list[Option]:
    cells = new_bytes.shape[1]
    known = np.cumsum(new_files, axis=1).astype(np.int64)
    asked, earlier = known[:, -1], known - new_files.astype(np.int64)
    if asked.mean() * cells > MOST_PACKED_PACKETS:
        return []
    options = []
    alphas = corners.plannable_alphas(files, cells, MOST_PACKED_FRAGMENTS)
    for alpha in alphas if files <= MOST_FILES_IN_CODED_CACHES else alphas[:1]:
        corner = corners.paper_corner(packed.place, files, cells, alpha)
        packets = np.array([comb(count, alpha) for count in range(asked.max() + 1)], dtype=float)
        saved = (packets[asked, None] - packets[earlier]).sum(axis=1)
        xors = asked * corner.fragments - saved
        if alpha == 1:
            payload = new_bytes @ (1 - np.arange(1, cells + 1) / cells)
        else:
            payload = new_bytes.sum(axis=1) * xors / np.maximum(1, asked * corner.fragments)
        option = Option(
            replace(corner, name=f"by packed {corner.name}"),
            payload,
            PLAIN_HEADER_BYTES * xors + MEMBER_HEADER_BYTES * saved,
            (10_000, 100 * cells // alpha**2),
        )
        options.append(option)
    return options


def _pda_options(
    forecast: Forecast, asked: Requests, files: int, plain_bytes: Floats
) -> list[Option]:
    """A layer sends each XOR of the array that has a member from one of its cells."""
    cells, rounds = forecast.cells, forecast.rounds
    per_cell = max(1, round(len(asked.cell) / rounds / cells))
    arrays = pda.plannable_arrays(files, cells, per_cell, MOST_MEMBERS)
    if not arrays or not len(asked.cell):
        return []
    sizes, slots = forecast.sizes[asked.rank], asked.round * cells + asked.cell
    order = np.lexsort((-sizes, slots))
    sizes, slots = sizes[order], slots[order]
    depth = np.arange(len(slots)) - np.searchsorted(slots, slots)
    layers, of_request = np.unique(depth * rounds + slots // cells, return_inverse=True)
    busy = np.bincount(of_request)
    mean_bytes = np.bincount(of_request, sizes) / busy
    options = []
    for yan in arrays:
        lacked, rate = float(1 - yan.share), float(yan.rate)
        if files * yan.fragments * (1 - lacked) * cells > MOST_CACHED_XORS:
            continue
        sent = rate * (1 - (1 - busy / cells) ** (cells * lacked / rate))
        xors, members, payload = (
            np.bincount(layers % rounds, weights, minlength=rounds)
            for weights in (sent, busy * lacked, sent * mean_bytes)
        )
        corner = pda.corner(yan)
        option = Option(
            replace(corner, name=f"by pda {corner.name}"),
            np.minimum(payload, plain_bytes),
            yan.fragments * (XOR_HEADER_BYTES * xors + MEMBER_HEADER_BYTES * members),
            (1_000 + 400 * per_cell, 1),
        )
        options.append(option)
    return options


def _tian_chen_options(forecast: Forecast, asked: Requests, ranks: Ints) -> list[Option]:
    """A band of fewer files than cells. Each file takes one pass, or two if a round is untidy.

    At t=1 the caches are those of `packed` at α=N. The MDS code costs too many headers.
    """
    cells, rounds, files = forecast.cells, forecast.rounds, len(ranks)
    if not 2 <= files <= cells // 2 + 1 or cells > MOST_UNGROUPED_CELLS:
        return []
    slots = asked.round * cells + asked.cell
    columns = np.searchsorted(np.sort(ranks), asked.rank)
    wanted, shared = np.zeros((2, rounds, files))
    wanted[asked.round, columns] = 1
    np.maximum.at(shared, (asked.round, columns), np.bincount(slots)[slots] > 1)
    twice = np.where(wanted.all(axis=1, keepdims=True), shared, wanted)
    requests = np.bincount(asked.round, minlength=rounds)
    options = []
    for shape in tian_chen.plannable_shapes(files, cells):
        if shape.sparse and shape.copies > 1:
            corner = tian_chen.corner(shape)
            once = 1 - shape.copies / cells
            sent = once * (wanted + twice * shape.copies / (cells - 1))
            xors = corner.fragments * sent.sum(axis=1)
            others = (requests - wanted.sum(axis=1)) * once * shape.copies / (cells - 1)
            option = Option(
                replace(corner, name=f"by tian-chen {corner.name}"),
                sent @ forecast.sizes[np.sort(ranks)],
                PLAIN_HEADER_BYTES * xors + MEMBER_HEADER_BYTES * corner.fragments * others,
                (2_000 * files, 2),
            )
            options.append(option)
    return options


def _for_cells(option: Option, groups: int, cells: int) -> Option:
    if groups == cells:
        return option
    corner = replace(
        option.corner,
        name=f"{option.corner.name} for {groups} groups of cells",
        place=lambda sizes: Grouped(option.corner.place(sizes), groups),
    )
    stand_in = option.stand_in and _for_cells(option.stand_in, groups, cells)
    return replace(option, corner=corner, stand_in=stand_in)
