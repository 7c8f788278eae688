"""The same viewers behind codedcast's cells and behind nginx's. Prints Markdown. Needs root.

    uv run python -m benchmarks.video

docs/video.md gives the method. Results are kept in --results, and the table shows all of them.
"""

import argparse
import logging
import os
import platform
import sys
import tempfile
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path

from codedcast.cli.main import execute
from codedcast.common.errors import InputError
from codedcast.common.units import parse_duration, parse_rate
from codedcast.testbed.links import find_tool

from .case import Case
from .figures import label, read_ahead_plot, results_table
from .trials import Trial, Trials

RATE_BPS = 100e6
READ_AHEAD_S = 10.0


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    if not find_tool("nginx"):
        parser.error("nginx is missing. On Debian: apt install nginx-light")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    case = Case(**{field.name: getattr(options, field.name) for field in fields(Case)})
    theirs = [
        Trial("nginx", rate_bps, min_uses=min_uses, lock=options.lock)
        for rate_bps in options.rates
        for min_uses in options.min_uses
        if "nginx" in options.tools
    ]
    ours = [
        Trial(tool, rate_bps, read_ahead_s)
        for tool in options.tools
        for rate_bps in options.rates
        for read_ahead_s in options.read_ahead
        if tool != "nginx"
    ]
    with tempfile.TemporaryDirectory(prefix="codedcast-benchmark-") as library:
        case.write_library(Path(library))
        trials = Trials(case, Path(library), options.results)
        # In turn, or each side would take CPU from the other, and the viewers would stall for it.
        for trial in sorted([*theirs, *ours], key=lambda trial: -trial.rate_bps):
            trials.take(trial)
    _show(trials, options.plot)


def _show(trials: Trials, plot: Path | None) -> None:
    results = trials.kept()
    fastest_bps = max((trial.rate_bps for trial in results), default=0)
    unhindered = {t: result for t, result in results.items() if t.rate_bps == fastest_bps}
    rivals = [result for trial, result in unhindered.items() if trial.tool == "nginx"]
    if not rivals:
        raise InputError(f"{trials.folder} has no run of nginx to compare with. Add it to --tools.")
    nginx = min(rivals, key=lambda result: result.link_bytes)
    print(results_table(results, nginx))
    slowest: dict[Trial, float] = {}
    for trial, result in results.items():
        if result.users.playback and not result.users.playback.stalls:
            kind = replace(trial, rate_bps=0)
            slowest[kind] = min(slowest.get(kind, fastest_bps), trial.rate_bps)
    for kind, rate_bps in slowest.items():
        if any(t.rate_bps < fastest_bps and replace(t, rate_bps=0) == kind for t in results):
            print(f"{label(kind)}: the slowest link with no stall is {rate_bps / 1e6:.3g} Mbit/s.")
    turnovers = nginx.users.miss_bytes / (nginx.cache_bytes * trials.case.cells)
    print(
        f"nginx's misses would fill its caches {turnovers:.1f} times. {os.cpu_count()} cores, "
        f"Linux {platform.release()}, Python {platform.python_version()}."
    )
    if plot:
        plot.write_bytes(read_ahead_plot(unhindered, nginx))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.video",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    for flag, parse, default, text in (
        ("--tools", str, "nginx,adaptive", "nginx, or our schemes; none shows what is kept"),
        ("--rates", parse_rate, f"{RATE_BPS / 1e6:g}Mbit/s", "of the link"),
        ("--read-ahead", parse_duration, f"{READ_AHEAD_S:g}s", "for our schemes"),
        ("--min-uses", int, "1", "nginx's proxy_cache_min_uses"),
    ):
        parser.add_argument(
            flag, type=_each(parse), default=default, help=f"a list: {text} (default: {default})"
        )
    parser.add_argument("--lock", action="store_true", help="set nginx's proxy_cache_lock")
    for field in fields(Case):
        flag = "--" + field.name.replace("_", "-")
        parser.add_argument(flag, type=int, default=field.default, help="(default: %(default)s)")
    parser.add_argument("--results", type=Path, default="out/video-benchmark", metavar="DIR")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw read-ahead against bytes")
    return parser


def _each(parse: Callable[[str], object]) -> Callable[[str], list[object]]:
    def values(text: str) -> list[object]:
        return [parse(word) for word in text.split(",") if word]

    return values


if __name__ == "__main__":
    try:
        execute(main)
    except KeyboardInterrupt:
        sys.exit(130)
