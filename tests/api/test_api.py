import ast
import asyncio
import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import codedcast
from support.needs import CHECKOUT

PAGE = CHECKOUT / "docs" / "api.md"


def test_the_examples_in_the_docs_give_what_they_show(monkeypatch):
    monkeypatch.chdir(CHECKOUT)
    blocks = re.findall(r"```pycon\n(.*?)```", PAGE.read_text(), re.DOTALL)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, PAGE.name, None, 0)
    results = doctest.DocTestRunner().run(examples)
    assert results.attempted > 10
    assert results.failed == 0


@pytest.mark.parametrize("name", codedcast.__all__)
def test_each_public_name_loads_and_is_documented(name):
    assert getattr(codedcast, name).__name__ == name
    assert re.search(rf"`{name}[`(]", PAGE.read_text())


def test_type_checkers_see_the_same_names():
    tree = ast.parse(Path(codedcast.__file__).read_text())
    typed = [node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname]
    assert sorted(typed) == codedcast.__all__


def test_importing_the_package_loads_none_of_its_parts():
    code = "import sys, codedcast; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert [name for name in loaded if name.startswith(("codedcast", "numpy"))] == ["codedcast"]


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="plase"):
        codedcast.plase  # noqa: B018


def test_run_works_inside_a_running_asyncio_loop_as_in_a_notebook():
    async def notebook_cell():
        report = codedcast.run()
        await asyncio.sleep(0)
        return report

    report = asyncio.run(notebook_cell())
    assert report.ok
    assert 0 < report.delivery.coded_bytes < report.delivery.distinct_bytes
