import pytest

from codedcast.protocol.messages import Lack
from codedcast.server.repair import choose_repair


def lack(deficit, *needed):
    return Lack(0, deficit, sum(1 << index for index in needed).to_bytes(8, "little"))


@pytest.mark.parametrize(
    ("lacks", "coded", "resent"),
    [
        pytest.param([lack(2, 1, 2), lack(2, 3, 4)], 2, [], id="different losses are coded"),
        pytest.param([lack(2, 1, 2), lack(1, 2)], 0, [1, 2], id="shared losses are resent"),
        pytest.param([lack(40, 9), lack(2, 1, 2), lack(2, 3, 4)], 2, [9], id="both"),
        pytest.param([lack(10**9, 0, 63)], 0, [0], id="nothing beyond the block"),
    ],
)
def test_the_cheapest_repair_is_chosen(lacks, coded, resent):
    count, indexes = choose_repair(lacks, 50)
    assert (count, indexes.tolist()) == (coded, resent)
