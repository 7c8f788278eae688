"""A Linux network namespace for each process, on a bridge that has a namespace of its own.

The namespaces have no names. Each lives as long as the launcher's file descriptor for it, or a
process inside it, so the kernel removes all of them however the launcher ends, and the host's
own network never changes.
"""

import errno
import ipaddress
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from codedcast.common import network_namespace
from codedcast.common.errors import InputError
from codedcast.common.settings import Address
from codedcast.scenarios.experiment import Experiment
from codedcast.testbed import links
from codedcast.testbed.network import Host, Network, check_room_on_bridge
from codedcast.testbed.users_script import has_users

INTERFACE = "eth0"
ACCESS_INTERFACE = "access0"

_IPV4 = ipaddress.ip_network("10.77.0.0/16")
_ACCESS_IPV4 = ipaddress.ip_network("10.78.0.0/16")
_IPV6 = ipaddress.ip_network("fd77::/64")
_PACKAGES = {"ip": "iproute2", "tc": "iproute2", "nsenter": "util-linux", "nft": "nftables"}


@dataclass(frozen=True)
class Machine:
    namespace: str
    address: str
    port: str
    """The bridge's end of its link."""

    @property
    def prefix(self) -> tuple[str, ...]:
        """Words that run a command on it."""
        return _enter(self.namespace)


class Switch:
    """A bridge that repeats multicast on every port, as a base station's radio does."""

    def __init__(self, stack: ExitStack, mtu: int, ipv6: bool) -> None:
        self._stack, self._mtu, self._ipv6 = stack, mtu, ipv6
        self._machines = 0
        self.prefix = self._bridge()

    def add(self) -> Machine:
        """A new machine, whose `INTERFACE` is on the bridge."""
        self._machines += 1
        number = self._machines
        namespace, port = self._namespace(self._ipv6), f"port{number}"
        _cable(self.prefix, port, namespace, INTERFACE, self._mtu)
        lines = [
            "ip link set dev lo up",
            f"ip address add {_IPV4[number]}/{_IPV4.prefixlen} broadcast + dev {INTERFACE}",
            f"ip link set dev {INTERFACE} up",
            f"ip route add 224.0.0.0/4 dev {INTERFACE}",
        ]
        if self._ipv6:
            lines.append(f"ip address add {_IPV6[number]}/{_IPV6.prefixlen} dev {INTERFACE} nodad")
        links.apply((tuple(line.split()) for line in lines), _enter(namespace))
        return Machine(namespace, str(_IPV4[number]), port)

    def add_users(self, cells: Sequence[Machine]) -> tuple[tuple[str, ...], list[str]]:
        """A machine that reaches these over a second bridge: its prefix, and their addresses."""
        bridge, users = self._bridge(), self._namespace(ipv6=False)
        addresses = []
        for number, namespace in enumerate((users, *(cell.namespace for cell in cells)), 1):
            _cable(bridge, f"port{number}", namespace, ACCESS_INTERFACE, 1500)
            addresses.append(str(_ACCESS_IPV4[number]))
            lines = (
                f"ip address add {addresses[-1]}/{_ACCESS_IPV4.prefixlen} dev {ACCESS_INTERFACE}",
                f"ip link set dev {ACCESS_INTERFACE} up",
            )
            links.apply((tuple(line.split()) for line in lines), _enter(namespace))
        return _enter(users), addresses[1:]

    def _bridge(self) -> tuple[str, ...]:
        prefix = _enter(self._namespace(ipv6=False))
        links.execute(
            ("ip", "link", "add", "name", "bridge", "up", "type", "bridge", "mcast_snooping", "0"),
            prefix,
        )
        return prefix

    def _namespace(self, ipv6: bool) -> str:
        # A thread moves into the namespace that it makes, so use one that is thrown away.
        with ThreadPoolExecutor(1) as pool:
            descriptor = pool.submit(_unshare, ipv6).result()
        self._stack.callback(os.close, descriptor)
        return f"/proc/{os.getpid()}/fd/{descriptor}"


@contextmanager
def switch(mtu: int = 1500, *, ipv6: bool = False) -> Iterator[Switch]:
    if sys.platform != "linux":
        raise InputError("network namespaces need Linux. Use the default network, or Compose.")
    _require("ip", "tc", "nsenter")
    with ExitStack() as stack:
        yield Switch(stack, mtu, ipv6)


@contextmanager
def network(experiment: Experiment) -> Iterator[Network]:
    """The broker, the server and each cell on a machine of its own, with the scenario's links."""
    scenario = experiment.scenario
    check_room_on_bridge(experiment)
    if any(links.kernel_loss(cell.impairment) for cell in experiment.cells):
        _require("nft")
    group, mtu = scenario.network.group, scenario.network.mtu
    with switch(mtu, ipv6=group is not None and group.is_ipv6) as bridge:
        broker, server = bridge.add(), bridge.add()
        uplink = links.server_link(INTERFACE, rate_bps=scenario.network.rate, mtu=mtu)
        links.apply(uplink, server.prefix)
        machines = [bridge.add() for _ in experiment.cells]
        users: tuple[str, ...] = ()
        addresses = [machine.address for machine in machines]
        if has_users(experiment):
            users, addresses = bridge.add_users(machines)
        cells = {}
        for cell, machine, address in zip(experiment.cells, machines, addresses, strict=True):
            downlink = links.cell_link(
                INTERFACE,
                rate_bps=cell.rate_bps,
                mtu=cell.mtu or mtu,
                loss=links.kernel_loss(cell.impairment),
            )
            links.apply(downlink, machine.prefix)
            cells[cell.name] = Host(machine.prefix, INTERFACE, address, machine.namespace)
        yield Network(
            name="namespaces",
            broker_address=Address(broker.address, 1883),
            broker=Host(broker.prefix, INTERFACE),
            server=Host(server.prefix, INTERFACE, server.address),
            users=Host(users),
            cells=cells,
            kernel_loss=True,
            metered=True,
        )


def _cable(bridge: tuple[str, ...], port: str, namespace: str, interface: str, mtu: int) -> None:
    line = (
        f"ip link add name {port} mtu {mtu} master bridge up type veth "
        f"peer name {interface} mtu {mtu} netns {namespace}"
    )
    links.execute(tuple(line.split()), bridge)


def _require(*tools: str) -> None:
    if missing := [tool for tool in tools if links.find_tool(tool) is None]:
        packages = " ".join(sorted({_PACKAGES[tool] for tool in missing}))
        raise InputError(
            f"network namespaces need {', '.join(missing)}, which this machine lacks. "
            f"On Debian: apt install {packages}"
        )


def _enter(namespace: str) -> tuple[str, ...]:
    return (links.find_tool("nsenter") or "nsenter", f"--net={namespace}")


def _unshare(ipv6: bool) -> int:
    """Move this thread to a new network namespace, and return a descriptor that keeps it."""
    try:
        network_namespace.enter_new()
    except OSError as error:
        if error.errno != errno.EPERM:
            raise InputError(
                f"the kernel makes no further network namespace ({error.strerror}). "
                "See the sysctl user.max_net_namespaces, or use fewer cells."
            ) from None
        raise InputError(
            "network namespaces need the rights CAP_SYS_ADMIN and CAP_NET_ADMIN, which this "
            "process lacks. Run the command with sudo, or without root after `unshare -Urn` "
            "where the system allows user namespaces. A container needs --privileged."
        ) from None
    settings = {
        # Bridged frames would otherwise pass through the IP firewall's hooks, which costs time.
        "bridge/bridge-nf-call-iptables": 0,
        "bridge/bridge-nf-call-ip6tables": 0,
        "ipv6/conf/default/disable_ipv6": int(not ipv6),
        "ipv6/conf/default/accept_dad": 0,
        "ipv6/conf/default/router_solicitations": 0,
    }
    for name, value in settings.items():
        # A kernel without the feature has no such file, and nothing to turn off.
        with suppress(OSError):
            Path("/proc/sys/net", name).write_text(str(value))
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)
