"""The worked examples of Xu, Gong and Wang. Files count from 1 here, as they do in the paper."""

from typing import NamedTuple


class Example(NamedTuple):
    files: int
    alpha: int
    requests: list
    fragments_per_file: int
    floor: int
    request_sets: list
    stages: dict | None = None
    transmissions: int | None = None
    gains: tuple | None = None
    """δ and Δ."""

    @property
    def demand(self):
        return [[file - 1 for file in files] for files in self.requests]


EXAMPLES = {
    "type-I": Example(
        files=3,
        alpha=2,
        requests=[[1, 2], [2], [1, 2]],
        fragments_per_file=6,
        floor=11,
        request_sets=[],
        stages={"I": 6, "II.1": 1, "III.1": 2, "last.1": 2},
        transmissions=11,
        gains=(0, 1),
    ),
    "type-II": Example(
        files=4,
        alpha=2,
        requests=[[1, 2, 3], [2, 3], [1, 4]],
        fragments_per_file=9,
        floor=27,
        request_sets=[],
        stages={"II.1": 11, "II.2": 3, "III.1": 5, "IV.3": 2, "last.1": 4, "last.2": 3},
        transmissions=28,
        gains=(0, 2),
    ),
    "type-III": Example(
        files=5,
        alpha=2,
        requests=[[1, 2, 3], [2, 3, 4], [2, 3, 5]],
        fragments_per_file=12,
        floor=39,
        request_sets=[[1, 4, 5]],
        stages={"II.1": 18, "II.2": 8, "III.1": 9, "III.2": 2, "IV.1": 4},
        transmissions=41,
        gains=(2, 0),
    ),
    "type-IV": Example(
        files=5,
        alpha=2,
        requests=[[1, 2, 4], [2, 3], [4, 5]],
        fragments_per_file=12,
        floor=39,
        request_sets=[[1, 3, 5]],
        stages={
            "II.1": 18,
            "II.2": 4,
            "III.1": 5,
            "IV.1": 4,
            "IV.2": 3,
            "IV.3": 2,
            "last.1": 2,
            "last.2": 2,
        },
        transmissions=40,
        gains=(3, 1),
    ),
    "last-stage": Example(
        files=3,
        alpha=2,
        requests=[[1, 2, 3], [2, 3], [1]],
        fragments_per_file=6,
        floor=15,
        request_sets=[],
        stages={"II.1": 4, "III.1": 4, "IV.3": 1, "last.1": 6},
        transmissions=15,
        gains=(0, 3),
    ),
    "one-request-a-cell": Example(
        files=4,
        alpha=2,
        requests=[[1], [1], [2], [3], [4]],
        fragments_per_file=15,
        floor=40,
        request_sets=[[1, 2, 3], [1, 2, 4], [1, 3, 4], [2, 3, 4]],
        stages={"II.1": 15, "II.2": 3, "IV.1": 22},
        transmissions=40,
        gains=(8, 0),
    ),
    "worst-case": Example(
        files=6,
        alpha=3,
        requests=[[1, 2, 4], [3, 5, 6], [1, 2, 4], [3, 5, 6]],
        fragments_per_file=40,
        floor=201,
        request_sets=[],
        stages={"II.1": 72, "II.2": 18, "III.1": 80, "III.2": 30, "IV.2": 11},
        transmissions=211,
        gains=(1, 0),
    ),
    "appendix": Example(
        files=8,
        alpha=3,
        requests=[[1, 2, 3], [2, 4], [2, 3], [3, 5], [6, 7], [8]],
        fragments_per_file=126,
        floor=794,
        request_sets=[
            [1, 4, 5, 6],
            [1, 4, 5, 8],
            [1, 4, 6, 8],
            [1, 5, 6, 8],
            [2, 5, 7, 8],
            [3, 4, 7, 8],
            [4, 5, 6, 8],
        ],
    ),
}
