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


@pytest.mark.parametrize(
    ("shift", "dropped"), [(-0.46, (True, 4)), (0.46, (False, 4)), (0.46, (True, 4))]
)
def test_a_dropped_frame_does_not_shift_the_later_pairs(shift, dropped):
    items = [(side, round((i + 1 + side * shift) * 33e6), i) for i in range(9) for side in (0, 1)]
    items = sorted((item for item in items if item[::2] != dropped), key=lambda item: item[1])
    assert list(pair_recorded(items, HALF_A_FRAME))[-4:] == [(i, i) for i in range(5, 9)]


def test_frames_do_not_wait_for_a_slower_partner_that_is_not_due():
    pairing, handed = Pairing(9), []
    for index in range(80):
        pairing.add_main(index * 33_000_000, index)
        handed.append(list(pairing.take(HALF_A_FRAME)))
        if index % 5 == 0:
            pairing.add_partner(index * 33_000_000, index)
            handed[-1] += pairing.take(HALF_A_FRAME)
    assert handed[70:] == [[(70, 70)], *([(i, None if i % 5 else i)] for i in range(71, 80))]


def test_a_lone_frame_takes_the_depth_near_it():
    assert list(pair_recorded([(0, 0, "a"), (1, 15_000_000, "A")], HALF_A_FRAME)) == [("a", "A")]
