import math

import numpy as np
import pytest

from ffd_ros.cameras.poses import make_pose
from ffd_ros.cameras.tf_tree import Link, TfError, TfTree

STILL = (0.0,) * 6 + (1.0,)
SECOND = 10**9


def tree_of(*links):
    tree = TfTree()
    for link in links:
        tree.add(link)
    return tree


def head(seconds, yaw=0.0, x=0.0, parent="base"):
    return Link.of(round(seconds * SECOND), parent, "head", make_pose([0, 0, yaw], [x, 0, 0]))


def test_a_pose_goes_up_one_branch_and_down_the_other():
    arm, hand, chip = (make_pose(*each) for each in np.random.default_rng(0).normal(size=(3, 2, 3)))
    edges = ("base", "arm", arm), ("/arm", "hand", hand), ("base", "chip", chip), ("a", "b", arm)
    tree = tree_of(*(Link.of(0, *edge, static=True) for edge in edges), Link(0, "b", "a", STILL))
    expected = np.linalg.inv(chip) @ arm @ hand
    for pose in (tree.pose("chip", "hand", 5), tree.static_pose("chip", "hand")):
        np.testing.assert_allclose(pose, expected, atol=1e-9)
    assert tree.path("hand", "hand") == []
    assert tree.static_pose("hand", "a") is None
    with pytest.raises(TfError, match="hand is under base and x is not in TF"):
        tree.pose("x", "hand")


def test_a_moving_link_is_interpolated_by_the_shortest_turn_and_never_extrapolated():
    tree = tree_of(head(10, 3.0, 1), head(10.8, 0, 0), head(10.4, -3.0, 3))
    quarter = make_pose([0, 0, 3 + (2 * np.pi - 6) / 4], [1.5, 0, 0])
    np.testing.assert_allclose(tree.pose("base", "head", 10_100_000_000), quarter, atol=1e-9)
    np.testing.assert_allclose(tree.pose("base", "head", 10 * SECOND), head(10, 3.0, 1).pose)
    for seconds, words, late in ((11, "ends 0.20 s before", True), (9, "begins 1.00 s", False)):
        with pytest.raises(TfError, match=words) as error:
            tree.pose("base", "head", seconds * SECOND)
        assert error.value.late == late
    assert tree.static_pose("base", "head") is None


@pytest.mark.parametrize(
    "change",
    [
        lambda tree: tree.add(head(5)),
        lambda tree: tree.add(head(21, parent="neck")) or tree.add(head(22)),
        lambda tree: tree.forget_after(12 * SECOND),
        lambda tree: tree.keep_histories(["other"]) or tree.add(head(30)),
    ],
    ids=["its stamps go back", "another parent", "the clock goes back", "a gap in hearing"],
)
def test_samples_that_no_longer_hold_give_no_pose(change):
    tree = tree_of(head(10), head(20))
    tree.keep_histories(["head"])
    assert tree.pose("base", "head", 15 * SECOND)[0, 0] == 1
    change(tree)
    with pytest.raises(TfError):
        tree.pose("base", "head", 15 * SECOND)


def test_a_link_whose_history_is_not_kept_is_still_known_and_seen_to_move():
    tree = TfTree()
    tree.keep_histories(["other"])
    tree.add(head(1))
    tree.add(head(2, x=3))
    assert tree.pose("base", "head")[0, 3] == 3
    with pytest.raises(TfError, match="no recent sample"):
        tree.pose("base", "head", 2 * SECOND)
    with pytest.raises(TfError, match="moves"):
        tree.rigid_pose("base", "head")


def test_after_the_clock_has_gone_back_no_sample_of_the_last_run_is_mixed_in():
    tree = tree_of(*(head(tenths / 10, x=7) for tenths in range(200)))
    tree.forget_after(SECOND // 2)
    with pytest.raises(TfError):
        tree.pose("base", "head", SECOND // 4)
    tree.add(head(0.15))
    tree.add(head(0.35))
    tree.forget_after(SECOND // 2)  # the new run's samples may come before the clock does
    assert tree.pose("base", "head", SECOND // 4)[0, 3] == 0


def test_a_quaternion_that_changes_its_sign_has_not_moved():
    turns = (0.5, -0.5, 0.5, -0.5), (-0.5, 0.5, -0.5, 0.5)
    links = [Link(stamp, "base", "head", (1, 2, 3, *turn)) for stamp, turn in enumerate(turns)]
    np.testing.assert_allclose(tree_of(*links).rigid_pose("base", "head"), links[1].pose, atol=1e-9)


def test_a_link_that_is_repeated_is_rigid_until_it_has_moved():
    tree = tree_of(head(1, x=1), head(2, x=1 + 1e-7))
    assert tree.rigid_pose("base", "head")[0, 3] == 1
    tree.add(head(3, 0.01, 1))
    tree.add(head(4, x=1))
    with pytest.raises(TfError, match="base -> head moves"):
        tree.rigid_pose("base", "head")


@pytest.mark.parametrize(
    ("parent", "values", "words"),
    [
        ("eye", STILL, "itself"),
        ("", STILL, "no parent"),
        ("base", (0.0,) * 7, "all zeros"),
        ("base", (*STILL[:6], 1.01), "length 1.01"),
        ("base", (math.nan, *STILL[1:]), "not finite"),
    ],
)
def test_what_tf2_ignores_is_ignored(parent, values, words):
    tree, good = tree_of(Link(1, parent, "eye", values)), Link(0, "head", "eye", STILL)
    with pytest.raises(TfError, match=words):
        tree.path("head", "eye")
    tree.add(good)
    tree.add(Link(1, parent, "eye", values))
    assert tree.path("head", "eye") == [good]


def test_it_equals_tf2_on_a_random_robot():
    tf2_ros = pytest.importorskip("tf2_ros")
    from rclpy.time import Time

    from ffd_ros.ros.outputs.messages import pose_of, transform_message

    random, tree, buffer = np.random.default_rng(0), TfTree(), tf2_ros.Buffer()
    for child in range(1, 12):
        names, static = (f"f{random.integers(child)}", f"f{child}"), child % 3 == 0
        stamps = SECOND + np.cumsum(random.integers(1, SECOND // 3, 20))
        for stamp in stamps[: 1 if static else None].tolist():
            link = Link.of(stamp, *names, make_pose(*random.normal(size=(2, 3))), static)
            tree.add(link)
            store = buffer.set_transform_static if static else buffer.set_transform
            store(transform_message(link), "test")
    outcomes = []
    for _ in range(300):
        base, frame = (f"f{each}" for each in random.integers(12, size=2))
        stamp = int(random.integers(SECOND, 5 * SECOND))
        try:
            theirs = buffer.lookup_transform(base, frame, Time(nanoseconds=stamp)).transform
        except tf2_ros.ExtrapolationException:
            with pytest.raises(TfError):
                tree.pose(base, frame, stamp)
            outcomes.append(False)
        else:
            np.testing.assert_allclose(tree.pose(base, frame, stamp), pose_of(theirs), atol=1e-6)
            outcomes.append(True)
    assert 100 < sum(outcomes) < 290
