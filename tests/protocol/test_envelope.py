import dataclasses
import re

import msgpack
import pytest

from codedcast.protocol.envelope import MAX_MESSAGE_BYTES, Envelope, Sealer
from codedcast.protocol.messages import KINDS, Lack, Refusal, Report
from codedcast.protocol.packing import Malformed
from support import needs

KEY = b"k" * 16
REPORT = Report(1, 0, False, 9, 8, 8, 7, 100, 2, (Lack(2, 1, b"\4"),))


def test_a_message_is_plain_msgpack():
    fields = [1, 0, False, 9, 8, 8, 7, 100, 2, [[2, 1, b"\4"]]]
    assert msgpack.unpackb(Sealer(5, None).seal("t", 6, REPORT)) == [1, [5, 6, 1, 3], fields]


@pytest.mark.parametrize("key", [None, KEY])
def test_a_message_opens_once(key):
    payload, reader = Sealer(5, key).seal("t", 6, REPORT), Sealer(6, key)
    assert reader.open("t", payload) == Envelope(5, 6, REPORT)
    with pytest.raises(Malformed, match="replay"):
        reader.open("t", payload)


@pytest.mark.parametrize(("key", "topic"), [(b"another", "t"), (None, "t"), (KEY, "elsewhere")])
def test_a_seal_holds_only_for_its_key_and_topic(key, topic):
    with pytest.raises(Malformed, match="key"):
        Sealer(6, KEY).open(topic, Sealer(5, key).seal("t", 6, REPORT))


def test_every_truncation_is_malformed():
    payload = Sealer(5, None).seal("t", 6, REPORT)
    for length in range(len(payload)):
        with pytest.raises(Malformed):
            Sealer(6, None).open("t", payload[:length])


@pytest.mark.parametrize(
    "payload",
    [
        b"\x91" * 5000 + b"\0",
        b"\xdd\xff\xff\xff\xff",
        msgpack.packb([1, [5, 6, 1, 6], [1]]),
        msgpack.packb([1, [-5, 6, 1, 5], []]),
        msgpack.packb([1, [5, 6, 1, 99], []]),
        msgpack.packb([1, [5, 6, 1, 6], ["x" * 5000]]),
        msgpack.packb([1, [5, 6, 1, 7], [1, float("nan"), b"", None, 0, 0, ""]]),
        msgpack.packb({"a": 1}),
        msgpack.packb([1, [5, 6, 1, 8], [b"", 1, 1, 1, 0, bytes(MAX_MESSAGE_BYTES)]]),
    ],
    ids=["deep", "long", "type", "sign", "kind", "text", "nan", "map", "size"],
)
def test_what_is_beyond_a_limit_is_malformed(payload):
    with pytest.raises(Malformed):
        Sealer(6, None).open("t", payload)


def test_another_wire_version_is_named():
    payload = bytearray(Sealer(5, None).seal("t", 6, Refusal("no")))
    payload[1] = 2
    with pytest.raises(Malformed, match="wire version 1"):
        Sealer(6, None).open("t", bytes(payload))


def test_the_docs_give_every_message_with_its_fields_in_order():
    page = (needs.CHECKOUT / "docs" / "protocol.md").read_text()
    rows = re.findall(r"^\| (\d+) \| (\w+) \| (.*?) \|", page, re.MULTILINE)
    documented = {name: (int(kind), re.findall(r"`(\w+)`", text)) for kind, name, text in rows}
    for kind, message in enumerate(KINDS):
        assert documented[message.__name__] == (kind, [f.name for f in dataclasses.fields(message)])
