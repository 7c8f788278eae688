"""codedcast against udpcast and UFTP, in network namespaces. Prints Markdown. Needs root.

    uv run python -m benchmarks.delivery

docs/performance.md gives the method. Files go to TMPDIR, which needs 16 GiB free.
"""

import argparse
import logging
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable, Collection
from pathlib import Path

from codedcast.cli.main import execute
from codedcast.common.units import parse_size
from codedcast.testbed.links import find_tool

from . import race, scale, search
from .case import LINKS, Case, Shape
from .figures import table
from .peers import PEERS

_PROGRAMS = {"udpcast": "udp-sender", "udpcast-small": "udp-sender", "uftp": "uftp"}


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    # Naming one half of the benchmark leaves out the other.
    racing = options.links or options.tools or options.search
    links = options.links or ([] if options.scale and not racing else list(LINKS))
    cases = options.scale or ([] if racing else list(scale.CASES))
    tools = options.tools or list(race.TOOLS)
    for tool in tools if links else ():
        if tool in _PROGRAMS and not find_tool(_PROGRAMS[tool]):
            parser.error(f"{tool} is missing. On Debian: apt install {tool}")
    if options.repeats is not None and options.repeats < 1:
        parser.error("--repeats: write 1 or more")
    if options.profile:
        options.profile.mkdir(parents=True, exist_ok=True)
    shape = Shape(
        file_bytes=options.file_size, seed=options.seed, receive_buffer_bytes=options.receive_buffer
    )
    logging.basicConfig(level=logging.INFO, format="%(message)s")

    started, load = time.monotonic(), os.getloadavg()[0]
    if links:
        with tempfile.TemporaryDirectory(prefix="codedcast-benchmark-") as folder:
            case = Case.write(shape, Path(folder))
            print(race.describe_demand(case), flush=True)
            (_search if options.search else _race)(case, links, tools, options)
    if cases:
        rows = [row for name in cases for row in scale.CASES[name](shape, options.repeats or 3)]
        print(table(scale.HEADER, rows))
    print(
        f"{os.cpu_count()} cores, Linux {platform.release()}, Python {platform.python_version()}. "
        f"Load {load:.1f} at the start. The run took {time.monotonic() - started:.0f} s."
    )


def _race(case: Case, links: list[str], tools: list[str], options: argparse.Namespace) -> None:
    results = {}
    for link in links:
        results[link] = race.race(case, link, tools, options.repeats, options.profile)
        print(race.link_table(link, results[link]), flush=True)
    if ratios := race.ratios_table(results):
        print(ratios, flush=True)


def _search(case: Case, links: list[str], tools: list[str], options: argparse.Namespace) -> None:
    pairs = [(link, tool) for link in links for tool in tools if tool in PEERS]
    rows = [row for pair in pairs for row in search.search(case, *pair, options.repeats or 1)]
    print(table(search.HEADER, rows))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.delivery",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    for flag, names in (("--links", LINKS), ("--tools", race.TOOLS), ("--scale", scale.CASES)):
        parser.add_argument(flag, type=_some_of(names), help=f"some of {','.join(names)}")
    parser.add_argument("--repeats", type=int, help="runs of each tool (default: 3)")
    parser.add_argument("--file-size", type=parse_size, default="64MiB", metavar="SIZE")
    parser.add_argument("--seed", type=int, default=1, help="draws the demand (default: 1)")
    parser.add_argument(
        "--receive-buffer", type=parse_size, metavar="SIZE", help="for codedcast's cells"
    )
    parser.add_argument("--search", action="store_true", help="try other settings for the peers")
    parser.add_argument(
        "--profile", type=Path, metavar="DIR", help="keep codedcast's logs and cProfile files"
    )
    return parser


def _some_of(names: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        chosen = list(dict.fromkeys(text.split(",")))
        if not set(chosen) <= set(names):
            raise argparse.ArgumentTypeError(f"choose from {','.join(names)}")
        return chosen

    return parse


if __name__ == "__main__":
    try:
        execute(main)
    except KeyboardInterrupt:
        sys.exit(130)
