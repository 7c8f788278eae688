from collections import Counter
from itertools import combinations

import pytest

from codedcast.scenarios.demands import draw_rounds, zipf_popularity
from codedcast.scenarios.experiment import resolve
from codedcast.scenarios.load import DEMO, load
from codedcast.scenarios.model import Workload


def draw(files, seed=1, **keys):
    return draw_rounds(Workload(**keys), files, seed)


@pytest.mark.parametrize("requests", [6, 7, 18, 59, 60])
def test_any_split_gives_each_cell_one_to_n_distinct_files(requests):
    for demand in draw(10, cells=6, requests=requests, rounds=50):
        assert sum(len(set(files)) for files in demand) == requests
        assert all(files and set(files) <= set(range(10)) for files in demand)


def test_every_split_occurs():
    splits = {tuple(map(len, demand)) for demand in draw(3, cells=3, requests=5, rounds=200)}
    assert splits == {(3, 1, 1), (1, 3, 1), (1, 1, 3), (2, 2, 1), (2, 1, 2), (1, 2, 2)}


def test_fewer_requests_than_cells_leave_some_idle():
    for demand in draw(10, cells=6, requests=2, rounds=20):
        assert sorted(map(len, demand)) == [0, 0, 0, 0, 1, 1]


def test_with_l_requests_every_set_of_l_files_is_as_likely():
    rounds = draw(5, cells=10, requests_per_cell=2, rounds=1000)
    counts = Counter(files for demand in rounds for files in demand)
    assert set(counts) == set(combinations(range(5), 2))
    assert all(900 < count < 1100 for count in counts.values())


def test_zipf_requests_follow_the_popularity_that_the_placement_is_told():
    rounds = draw(3, cells=20, zipf=1, rounds=1000)
    counts = Counter(file for demand in rounds for (file,) in demand)
    assert zipf_popularity(3, 1) == pytest.approx([6 / 11, 3 / 11, 2 / 11])
    assert [counts[n] / 20_000 for n in range(3)] == pytest.approx(zipf_popularity(3, 1), abs=0.01)


def test_a_seed_gives_the_same_demands_for_ever():
    assert draw(10, cells=6, requests=18) == (
        ((0, 2, 3, 5), (5,), (2, 3), (1, 2, 6), (2, 3, 5, 6), (0, 5, 8, 9)),
    )


def test_more_rounds_extend_fewer_and_another_seed_shares_none():
    five, nine = (draw(50, cells=4, requests=12, rounds=rounds) for rounds in (5, 9))
    assert nine[:5] == five
    assert not set(nine) & set(draw(50, seed=2, cells=4, requests=12, rounds=9))


def test_every_scheme_cache_and_link_meets_the_same_demands():
    path = DEMO.with_name("zipf.toml")
    keys = {"delivery.scheme": "yu", "cache.alpha": 1, "library.file_size": 1, "cells.loss": 0.1}
    assert resolve(load(path, keys)).rounds == resolve(load(path)).rounds
