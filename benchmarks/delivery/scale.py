"""Start-up time, many cells, large files and small fragments, all on the unshaped link."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

from codedcast.protocol.errors import RunError

from .case import LINKS, MIB, Case, Shape
from .figures import mebibytes, spread, verdict
from .ours import codedcast
from .rig import Trial, memory_bytes, rig

HEADER = ("case", "target", "measured", "")
Rows = Iterator[tuple[str, str, str, str]]


def start(shape: Shape, repeats: int) -> Rows:
    for title, words, limit_s in (("the demo", "run", 3.0), ("`--help`", "--help", 0.2)):
        seconds = [_time_command(words) for _ in range(repeats + 2)]
        met = median(seconds) <= limit_s
        yield f"{title}, start to finish", f"≤ {limit_s:g} s", f"{spread(seconds)} s", verdict(met)


def cells(shape: Shape, repeats: int) -> Rows:
    crowd = replace(shape, cells=64, file_bytes=MIB)
    with _case(crowd) as case, rig(case, LINKS["unshaped"]) as machines:
        codedcast(machines)
        idle = [child for child in machines.children if child.name.startswith("cell")]
        resident = [memory_bytes(child.pid, "VmRSS") for child in idle]
    title = f"resident memory of each of {len(idle)} cells, idle after a round"
    yield title, "< 60 MiB", f"{mebibytes(resident)} MiB", verdict(max(resident) < 60 * MIB)


def size(shape: Shape, repeats: int) -> Rows:
    small = median(trial.delivery.seconds for trial in _trials(shape, repeats))
    [large] = _trials(replace(shape, file_bytes=10 * shape.file_bytes), 1)
    assert large.placement
    title = f"files of {10 * shape.file_bytes / MIB:g} MiB"
    ratio = large.delivery.seconds / small
    yield (
        f"{title}: time against a tenth of the size",
        "≤ 11 ×",
        f"{ratio:.1f} × ({large.delivery.seconds:.2f} s against {small:.2f} s)",
        verdict(ratio <= 11),
    )
    peak = max(large.placement.peak_bytes, large.delivery.peak_bytes)
    measured = f"{peak / MIB:.0f} MiB"
    yield f"{title}: the largest process", "< 256 MiB", measured, verdict(peak < 256 * MIB)


def fragments(shape: Shape, repeats: int) -> Rows:
    fine = replace(shape, files=30, cells=10, alpha=3, file_bytes=4 * MIB)
    small, large = _trials(fine, repeats), _trials(replace(fine, alpha=1), repeats)
    # The demand is the same, so the files' bytes cancel.
    small_s, large_s = ([trial.delivery.seconds for trial in t] for t in (small, large))
    ratio = median(large_s) / median(small_s)
    yield (
        "N=30, M=10, α=3, 4 MiB files: throughput against α=1",
        "≥ 0.5 ×",
        f"{ratio:.2f} ×: {spread(small_s)} s against {spread(large_s)} s",
        verdict(ratio >= 0.5),
    )
    overhead = [t.delivery.counters.multicast.ip_bytes / fine.coded_bytes() for t in small]
    title = "the same: the kernel's `ip_bytes` against `coded_bytes`"
    yield title, "≤ 1.05 ×", f"{spread(overhead, 4)} ×", verdict(median(overhead) <= 1.05)


CASES: dict[str, Callable[[Shape, int], Rows]] = {
    case.__name__: case for case in (start, cells, size, fragments)
}


@contextmanager
def _case(shape: Shape) -> Iterator[Case]:
    with tempfile.TemporaryDirectory(prefix="codedcast-benchmark-") as folder:
        yield Case.write(shape, Path(folder))


def _trials(shape: Shape, repeats: int) -> list[Trial]:
    trials = []
    with _case(shape) as case:
        for _ in range(repeats):
            with rig(case, LINKS["unshaped"]) as machines:
                trials.append(codedcast(machines))
    return trials


def _time_command(word: str) -> float:
    command = [str(Path(sys.executable).with_name("codedcast")), word]
    with tempfile.TemporaryDirectory(prefix="codedcast-benchmark-") as folder:
        started = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        seconds = time.perf_counter() - started
    if done.returncode:
        raise RunError(f"`codedcast {word}` failed: {done.stderr.strip()}")
    return seconds
