"""Runs the commands of docs/hosts.md, with a namespace and a folder for each host."""

import json
import os
import random
import re
import shutil
import subprocess
import sys
import time
from itertools import count
from pathlib import Path

import pytest

from codedcast.testbed import links
from codedcast.testbed.namespaces import switch
from codedcast.testbed.processes import Processes
from support import needs
from support.machines import NEEDS

pytestmark = [*NEEDS, needs.programs("mosquitto", "mosquitto_passwd", "curl", "openssl")]

PAGE = (needs.CHECKOUT / "docs/hosts.md").read_text()
BLOCKS = dict(re.findall(r"```sh\n# (.+?)\n(.*?)```", PAGE, re.DOTALL))
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
CUT_OFF = (
    "nft",
    "add table ip t; add chain ip t c { type filter hook prerouting priority 0; }; "
    "add rule ip t c ip daddr 224.0.0.0/4 drop",
)


@pytest.mark.parametrize(
    ("server_block", "deaf", "transports"),
    [
        ("on the server", False, ["udp", "udp"]),
        ("on the server", True, ["udp", "mqtt"]),
        ("on the server, without multicast", True, ["mqtt", "mqtt"]),
    ],
    ids=["multicast", "south falls back", "all over mqtt"],
)
def test_the_page_gets_a_file_to_users_on_two_hosts(tmp_path, server_block, deaf, transports):
    secrets = tmp_path / "secrets"
    secrets.mkdir()
    subprocess.run(["sh", "-ec", BLOCKS["anywhere"]], cwd=secrets, check=True)
    for host in ("broker", "server", "north", "south"):
        shutil.copytree(secrets, tmp_path / host)
    videos = tmp_path / "server/videos"
    videos.mkdir()
    for name in ("news.mp4", "film.mp4", "sport.mp4"):
        (videos / name).write_bytes(random.Random(name).randbytes(300_000))

    with switch() as bridge, Processes() as processes:
        machines = {host: bridge.add() for host in ("broker", "server", "north", "south")}
        if deaf:
            links.execute(CUT_OFF, machines["south"].prefix)

        def start(name, host, *titles):
            script = "".join(BLOCKS[title] for title in titles).replace("\\\n", "")
            *lines, last = script.splitlines()
            script = "\n".join(['cd "$0"', *lines, f"exec {last}"])
            command = [*machines[host].prefix, "sh", "-ec", script, str(tmp_path / host)]
            return processes.start(name, command, environment={"PATH": PATH, "no_proxy": "*"})

        shared, cells = "on the server and each cell", ("north", "south")
        server = start("server", "server", shared, server_block)
        services = [server, start("broker", "broker", "on the broker's host")]
        services += [start(cell, cell, shared, f"on the cell {cell}") for cell in cells]

        def wait_for_each_cell(metric):
            for attempt in count():
                watch = start(f"{metric}{attempt}", "server", "on the server, to watch")
                watch.process.wait()
                if all(f'{metric}{{cell="{cell}"}} 1' in watch.log.read_text() for cell in cells):
                    return
                assert [(s.name, s.last_words()) for s in services if s.status is not None] == []
                time.sleep(0.3)

        wait_for_each_cell("cell_ready")
        for user in [start(f"user-{cell}", cell, "as a user, on a cell") for cell in cells]:
            assert user.process.wait() == 0, user.log.read_text() + server.log.read_text()
        wait_for_each_cell("cell_files_total")
        server.stop(timeout_s=60)
        assert server.status == 0, server.log.read_text()

    for cell in cells:
        assert (tmp_path / cell / "news.mp4").read_bytes() == (videos / "news.mp4").read_bytes()
    report = json.loads((tmp_path / "server/result/report.json").read_text())
    assert report["ok"]
    assert [report["cells"][cell]["transport"] for cell in cells] == transports
    assert (report["delivery"]["mqtt"]["copies_bytes"] > 0) == ("mqtt" in transports)
    if transports == ["udp", "mqtt"]:
        assert "group" in " ".join(report["cells"]["south"]["warnings"])
