"""Algorithm 1: sets of α+1 files with disjoint requesters, no two of which need the same packet.

The paper walks through every α+1 cells and the product of their requests. A set first turns up
there at the cells that are its files' first requesters, and a set that is refused once is refused
again. So filing each file under its first requester alone gives the same sets in the same order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from codedcast.common.bits import bits, lowest


def request_sets(requesters: Mapping[int, int], alpha: int) -> list[tuple[int, ...]]:
    """The sets, each sorted, in the order found. `requesters` maps files to cell masks."""
    if alpha == 1:
        # The paper merges this step into the next one here.
        return []
    by_first_cell = defaultdict(list)
    for file in sorted(requesters):
        by_first_cell[lowest(requesters[file])].append((1 << file, requesters[file]))
    columns = [by_first_cell[cell] for cell in sorted(by_first_cell)]

    found = []
    spent: dict[int, int] = {}  # For each α-set of files, the cells whose packet is taken.
    for starts, column in _starts(columns, [((), 0, 0)], alpha):
        for members, files, cells in starts:
            # A column's files share a cell, so at most one of them can complete this start.
            cells |= spent.get(files, 0)
            for last in column:
                if last[1] & cells:
                    continue
                whole = files | last[0]
                for file, asking in members:
                    if spent.get(whole ^ file, 0) & asking:
                        break
                else:
                    for file, asking in (*members, last):
                        spent[whole ^ file] = spent.get(whole ^ file, 0) | asking
                    found.append(tuple(bits(whole)))
                    break
    return found


_File = tuple[int, int]
"""A file's own bit, and its requesters."""
_Start = tuple[tuple[_File, ...], int, int]
"""Files with disjoint requesters, their mask, and the mask of all their requesters."""


def _starts(
    columns: Sequence[list[_File]], starts: list[_Start], missing: int
) -> Iterator[tuple[list[_Start], list[_File]]]:
    """For each α+1 columns in order: the disjoint choices from the first α, and the last column."""
    for i, column in enumerate(columns[: max(0, len(columns) - missing)]):
        if not missing:
            yield starts, column
            continue
        longer = [
            ((*members, (file, asking)), files | file, cells | asking)
            for members, files, cells in starts
            for file, asking in column
            if not cells & asking
        ]
        if longer:
            yield from _starts(columns[i + 1 :], longer, missing - 1)
