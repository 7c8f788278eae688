"""Fuzz the frame and control parsers with atheris. The arguments are libFuzzer's.

    uv run --group fuzz python tests/fuzz/fuzz.py /tmp/corpus -max_total_time=600

Add the hex of each input that it reports to inputs.txt.
"""

import logging
import sys
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))
with atheris.instrument_imports(include=["codedcast"]):
    from support.fuzzing import attack, seeds

logging.disable()
corpus = Path(sys.argv[1])
corpus.mkdir(exist_ok=True)
for number, seed in enumerate(seeds()):
    (corpus / f"seed-{number}").write_bytes(seed)
atheris.Setup([*sys.argv, f"-artifact_prefix={corpus}/"], lambda data: data and attack(data))
atheris.Fuzz()
