"""What a server tells whoever runs it. Every count of traffic is taken where it is sent."""

from dataclasses import dataclass
from typing import Literal

from codedcast.common.settings import Address
from codedcast.schemes.model import Delivery, Placement
from codedcast.schemes.online.model import Requests, RoundPlan


@dataclass(frozen=True)
class FrameCounts:
    """Frames that left by one path. `payload + header + repair` is all of their bytes."""

    frames: int = 0
    payload_bytes: int = 0
    """XOR payloads, sent for the first time."""
    header_bytes: int = 0
    """Frame headers and tags of the first pass, the schedule, and probes."""
    repair_bytes: int = 0
    """Whole repair frames, headers included."""

    @property
    def total_bytes(self) -> int:
        return self.payload_bytes + self.header_bytes + self.repair_bytes


@dataclass(frozen=True)
class Traffic:
    """Totals since the server started."""

    placement_bytes: int = 0
    """Of filling the caches, and of all else before the first round: MQTT both ways, and IP."""
    placement_datagrams: int = 0
    placement_ip_bytes: int = 0
    """What of that went to the group. The counts below leave it out."""
    control_bytes: int = 0
    """All other MQTT bytes, both ways, apart from `broker_sent_bytes`."""
    group: FrameCounts = FrameCounts()
    """Sent to the multicast group, one frame a datagram."""
    ip_bytes: int = 0
    """`group`, with IP and UDP headers."""
    broker: FrameCounts = FrameCounts()
    """Sent over MQTT."""
    broker_sent_bytes: int = 0
    """`broker`, with MQTT's own headers: what the server sent to the broker."""
    broker_copies_bytes: int = 0
    """What cells say that they got of `broker_sent_bytes`: the broker sends a copy to each."""
    rejected_messages: int = 0
    """Control messages that the server dropped as malformed, forged or replayed."""

    @property
    def link_bytes(self) -> int:
        """All but placement."""
        return self.ip_bytes + self.control_bytes + self.broker_sent_bytes


@dataclass(frozen=True)
class Phase:
    """Reported just before a phase's first byte, and "done" just after the last."""

    name: Literal["placement", "delivery", "done"]


@dataclass(frozen=True)
class Progress:
    """Reported about twenty times a second while bytes move, and when a phase or round ends."""

    phase: Literal["placement", "delivery"]
    done_bytes: int
    total_bytes: int
    """Of the placement, or of the current round."""
    step: int
    """The round of the cells' scripts that is being served, from 0."""
    traffic: Traffic


@dataclass(frozen=True)
class RoundRecord:
    """Reported when a round ends."""

    number: int
    """0 if there were only hits to record, and nothing was sent."""
    demand: tuple[tuple[int, ...], ...]
    delivery: Delivery
    requested_bytes: int
    distinct_bytes: int
    coded_bytes: int
    seconds: float
    """From its first request to its last verified file."""
    planning_seconds: float
    failed: tuple[tuple[str, str], ...]
    """The cells that did not get their files, each with the cause."""
    plan: RoundPlan | None = None
    """Of a round of chunks, whose layout `delivery` then counts in."""
    requests: Requests = ()
    hits: Requests = ()
    """What cells have served from their caches since the last record."""
    changed: tuple[str, ...] = ()
    """The files that have changed or gone since the last record."""
    cache_bytes: tuple[int, ...] = ()
    """Under an online scheme, the size of each cell's cache."""
    warm_up: bool = False


Event = Phase | Progress | RoundRecord


@dataclass(frozen=True)
class CellOutcome:
    name: str
    error: str | None
    """None when the cell has every file that it asked for, verified."""
    warnings: tuple[str, ...]
    """What went wrong and was overcome: a restart, a fall back to MQTT, a damaged cache."""
    transport: Literal["udp", "mqtt"]
    cache_bytes: int
    cache_reused: bool
    """The cell already held a matching cache, so none was sent."""
    files: int
    file_bytes: int
    lost_datagrams: int
    rejected_datagrams: int
    """Malformed, forged, replayed or of another run."""
    rejected_messages: int
    cpu_seconds: float
    """The cell's own count, over its rounds."""
    served_bytes: int = 0
    hit_bytes: int = 0
    unplayed_bytes: int = 0
    buffer_wait_seconds: float = 0.0


@dataclass(frozen=True)
class Outcome:
    """What `run_server` returns."""

    names: tuple[str, ...]
    """The library's paths, in order."""
    placement: Placement
    group: Address | None
    offload: bool
    """Whether segmentation offload was in use."""
    cells: tuple[CellOutcome, ...]
    traffic: Traffic
    placement_seconds: float
    delivery_seconds: float
    """From the first request to the last verified file."""
    interrupted: bool
    """A signal stopped the server before its rounds were over."""
