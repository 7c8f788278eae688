"""The kernel's count of the server's link, beside the program's own.

It reads the queues that `links.server_link` sets up, which needs no rights.
"""

import json
import logging
import time
from dataclasses import replace

from codedcast.common.errors import RunError
from codedcast.reports.kernel import (
    ETHERNET_HEADER_BYTES,
    Counters,
    Frames,
    KernelReport,
    PhaseCount,
)
from codedcast.server.events import Outcome
from codedcast.testbed import links

log = logging.getLogger(__name__)

_DRAIN_S = 5.0
_UDP_HEADER_BYTES = 8
_IP_HEADER_BYTES = {4: 20, 6: 40}
# IPv4, and TCP with the timestamps that Linux puts on every segment.
_TCP_IP_HEADER_BYTES = 20 + 32


def read_counters(prefix: tuple[str, ...] = ()) -> Counters:
    """The totals so far, once the frames that wait for the rate limit have left."""
    deadline = time.monotonic() + _DRAIN_S
    while True:
        queues = json.loads(links.execute(("tc", "-s", "-j", "qdisc", "show"), prefix))
        if not any(queue["backlog"] for queue in queues) or time.monotonic() > deadline:
            break
        time.sleep(0.002)
    counts = {(q["dev"], q["handle"]): Frames(q["packets"], q["bytes"]) for q in queues}
    if (links.OUTBOUND, links.GROUP_QUEUE) not in counts:
        raise RunError(
            "this host has no counted link. `run --network namespaces` and Compose make one."
        )
    return Counters(
        multicast=counts[links.OUTBOUND, links.GROUP_QUEUE],
        tcp_sent=counts[links.OUTBOUND, links.TCP_QUEUE],
        tcp_received=counts[links.INBOUND, links.TCP_QUEUE],
        other_sent=counts[links.OUTBOUND, links.OTHER_QUEUE],
        other_received=counts[links.INBOUND, links.OTHER_QUEUE]
        + counts[links.INBOUND, links.GROUP_QUEUE],
        dropped=sum(queue["drops"] for queue in queues if queue.get("root")),
    )


class Meter:
    """Make it before the server connects: all before the first round counts as placement."""

    def __init__(self, interface: str) -> None:
        self._interface = interface
        self._marks = {"start": read_counters()}

    def mark(self, phase: str) -> None:
        if phase == "delivery":
            self._read(phase)

    def report(self, outcome: Outcome) -> KernelReport | None:
        """Call it when the server has stopped. None if the link vanished on the way."""
        self._read("end")
        if "end" not in self._marks:
            return None
        start, end = self._marks["start"], self._marks["end"]
        border = self._marks.get("delivery", end)
        traffic = outcome.traffic
        version = 6 if outcome.group and outcome.group.is_ipv6 else 4
        header_bytes = _IP_HEADER_BYTES[version] + _UDP_HEADER_BYTES
        # A standing server may place at any time, so the program's count parts the datagrams.
        count = traffic.placement_datagrams
        placed = Frames(count, traffic.placement_ip_bytes + ETHERNET_HEADER_BYTES * count)
        placement = replace(border - start, multicast=placed)
        delivery = end - start - placement
        whole = delivery.multicast
        delivered_bytes = (
            traffic.group.total_bytes + traffic.control_bytes + traffic.broker_sent_bytes
        )
        placed_bytes = traffic.placement_bytes - header_bytes * count
        larger = max(whole.ip_bytes, traffic.ip_bytes, 1)
        return KernelReport(
            interface=self._interface,
            multicast_datagrams=whole.frames,
            multicast_ip_bytes=whole.ip_bytes,
            multicast_difference=(whole.ip_bytes - traffic.ip_bytes) / larger,
            placement=_explain(placement, placed_bytes, header_bytes),
            delivery=_explain(delivery, delivered_bytes, header_bytes),
        )

    def _read(self, name: str) -> None:
        try:
            self._marks[name] = read_counters()
        except RunError as error:
            log.warning("no count from the kernel: %s", error)


def _explain(counters: Counters, program_bytes: int, udp_ip_header_bytes: int) -> PhaseCount:
    tcp = counters.tcp_sent + counters.tcp_received
    parts = {
        "program_bytes": program_bytes,
        "ethernet_bytes": ETHERNET_HEADER_BYTES * counters.total.frames,
        "udp_ip_header_bytes": udp_ip_header_bytes * counters.multicast.frames,
        "tcp_ip_header_bytes": _TCP_IP_HEADER_BYTES * tcp.frames,
        "other_bytes": (counters.other_sent + counters.other_received).ip_bytes,
    }
    return PhaseCount(
        link_bytes=counters.total.bytes,
        unexplained_bytes=counters.total.bytes - sum(parts.values()),
        counters=counters,
        **parts,
    )
