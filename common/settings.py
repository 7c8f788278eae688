"""Settings that the server and the cells have in common."""

import socket
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class BrokerSettings:
    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca_file: Path | None = None
    """The authority that signed the broker's certificate. None trusts the system's."""
    testbed: str = "default"
    """Topics lie under `codedcast/<testbed>/`, so that testbeds can share a broker."""


@dataclass(frozen=True)
class Address:
    """An IPv4 or IPv6 address, without brackets, and a port."""

    host: str
    port: int

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if self.is_ipv6 else socket.AF_INET

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Impairment:
    """Seeded faults that a cell applies to the datagrams that reach it."""

    loss: float = 0.0
    """The share of datagrams that are lost."""
    burst: float = 1.0
    """The mean length of a run of losses. At 1, each datagram is lost independently."""
    delay_s: float = 0.0
    duplicate: float = 0.0
    """The share of datagrams that arrive twice."""
    reorder: float = 0.0
    """The share of datagrams that arrive after some that were sent later."""
    seed: int = 0
