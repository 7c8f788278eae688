"""Control messages on the wire: who sent each, to whom, and proof that it is new and genuine."""

import hmac
import secrets
from dataclasses import dataclass

from blake3 import blake3

from codedcast.protocol.frames import TAG_BYTES, VERSION, derive_key
from codedcast.protocol.messages import KINDS, Message
from codedcast.protocol.packing import Malformed, build, pack, unpack_plain

MAX_MESSAGE_BYTES = 1 << 20
_REMEMBERED_SENDERS = 4096


@dataclass(frozen=True)
class Topics:
    testbed: str

    def up(self, cell: str) -> str:
        return f"codedcast/{self.testbed}/up/{cell}"

    def down(self, cell: str) -> str:
        return f"codedcast/{self.testbed}/down/{cell}"

    @property
    def frames(self) -> str:
        return f"codedcast/{self.testbed}/frames"


@dataclass(frozen=True)
class Envelope:
    sender: int
    receiver: int
    """The process that it is meant for, or 0 if the sender knows of none yet."""
    message: Message


@dataclass(frozen=True)
class _Head:
    sender: int
    receiver: int
    counter: int
    kind: int


def new_identity() -> int:
    """A process draws one as it starts, so nothing said to an earlier process holds for it."""
    return secrets.randbits(63) | 1


class Sealer:
    """Seals one process's messages and opens those that reach it."""

    def __init__(self, identity: int, key: bytes | None) -> None:
        self._identity = identity
        self._key = derive_key(key, "control") if key else b""
        self._counter = 0
        self._latest: dict[int, int] = {}

    def seal(self, topic: str, receiver: int, message: Message) -> bytes:
        self._counter += 1
        head = _Head(self._identity, receiver, self._counter, KINDS.index(type(message)))
        body = pack((VERSION, head, message))
        return body + self._tag(topic, body)

    def open(self, topic: str, payload: bytes) -> Envelope:
        if len(payload) > MAX_MESSAGE_BYTES:
            raise Malformed(f"more than {MAX_MESSAGE_BYTES} bytes")
        body = memoryview(payload)[: -TAG_BYTES if self._key else None]
        if not hmac.compare_digest(payload[len(body) :], self._tag(topic, body)):
            raise Malformed("it is not sealed with this key; both ends need the same one")
        try:
            parts = unpack_plain(body)
        except Malformed as error:
            hint = "" if self._key else "; if the other end has a key, this one needs it too"
            raise Malformed(f"{error}{hint}") from None
        if not isinstance(parts, tuple) or len(parts) != 3 or parts[0] != VERSION:
            raise Malformed(f"it is not of wire version {VERSION}; run one release on both ends")
        head = build(parts[1], _Head)
        if head.kind >= len(KINDS):
            raise Malformed("an unknown kind of message")
        message = build(parts[2], KINDS[head.kind])
        self._count(head)
        return Envelope(head.sender, head.receiver, message)

    def _count(self, head: _Head) -> None:
        if head.counter <= self._latest.get(head.sender, 0):
            raise Malformed("a replay")
        self._latest.pop(head.sender, None)
        self._latest[head.sender] = head.counter
        if len(self._latest) > _REMEMBERED_SENDERS:
            del self._latest[next(iter(self._latest))]

    def _tag(self, topic: str, body: bytes | memoryview) -> bytes:
        if not self._key:
            return b""
        return blake3(topic.encode() + b"\0", key=self._key).update(body).digest(TAG_BYTES)
