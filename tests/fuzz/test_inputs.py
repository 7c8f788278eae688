from pathlib import Path

from support.fuzzing import TARGETS, attack, seeds

INPUTS = Path(__file__).with_name("inputs.txt")


def test_real_traffic_reaches_every_target():
    """Else the fuzzer would spend its time on inputs that the first check drops."""
    found = seeds()
    assert {seed[0] for seed in found} == set(range(len(TARGETS)))
    for seed in found:
        TARGETS[seed[0]](seed[1:])


def test_no_input_that_the_fuzzer_found_ends_a_process_or_spoils_a_file():
    inputs = [line for line in INPUTS.read_text().splitlines() if not line.startswith("#")]
    assert inputs
    for line in inputs:
        attack(bytes.fromhex(line))
