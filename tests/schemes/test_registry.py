import numpy as np
import pytest

from codedcast import InputError, Setting, place
from codedcast.schemes.registry import SCHEMES

SIZES = (1000,) * 4


def test_an_unknown_scheme_gets_the_nearest_name():
    with pytest.raises(InputError, match=r'no scheme "Pakced"\. Did you mean "packed"\?'):
        place("Pakced", Setting(SIZES, 3))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_alpha_above_the_number_of_files_is_refused(scheme):
    with pytest.raises(InputError, match="from 1 to 4"):
        place(scheme, Setting(SIZES, 3, alpha=5))


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        (Setting((), 3), "at least one"),
        (Setting(SIZES, 0), "at least one"),
        (Setting((5, -1), 3), "-1 bytes"),
        (Setting(SIZES, 3, alpha=2, cache_bytes=10), "Keep one"),
        (Setting(SIZES, 3, cache_bytes=-1), "0 or more"),
        (Setting(SIZES, 3, popularity=(1, 2)), "each of the 4 files"),
        (Setting(SIZES, 3, popularity=(1, 2, 3, float("nan"))), "popularity"),
        (Setting(SIZES, 3, requests_per_cell=-1), "requests_per_cell"),
    ],
)
def test_an_impossible_setting_is_refused(setting, cause):
    with pytest.raises(InputError, match=cause):
        place("auto", setting)


def test_an_oversized_plan_is_refused_with_sizes_that_would_work():
    with pytest.raises(InputError, match=r"would work: an alpha of at most \d"):
        place("packed", Setting((1000,) * 60, 3, alpha=30))


@pytest.mark.parametrize(("files", "alpha"), [(1, 1), (2, 2), (30, 2), (5000, 1)])
def test_with_no_cache_size_alpha_is_2_while_the_plan_is_small(files, alpha):
    sizes = (9000,) * files
    placement = place("packed", Setting(sizes, 3))
    assert placement.layout.cuts == place("packed", Setting(sizes, 3, alpha=alpha)).layout.cuts
    assert f"alpha = {alpha}" in placement.notes[0]


def test_arrays_and_floats_from_a_notebook_are_accepted():
    setting = Setting(np.full(4, 1000), 2, cache_bytes=1e3, popularity=np.array([1, 9, 2, 3]))
    assert list(place("popular", setting).cache(0)) == [(1,)]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("file", [-1, 4])
def test_a_request_outside_the_library_is_refused(scheme, file):
    placement = place(scheme, Setting(SIZES, 2, cache_bytes=1500))
    with pytest.raises(InputError, match=f"cell 1 asks for file {file}"):
        placement.deliver([[0], [file]])
