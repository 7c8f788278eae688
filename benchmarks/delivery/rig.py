"""The machines of one trial, and the one way in which every tool is measured on them."""

import os
import re
import select
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from codedcast.common.errors import RunError
from codedcast.reports.kernel import Counters
from codedcast.testbed import links, namespaces
from codedcast.testbed.meter import read_counters
from codedcast.testbed.namespaces import INTERFACE, Machine
from codedcast.testbed.processes import Child, Processes

from .case import MIB, MTU, Case, Link

# For each process, so that watching costs every tool the same small share of a core.
_SAMPLE_S = 0.008


@dataclass(frozen=True)
class Usage:
    """What a stretch of a trial cost."""

    seconds: float
    counters: Counters
    cpu_seconds: dict[str, float]
    """By process."""
    peak_bytes: int
    """The most memory of its own, not of mapped files, that any one process was seen to hold."""


@dataclass(frozen=True)
class Trial:
    delivery: Usage
    placement: Usage | None = None


@dataclass
class Rig:
    case: Case
    link: Link
    broker: Machine
    server: Machine
    cells: list[Machine]
    processes: Processes
    timeout_s: float
    children: list[Child] = field(default_factory=list)
    peak_bytes: int = 0

    def start(
        self,
        name: str,
        machine: Machine,
        command: Sequence[object],
        environment: Mapping[str, str] = {},
    ) -> Child:
        words = (*machine.prefix, *map(str, command))
        self.children.append(self.processes.start(name, words, environment=environment))
        return self.children[-1]

    def folders(self) -> list[Path]:
        """An empty folder for each cell."""
        folders = [self.processes.scratch / f"cell{n + 1}" for n in range(len(self.cells))]
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
        return folders

    def wait(self, condition: Callable[[], object], what: str) -> None:
        """Wait, and meanwhile watch the processes' memory and their health."""
        deadline = time.monotonic() + self.timeout_s
        while True:
            for child in self.children:
                self.peak_bytes = max(self.peak_bytes, memory_bytes(child.pid, "RssAnon"))
                if exit_status(child):
                    raise RunError(f"{child.name} {child.cause_of_death()}")
            if condition():
                return
            if time.monotonic() > deadline:
                raise RunError(f"waited {self.timeout_s:.0f} s in vain for {what}")
            self._pause()

    def _pause(self) -> None:
        """Until the next sample, or until a process ends and so makes way for the next."""
        running = [os.pidfd_open(c.pid) for c in self.children if exit_status(c) is None]
        try:
            select.select(running, [], [], _SAMPLE_S * len(running))
        finally:
            for descriptor in running:
                os.close(descriptor)

    def measure(self) -> "Stopwatch":
        # Writing out the library, or an earlier phase's files, is no part of what follows.
        os.sync()
        self._warm_memory()
        self.peak_bytes = 0
        return Stopwatch(self, read_counters(self.server.prefix), self.cpu_seconds(), time.time())

    def _warm_memory(self) -> None:
        """Write and drop twice as many bytes as the cells' files hold.

        A virtual machine may give free memory back to its host within seconds, and a file then
        takes many times as long to write. Which tool paid that would depend on their order.
        Just as many would not do: the kernel does not hand out the very same pages again.
        """
        size = 2 * sum(map(len, self.case.wanted)) * self.case.shape.file_bytes
        block = bytes(MIB)
        with tempfile.TemporaryFile(dir=self.processes.scratch) as file:
            for _ in range(size // MIB):
                file.write(block)

    def cpu_seconds(self) -> dict[str, float]:
        return {child.name: _cpu_seconds(child.pid) for child in self.children}


@dataclass(frozen=True)
class Stopwatch:
    rig: Rig
    counters: Counters
    cpu_seconds: dict[str, float]
    started: float

    def stop(self, ended: Callable[[], float]) -> Usage:
        """`ended` gives the time of the last file. It is asked last, as it may be slow."""
        cpu = {n: s - self.cpu_seconds.get(n, 0) for n, s in self.rig.cpu_seconds().items()}
        counters = read_counters(self.rig.server.prefix) - self.counters
        return Usage(ended() - self.started, counters, cpu, self.rig.peak_bytes)


@contextmanager
def rig(case: Case, link: Link) -> Iterator[Rig]:
    # Time to send the whole library at 50 Mbit/s, and for every process to load.
    timeout_s = case.shape.files * case.shape.file_bytes * 8 / 50e6 + 100 + 5 * case.shape.cells
    with namespaces.switch(MTU) as switch, Processes() as processes:
        broker, server = switch.add(), switch.add()
        links.apply(links.server_link(INTERFACE, rate_bps=link.rate_bps, mtu=MTU), server.prefix)
        cells = [switch.add() for _ in case.wanted]
        # The peers' control messages are UDP and get lost, so codedcast's TCP must be too.
        downlink = links.cell_link(INTERFACE, rate_bps=None, mtu=MTU, loss=link.loss, lose_tcp=True)
        for cell in cells:
            links.apply(downlink, cell.prefix)
        yield Rig(case, link, broker, server, cells, processes, timeout_s)


def exit_status(child: Child) -> int | None:
    """None while it runs. It is left unreaped, so that its CPU time can still be read."""
    result = os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    return None if result is None else result.si_status


def said(child: Child, words: str) -> str:
    """The rest of the line of its log that starts with `words`, or "" while there is none."""
    found = re.search(rf"^{words} (.+)\n", child.log.read_text(errors="replace"), re.MULTILINE)
    return found[1] if found else ""


def state(child: Child) -> str:
    """As `ps` shows it: "S" while it waits, "T" when it is stopped."""
    return _stat(child.pid)[0]


def memory_bytes(pid: int, kind: str) -> int:
    with suppress(OSError):
        if found := re.search(rf"{kind}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) * 1024
    return 0


def _cpu_seconds(pid: int) -> float:
    user, system = _stat(pid)[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _stat(pid: int) -> list[str]:
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
