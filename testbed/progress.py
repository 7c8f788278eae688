"""How far a run has come: sent by the server down a pipe, and shown by the launcher."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from codedcast.server.events import Progress


@dataclass(frozen=True)
class Status:
    phase: str
    """Either "placement" or "delivery"."""
    done_bytes: int
    total_bytes: int
    """Of the placement, or of the current round."""
    round: int
    """From 1."""
    rounds: int


class ProgressSender:
    def __init__(self, fd: int) -> None:
        self._fd = fd
        os.set_blocking(fd, False)

    def send(self, event: Progress) -> None:
        status = {key: getattr(event, key) for key in ("phase", "done_bytes", "total_bytes")}
        line = json.dumps(status | {"round": event.step + 1})
        # A launcher that is suspended must not stall the server. Short writes are all or nothing.
        with suppress(OSError):
            os.write(self._fd, line.encode() + b"\n")


def read_statuses(fd: int, rounds: int) -> list[Status] | None:
    """All that waits in the pipe, or None once the server has closed it."""
    # No pipe holds more, so no line is ever cut.
    lines = os.read(fd, 1 << 20).splitlines()
    return [Status(**json.loads(line), rounds=rounds) for line in lines] or None


@contextmanager
def progress_bar() -> Iterator[Callable[[Status], None]]:
    """On stderr: a bar on a terminal, and elsewhere a line a phase and a tenth of the rounds."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return

    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.DownloadColumn(binary_units=True),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda status: bar.update(
            task, description=_label(status), completed=status.done_bytes, total=status.total_bytes
        )


def _progress_lines() -> Callable[[Status], None]:
    shown = set()

    def show(status: Status) -> None:
        stretch = status.phase, (status.round - 1) * 10 // status.rounds
        if stretch not in shown:
            shown.add(stretch)
            print(_label(status), file=sys.stderr)

    return show


def _label(status: Status) -> str:
    if status.phase == "placement":
        return "filling the caches"
    return "delivering" + (f" round {status.round} of {status.rounds}" if status.rounds > 1 else "")
