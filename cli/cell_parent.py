"""Loads the cell's program once, and forks each cell from it. For Linux.

    python -m codedcast.cli.cell_parent FILE

FILE lists the cells in JSON, each as its arguments, its log and its network namespace, if any. It
prints their process ids. The cells start at once, and share the memory that the code takes. None is
reaped before SIGTERM, so until then no other process can get its id, and /proc has its status.
"""

import gc
import json
import os
import signal
import sys
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from setproctitle import getproctitle, setproctitle
from typer.main import get_command

from codedcast.cli import main as cli
from codedcast.common import network_namespace

if TYPE_CHECKING:
    from codedcast.edge.settings import EdgeSettings


def main(file: str) -> None:
    cells = json.loads(Path(file).read_bytes())
    settings = _load([arguments for arguments, _, _ in cells])
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    children = []
    for own, (arguments, log, namespace) in zip(settings, cells, strict=True):
        if not (pid := os.fork()):
            setproctitle(" ".join(["codedcast", *arguments]))
            _be_cell(own, log, namespace)
        children.append(pid)
    print(*children, flush=True)
    signal.sigwait({signal.SIGTERM})
    for pid in children:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def _load(commands: list[list[str]]) -> list["EdgeSettings"]:
    """All that can be done before forking, since a cell copies each page that it touches."""
    cli.prepare()
    command, settings = get_command(cli.application(("edge",))), list["EdgeSettings"]()
    for arguments in commands:
        cli.execute(partial(command, arguments, standalone_mode=False, obj=settings))
    from codedcast.protocol.messages import KINDS
    from codedcast.protocol.packing import prepare
    from codedcast.protocol.updates import ENTRY_KINDS

    prepare((*KINDS, *ENTRY_KINDS))
    getproctitle()
    import_module("encodings.idna")
    if any(each.http for each in settings):
        import_module("codedcast.edge.http_front")
    if any(each.impairment.seed or each.impairment.loss for each in settings):
        import_module("numpy.random")
    # A search for garbage would write to every object.
    gc.freeze()
    return settings


def _be_cell(settings: "EdgeSettings", log: str, namespace: str | None) -> NoReturn:
    from codedcast.edge.service import run_edge

    output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
    os.dup2(output, sys.stdout.fileno())
    os.dup2(output, sys.stderr.fileno())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    try:
        if namespace:
            network_namespace.enter(namespace)
    except OSError as error:
        sys.exit(f"cannot enter the network namespace {namespace}: {error.strerror}")
    cli.execute(partial(run_edge, settings))
    # Python's own ending would write to every object too.
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1])
