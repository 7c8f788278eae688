import subprocess

import pytest
import yaml

from codedcast.testbed.compose.document import to_yaml
from support.containers import V1, V2, works

TEXTS = [
    *("$HOME", "${HOME:-x}", "$$", "a$", "1e3", "0o7", "1_000", "12:30", "no", "null", "~", ""),
    *(
        "a: b",
        "# c",
        "- d",
        "*e",
        "&f",
        "!!g",
        "{h}",
        "'i\"",
        " j ",
        "k\n  l\n",
        " m\nn",
        "é\t\x85",
    ),
]


@pytest.mark.parametrize("tool", [V2, V1], ids=" ".join)
def test_compose_reads_any_text_back_as_that_text(tool, tmp_path):
    if not works(*tool, "version"):
        pytest.skip(f"needs {' '.join(tool)}")
    values = {f"V{number}": text for number, text in enumerate(TEXTS)}
    service = {"image": "none", "environment": values, "command": tuple(TEXTS)}
    (tmp_path / "compose.yml").write_text(to_yaml({"services": {"a": service}}))
    printed = subprocess.check_output(
        [*tool, "-p", "a", "-f", tmp_path / "compose.yml", "config"],
        text=True,
    )
    # `config` prints a Compose file, so it doubles each "$" again.
    read = yaml.load(printed.replace("$$", "$"), yaml.BaseLoader)["services"]["a"]
    assert (read["environment"], read["command"]) == (values, TEXTS)
