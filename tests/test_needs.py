import os
import subprocess
import sys

import pytest

from support import needs

SAMPLE = """
from support import needs

@needs.programs("no-such-program")
def test_needs_a_program(): ...

@needs.shared("no-such-file")
def test_needs_data(): ...
"""


@pytest.mark.parametrize(("strict", "summary"), [("", "2 skipped"), ("1", "1 skipped, 1 error")])
def test_a_missing_program_skips_but_fails_in_ci(tmp_path, strict, summary):
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    settings = {"PYTHONPATH": str(needs.CHECKOUT / "tests"), "CODEDCAST_TEST_NO_SKIPS": strict}
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "conftest"],
        cwd=tmp_path,
        env=os.environ | settings | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert result.stdout.splitlines()[-1].startswith(f"{summary} in ")
