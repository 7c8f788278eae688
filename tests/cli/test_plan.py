import json

from support.runs import codedcast, scenario_file


def test_stdout_is_one_json_document(tmp_path):
    path = scenario_file(tmp_path, cache={"alpha": 2}, delivery={"scheme": "xu-gong-wang"})
    done = codedcast("plan", path, "--json", "--summary", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["rate"] == "28/9"
    assert "caches" not in done.stdout
    assert list(tmp_path.iterdir()) == [path]


def test_a_terminal_that_lacks_the_papers_signs_still_gets_the_plan():
    done = codedcast("plan", PYTHONIOENCODING="ascii")
    assert done.returncode == 0
    assert "optimal for its placement" in done.stdout


def test_a_plan_past_the_limit_is_refused_with_the_sizes_that_work(tmp_path):
    path = scenario_file(tmp_path, files=60, cache={"alpha": 30})
    done = codedcast("plan", path, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    [message] = done.stderr.splitlines()
    assert message.startswith(f"error: {path}: cache.alpha: ")
    assert "an alpha of at most 3" in message
