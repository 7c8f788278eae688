"""Where each process of a run lives. The default puts all of them on this host's loopback."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from codedcast.protocol.settings import Address


@dataclass(frozen=True)
class Host:
    prefix: tuple[str, ...] = ()
    """Words before a command that move it to this host. They must exec it, not fork it."""
    interface: str | None = None
    """The interface for multicast. None leaves it to the scenario."""


@dataclass(frozen=True)
class Network:
    name: str = "loopback"
    """What the report calls it."""
    broker_address: Address | None = None
    """Where the broker listens on its host. None picks a free port on the launcher's loopback."""
    broker: Host = Host()
    server: Host = Host()
    cells: Mapping[str, Host] = field(default_factory=dict)
    kernel_loss: bool = False
    """The links lose datagrams, so the cells must not drop them a second time."""
    metered: bool = False
    """The server has its interface to itself, so the kernel's counters for it are the run's."""
