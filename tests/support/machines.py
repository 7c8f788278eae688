"""Plain sockets on the machines of `testbed.namespaces`, and runs across them."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from codedcast.common import network_namespace
from codedcast.testbed.namespaces import INTERFACE
from support import needs

NEEDS = [needs.root, needs.programs("ip", "tc", "nft", "nsenter")]
needs_ipv6 = needs.optional(Path("/proc/sys/net/ipv6").exists(), "IPv6")

GROUP = ("239.77.0.1", 47001)
GROUP6 = ("ff15::77", 47001)
BATCH = 40
CODEDCAST = (sys.executable, "-m", "codedcast")
_UDP_SEGMENT, _UDP_GRO, _SO_RCVBUFFORCE = 103, 104, 33


def socket_on(machine, family=socket.AF_INET, kind=socket.SOCK_DGRAM):
    """A socket stays in the namespace of the thread that made it. Returns the interface too."""

    def make():
        network_namespace.enter(machine.namespace)
        return socket.socket(family, kind), socket.if_nametoindex(INTERFACE)

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(make).result()


def _family(group):
    return socket.AF_INET6 if ":" in group[0] else socket.AF_INET


def listen(machine, group=GROUP):
    listener, index = socket_on(machine, _family(group))
    listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 27)
    listener.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)
    listener.bind(("", group[1]))
    request = socket.inet_pton(_family(group), group[0])
    if _family(group) == socket.AF_INET:
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request + bytes(4))
    else:
        request += index.to_bytes(4, sys.byteorder)
        listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    listener.settimeout(30)
    return listener


def send_batches(machine, datagrams, size=1472, group=GROUP):
    """Numbered datagrams, `BATCH` to a system call."""
    with socket_on(machine, _family(group))[0] as sender:
        sender.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, size)
        for first in range(0, datagrams, BATCH):
            numbers = range(first, min(first + BATCH, datagrams))
            sender.sendto(b"".join(n.to_bytes(4).ljust(size, b"\0") for n in numbers), group)


def hear(listener, sender, size=1472, group=GROUP):
    """The numbers that arrived, a list for each read. Call it after `send_batches`."""
    reads = []
    with listener, socket_on(sender, _family(group))[0] as closer:
        # The end mark takes the same way as the datagrams, and may be lost like them.
        for _ in range(20):
            closer.sendto(b"end", group)
        while (data := listener.recv(1 << 16)) != b"end":
            reads.append([int.from_bytes(data[at : at + 4]) for at in range(0, len(data), size)])
    return reads


def connect(client, server):
    """The two ends of a TCP connection."""
    with socket_on(server, kind=socket.SOCK_STREAM)[0] as listener:
        listener.bind((server.address, 0))
        listener.listen()
        near = socket_on(client, kind=socket.SOCK_STREAM)[0]
        near.settimeout(30)
        near.connect(listener.getsockname())
        return near, listener.accept()[0]


def scenario_text(*, file_size="1 MiB", scheme="packed", network="", cells=("", "", "")):
    """The demo's library and demand. `network` and `cells` are further lines of TOML."""
    requests = ([1, 2, 3], [2, 3], [1, 4])
    tables = [f"[[cells]]\nrequests = {r}\n{more}" for r, more in zip(requests, cells, strict=True)]
    return (
        f'[library]\nfiles = 4\nfile_size = "{file_size}"\n[delivery]\nscheme = "{scheme}"\n'
        f"[network]\n{network}\n" + "\n".join(tables)
    )


def run_in_namespaces(folder, *flags, **scenario):
    """The report and the table of a run that must succeed."""
    folder.mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text(scenario_text(**scenario))
    command = [*CODEDCAST, "run", "scenario.toml", "--network=namespaces", "--out=out", *flags]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        pytest.fail(done.stdout + done.stderr)
    return json.loads((folder / "out/report.json").read_text()), done.stdout
