import pytest

from ffd_ros.cameras.pairing import HALF_A_FRAME, Pairing, pair_recorded


def test_pairing():
    pairing = Pairing(3)
    pairing.add_main(100, "a")
    assert list(pairing.take(5)) == []
    pairing.add_partner(104, "A")
    pairing.add_main(200, "b")
    pairing.add_partner(300, "C")
    pairing.add_main(300, "c")
    pairing.add_main(400, "d")
    assert list(pairing.take(5)) == [("a", "A"), ("b", None), ("c", "C")]
    assert list(pairing.take(5, lambda _: True)) == [("d", None)]


@pytest.mark.parametrize("period", [11, 33, 100, 2300])
@pytest.mark.parametrize("shift", [-0.44, -0.2, 0, 0.3, 0.44])
def test_depth_is_paired_within_half_a_frame_whatever_the_rate(period, shift):
    items = [(False, round((i + 1) * period * 1e6), i) for i in range(8)]
    items += [(True, round((i + 1 + shift) * period * 1e6), i) for i in range(8) if i != 4]
    pairs = pair_recorded(sorted(items, key=lambda item: item[1]), HALF_A_FRAME)
    assert [pair for pair in pairs if pair[0] != 4] == [(i, i) for i in range(8) if i != 4]
