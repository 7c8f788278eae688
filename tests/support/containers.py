"""A Compose project that a test brings up, and of which it leaves nothing behind."""

import json
import os
import secrets
import subprocess
import sys
import time
from functools import cache

import pytest

BASE_IMAGE = os.environ.get("CODEDCAST_BASE_IMAGE", "debian:bookworm-slim")
V2, V1 = ("docker", "compose"), ("docker-compose",)
PATIENCE_S = 240


@cache
def works(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=60).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def require(*tools):
    """The first of the Compose tools that is installed. Skips unless a testbed can be built."""
    if not works("docker", "info"):
        pytest.skip("needs a Docker engine")
    if not works("docker", "image", "inspect", BASE_IMAGE):
        pytest.skip(f"needs the image {BASE_IMAGE}: pull it, or see .ci/base-image")
    for tool in tools:
        if works(*tool, "version"):
            return tool
    pytest.skip(f"needs {' '.join(tools[0])}")


def docker(*arguments):
    done = subprocess.run(["docker", *arguments], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


class Project:
    def __init__(self, tool, folder):
        self.folder, self.name = folder, f"codedcast-test-{secrets.token_hex(4)}"
        self.file = folder / "docker-compose.yml"
        self._command = [*tool, "--project-name", self.name]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.file.exists():
            print(self.compose("logs", "--no-color", "--tail=40", status=None))
            self.compose("down", "--volumes", "--timeout=1", status=None)
            # Without pruning, the layers stay as the next test's build cache.
            if tags := docker("images", f"{self.name}*", "--format={{.Repository}}").split():
                docker("image", "rm", "--no-prune", *tags)

    def write(self, scenario, *flags):
        (self.folder / "scenario.toml").write_text(scenario, encoding="utf-8")
        command = ["compose", self.folder / "scenario.toml", "--out", self.file, *flags]
        subprocess.run([sys.executable, "-m", "codedcast", *command], check=True)

    def compose(self, *arguments, status=0):
        done = subprocess.run(
            [*self._command, *arguments],
            cwd=self.folder,
            env=os.environ | {"COMPOSE_HTTP_TIMEOUT": "300"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert status in (None, done.returncode), done.stdout[-6000:]
        return done.stdout

    def run(self, status=0):
        return self.compose("up", "--build", "--exit-code-from", "server", status=status)

    def container(self, service):
        return docker(
            *("ps", "--all", "--quiet"),
            f"--filter=label=com.docker.compose.project={self.name}",
            f"--filter=label=com.docker.compose.service={service}",
        )

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def wait(self, what, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            running = self.inspect("server")["State"]["Running"]
            assert running or condition(), f"the server ended before {what}"
            assert time.monotonic() < deadline, f"waited in vain for {what}"
            time.sleep(0.2)

    def wait_until_healthy(self, *services):
        def healthy():
            return all(self.inspect(s)["State"]["Health"]["Status"] == "healthy" for s in services)

        self.wait("good health", healthy)

    def metrics(self):
        """The server's, by name and labels. Empty while it does not answer."""
        curl = ["curl", "--silent", "http://127.0.0.1:8080/metrics"]
        command = ["docker", "exec", self.container("server"), *curl]
        lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
        samples = (line.rsplit(" ", 1) for line in lines if line.startswith("codedcast_"))
        return {name.removeprefix("codedcast_server_"): float(value) for name, value in samples}

    def report(self):
        return json.loads((self.folder / "compose-report/report.json").read_text())

    def files(self, service):
        """What a cell has on its volume, by path."""
        copy = self.folder / f"files-of-{service}-{secrets.token_hex(4)}"
        docker("cp", f"{self.container(service)}:/data/files", str(copy))
        found = (path for path in copy.rglob("*") if path.is_file())
        return {str(path.relative_to(copy)): path.read_bytes() for path in found}
