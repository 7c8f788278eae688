import json
import os
import pty
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from support.runs import (
    PATIENCE_S,
    codedcast,
    is_alive,
    scenario_file,
    started,
    wait_until,
)


def test_the_demo_prints_its_table_and_leaves_its_files(tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit('the working directory was imported')")
    done = codedcast("run", cwd=tmp_path, PYTHONSAFEPATH=1)
    assert done.returncode == 0, done.stderr
    (out,) = (tmp_path / "out").iterdir()
    report = json.loads((out / "report.json").read_text())
    for label, count in {
        "plain unicast": report["delivery"]["requested_bytes"],
        "plain multicast": report["delivery"]["distinct_bytes"],
        "plan": report["delivery"]["coded_bytes"],
        "measured": report["delivery"]["link_bytes"],
        "  control": report["delivery"]["control_bytes"],
        "placement": report["placement"]["bytes"],
    }.items():
        rows = done.stdout.splitlines()
        assert any(row.startswith(label) and f" {count:,} " in row for row in rows), label
    assert "delivering" in done.stderr and "delivering" not in done.stdout
    assert len(list(out.glob("cells/*/files/*"))) == 7
    assert (out / "report.html").stat().st_size


def test_json_is_one_document_while_a_terminal_shows_the_bar(tmp_path):
    terminal, stderr = pty.openpty()
    scenario = scenario_file(tmp_path, network={"rate": "10 Mbit/s"})
    flags = "--json", "--secure", "--out", tmp_path / "out"
    with (
        ThreadPoolExecutor() as threads,
        started("run", scenario, *flags, stderr=stderr, TERM="xterm") as launcher,
    ):
        os.close(stderr)
        stdout = threads.submit(launcher.stdout.read)
        shown = b""
        with suppress(OSError), os.fdopen(terminal, "rb", buffering=0) as screen:
            while chunk := screen.read(4096):
                shown += chunk
        assert launcher.wait() == 0
    report = json.loads(stdout.result())
    assert report == json.loads((tmp_path / "out/report.json").read_text())
    assert report["setup"]["authenticated"]
    assert b"delivering" in shown and b"KiB" in shown


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_launcher_that_is_stopped_leaves_no_process_and_no_scratch(tmp_path, number):
    scratch, out = tmp_path / "scratch", tmp_path / "out"
    scratch.mkdir()
    scenario = scenario_file(tmp_path, network={"rate": "200 kbit/s"})
    with started("run", scenario, "--out", out, TMPDIR=scratch) as launcher:
        assert "delivering\n" in iter(launcher.stderr.readline, "")
        family = psutil.Process(launcher.pid).children(recursive=True)
        assert len(family) >= 5 and any(scratch.iterdir())
        # As a terminal sends Ctrl-C: to the whole foreground group.
        os.killpg(launcher.pid, number)
        stdout, stderr = launcher.communicate(timeout=PATIENCE_S)
    if number == signal.SIGKILL:
        wait_until(lambda: not any(scratch.iterdir()), "the scratch folder is gone")
    else:
        assert launcher.returncode == 1 and "Traceback" not in stderr
        assert "FAILED: interrupted" in stdout
        report = json.loads((out / "report.json").read_text())
        assert report["interrupted"] and not report["ok"] and report["placement"]["bytes"]
    assert not any(map(is_alive, family))
    assert not any(scratch.iterdir())


def test_bad_input_gets_one_message_and_status_2_and_leaves_nothing(tmp_path):
    scenario_file(tmp_path, cache={"alhpa": 2})
    done = codedcast("run", "scenario.toml", "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: scenario.toml: cache.alhpa") and '"alpha"' in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["scenario.toml"]
