import os
import signal
import subprocess
import sys

import pandas

from support.studies import write_scenario

SWEEP = [sys.executable, "-m", "codedcast", "sweep", "scenario.toml", "--out", "out"]


def test_ctrl_c_keeps_the_work_and_the_same_command_finishes_it(tmp_path):
    write_scenario(tmp_path)
    command = [*SWEEP, "--vary", "delivery.scheme=multicast,yu", "--vary", "cache.alpha=1,2,9"]
    options = {"cwd": tmp_path, "text": True, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--repeats", "500"], process_group=0, **options) as first:
        assert first.stderr.readline() == "Repeats: 0 of 3,000\n"
        assert first.stderr.readline() == "Repeats: 300 of 3,000\n"
        os.killpg(first.pid, signal.SIGINT)
        rest = first.stderr.read()
    assert first.returncode == 1 and "Traceback" not in rest
    assert rest.endswith("error: Interrupted. The same command goes on from here.\n")

    second = subprocess.run([*command, "--repeats", "5"], stdout=subprocess.PIPE, **options)
    assert "Resumed: 5 of 30" in second.stderr
    assert second.returncode == 1 and "2 of 6 points failed" in second.stdout
    assert pandas.read_csv(tmp_path / "out/sweep.csv")["repeats"].tolist() == [5, 5, 0] * 2
    names = {path.name for path in (tmp_path / "out").glob("sweep.*")}
    assert names == {f"sweep.{ending}" for ending in ("csv", "html", "png", "pdf", "jsonl")}


def test_bad_input_gets_one_line_and_status_2(tmp_path):
    write_scenario(tmp_path)
    command = [*SWEEP, "--vary", "cache.alpha=4..1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: --vary cache.alpha=4..1: the range ends before")
    assert done.stderr.count("\n") == 1
