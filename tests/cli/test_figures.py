import subprocess
import sys

import pandas
import pytest

FIGURES = [sys.executable, "-m", "codedcast", "figures", "--demands", "3"]


def figures(out, *options):
    return subprocess.run([*FIGURES, "--out", out, *options], capture_output=True, text=True)


def test_each_panel_comes_as_png_pdf_and_the_csv_behind_them(tmp_path):
    done = figures(tmp_path, "--panel", "2(b),4B")
    assert done.returncode == 0, done.stderr
    assert "holds  In 2b, the worst rate is above uncoded prefetching at D/M = 2" in done.stdout
    for name in ("2b", "4b"):
        assert (tmp_path / f"figure{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"figure{name}.pdf").read_bytes().startswith(b"%PDF")
        points = pandas.read_csv(tmp_path / f"figure{name}.csv")
        demands = pandas.read_csv(tmp_path / f"figure{name}-demands.csv")
        means = demands.groupby(demands.index // 3).mean(numeric_only=True)
        assert points["average"].tolist() == pytest.approx(means["rate"].tolist())
        assert points["packed"].tolist() == pytest.approx(means["packed"].tolist())
        assert demands.eval("floor <= packed <= rate <= worst").all()
    assert len(pandas.read_csv(tmp_path / "claims.csv")) == 2


def test_an_unknown_panel_or_a_users_file_stops_it_before_any_work(tmp_path):
    (tmp_path / "figure3a.pdf").write_text("mine")
    for options, message in ((["--panel", "5"], 'no "5"'), ([], "figure3a.pdf was not written")):
        done = figures(tmp_path, *options)
        assert done.returncode == 2 and message in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
