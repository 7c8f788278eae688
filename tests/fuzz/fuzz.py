"""Fuzz the frame and control parsers with atheris. The arguments are libFuzzer's.

    uv run --group fuzz python tests/fuzz/fuzz.py /tmp/corpus -max_total_time=600

Add the hex of each input that it reports to inputs.txt.
"""

import logging
import random
import sys
from contextlib import suppress
from pathlib import Path

import atheris
import msgpack

sys.path.insert(0, str(Path(__file__).parents[1]))
with atheris.instrument_imports(include=["codedcast"]):
    from support.fuzzing import attack, seeds

EDGES = [0, 1, 2, 7, 8, 63, 64, 255, 1024, 4096, 9000, 2**16, 2**20, 2**31, 2**32, 2**63 - 1]


def changed(value, draw):
    if isinstance(value, list) and value and draw.random() < 0.95:
        at = draw.randrange(len(value))
        return [*value[:at], changed(value[at], draw), *value[at + 1 :]]
    if isinstance(value, bytes):
        return atheris.Mutate(value or b"\0", len(value) + 16)
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return draw.choice([*EDGES, value + 1, max(value - 1, 0), value // 2])
    return draw.choice([None, 0, 1e18, "", "ff02::1", "../x", [[1, 1, b"\xff"]]])


def mutate(data, most_bytes, seed):
    """Mostly change one field and keep the msgpack valid, to get past the parser."""
    draw = random.Random(seed)
    if draw.random() < 0.7:
        with suppress(ValueError, TypeError, OverflowError):
            value = msgpack.unpackb(data[1:])
            return (data[:1] + msgpack.packb(changed(value, draw)))[:most_bytes]
    return atheris.Mutate(data, most_bytes)


logging.disable()
corpus = Path(sys.argv[1])
corpus.mkdir(exist_ok=True)
for number, seed in enumerate(seeds()):
    (corpus / f"seed-{number}").write_bytes(seed)
arguments = [*sys.argv, f"-artifact_prefix={corpus}/"]
atheris.Setup(arguments, lambda data: data and attack(data), custom_mutator=mutate)
atheris.Fuzz()
