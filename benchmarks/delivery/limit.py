"""A trial of blast.py."""

from dataclasses import replace

from codedcast.testbed.processes import PYTHON

from . import blast
from .rig import Rig, Trial, exit_status, said


def bare_blast(rig: Rig) -> Trial:
    script = (*PYTHON, "-S", blast.__file__)
    readers = [rig.start(f"cell{n}", c, (*script, "read")) for n, c in enumerate(rig.cells, 1)]
    rig.wait(lambda: all(said(reader, "listening") for reader in readers), "the readers")
    datagrams = -(-rig.case.shape.coded_bytes() // (blast.DATAGRAM_BYTES - blast.HEADER_BYTES))
    stopwatch = rig.measure()
    sender = rig.start("server", rig.server, (*script, "send", datagrams))
    rig.wait(lambda: all(exit_status(child) is not None for child in rig.children), "the blast")
    # Python's start is no part of the limit.
    stopwatch = replace(stopwatch, started=float(said(sender, "started")))
    return Trial(stopwatch.stop(lambda: max(float(said(r, "ended")) for r in readers)))
