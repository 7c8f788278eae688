"""How long a request log takes to become a library and rounds, and how much memory.

Run `uv run python benchmarks/logs.py`. Each case loads a tenth of the lines and then all of them,
in a fresh process each. Beside them stands a loop that only splits each line at its spaces.
"""

import argparse
import gzip
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random

from codedcast.scenarios.experiment import resolve
from codedcast.scenarios.load import from_mapping

Line = Callable[[datetime, int, int, int], str]
"""From a time, a client, an object and its size."""

START = datetime(2024, 3, 1, tzinfo=UTC)


def _combined(at: datetime, client: int, item: int, size: int) -> str:
    return (
        f"10.0.{client >> 8}.{client & 255} - - [{at:%d/%b/%Y:%H:%M:%S} +0000] "
        f'"GET /media/{item % 97}/clip-{item}.mp4?from={client} HTTP/1.1" 200 {size} '
        '"https://example.org/" "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Firefox/128.0"'
    )


def _csv(at: datetime, client: int, item: int, size: int) -> str:
    return f"{at.isoformat(timespec='milliseconds')},c{client},GET,/clip-{item}.mp4,200,{size}"


def _time_id_size(at: datetime, client: int, item: int, size: int) -> str:
    return f"{int(at.timestamp())} {item} {size}"


CASES: dict[str, tuple[str, Line]] = {
    "combined.log": ("", _combined),
    "combined.log.gz": ("", _combined),
    "iso-times.csv": ("time,client,method,url,status,bytes\n", _csv),
    "time-id-size.txt": ("", _time_id_size),
    "ids.txt": ("", lambda at, client, item, size: str(item)),
    "all-distinct.txt": ("", _time_id_size),
}


def write_log(path: Path, lines: int) -> None:
    """Twelve requests a second from up to 50,000 clients, for objects of Zipf popularity."""
    header, line = CASES[path.name]
    random = Random(1)
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(path, "wt") as file:
        file.write(header)
        for number in range(lines):
            item = number if "distinct" in path.name else int((lines / 5) ** random.random())
            at = START + timedelta(seconds=number / 12 + random.random())
            file.write(line(at, random.randrange(50_000), item, 1000 + item * 7919 % 10**6) + "\n")


def load_log(path: Path) -> tuple[float, float, int]:
    """CPU seconds, peak MiB and the library's files."""
    scenario = from_mapping({"workload": {"cells": 6, "trace": path.name}}, path.parent)
    started = time.process_time()
    files = len(resolve(scenario).listing.names)
    cpu_s = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return cpu_s, peak / (1 << (20 if sys.platform == "darwin" else 10)), files


def split_only_s(path: Path) -> float:
    opener = gzip.open if path.suffix == ".gz" else open
    started = time.process_time()
    with opener(path, "rt") as file:
        for line in file:
            line.split()
    return time.process_time() - started


def measure(path: Path, lines: int) -> tuple[float, float, int]:
    write_log(path, lines)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(load_log, path).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=1_000_000)
    parser.add_argument("--case", action="append", choices=list(CASES))
    options = parser.parse_args()
    print(f"{options.lines:,} lines\n")
    print("| log | files | CPU s | peak MiB | × time of a tenth | × time to split |")
    print("|---|---|---|---|---|---|")
    for name in options.case or CASES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            tenth_s, _, _ = measure(path, options.lines // 10)
            cpu_s, peak_mib, files = measure(path, options.lines)
            print(
                f"| {name} | {files:,} | {cpu_s:.1f} | {peak_mib:.0f} | {cpu_s / tenth_s:.1f} "
                f"| {cpu_s / split_only_s(path):.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
