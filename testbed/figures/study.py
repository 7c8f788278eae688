"""The figures from start to end. Each pass adds curves, and writes every panel again."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from codedcast.testbed import workers
from codedcast.testbed.figures.claims import Verdict, judge
from codedcast.testbed.figures.panels import Case, Panel
from codedcast.testbed.figures.pictures import plot_of
from codedcast.testbed.figures.points import Drawn, Point, paper_point, with_packed, with_wire
from codedcast.testbed.figures.tables import claim_rows, demand_rows, point_rows
from codedcast.testbed.plots import draw
from codedcast.testbed.spreadsheet import to_csv
from codedcast.testbed.study_folder import StudyFolder, claim

_ENDINGS = (".png", ".pdf", ".csv", "-demands.csv")

_Progress = Callable[[str, int, int], None]
_Outcomes = Generator[tuple[object, Point | BaseException], None, None]


def redraw(
    panels: Sequence[Panel],
    out: Path,
    demands: int,
    seed: int,
    *,
    packed: bool,
    wire: bool,
    jobs: int | None,
    progress: _Progress,
) -> list[Verdict]:
    cases = list(dict.fromkeys(case for panel in panels for case in panel.cases))
    names = ["claims.csv", *(f"figure{p.name}{ending}" for p in panels for ending in _ENDINGS)]
    with claim(out, names) as folder:

        def one_pass(what: str, outcomes: _Outcomes) -> dict[Case, Point]:
            points = _gather(outcomes, partial(progress, what), len(cases))
            for done, panel in enumerate(panels, 1):
                _write(folder, _drawn(panel, points))
                progress(f"{what}, drawing", done, len(panels))
            return points

        plan = partial(paper_point, count=demands, seed=seed)
        points = one_pass("The paper's curves", workers.on_cores(plan, cases, jobs))
        verdicts = judge({panel.name: _drawn(panel, points) for panel in panels})
        folder.write("claims.csv", to_csv(list(claim_rows(verdicts))))
        if packed:
            outcomes = workers.on_cores(with_packed, points.values(), jobs)
            points = one_pass("packed and the floor", outcomes)
        if wire:
            one_pass("On the wire", workers.in_turn(with_wire, points.values()))
    return verdicts


def _gather(
    outcomes: _Outcomes, progress: Callable[[int, int], None], total: int
) -> dict[Case, Point]:
    points: dict[Case, Point] = {}
    progress(0, total)
    with closing(outcomes):
        for _, point in outcomes:
            if isinstance(point, BaseException):
                raise point
            points[point.case] = point
            progress(len(points), total)
    return points


def _drawn(panel: Panel, points: Mapping[Case, Point]) -> Drawn:
    return Drawn(panel, tuple(points[case] for case in panel.cases))


def _write(folder: StudyFolder, drawn: Drawn) -> None:
    stem = f"figure{drawn.panel.name}"
    folder.write(f"{stem}.csv", to_csv(list(point_rows(drawn))))
    folder.write(f"{stem}-demands.csv", to_csv(list(demand_rows(drawn))))
    for kind, content in draw(plot_of(drawn), "png", "pdf").items():
        folder.write(f"{stem}.{kind}", content)
