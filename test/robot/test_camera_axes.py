"""A frame with x forward is told from the optical frame of a camera in any sound mounting."""

import numpy as np
import pytest

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose, quaternion
from ffd_ros.cameras.tf_tree import Link, TfTree
from ffd_ros.ros.inputs.camera_axes import MotionCheck, optical_frame_of

PLACE, QUARTER = make_pose([0, 0, 0], [0.2, 0.1, 0.4]), np.pi / 2


def bracket(yaw=0.0, pitch=0.0, roll=0.0):
    """A frame with x along the view. A positive pitch looks down."""
    turns = [make_pose(turn, [0, 0, 0]) for turn in np.diag([roll, pitch, yaw])]
    return PLACE @ turns[2] @ turns[1] @ turns[0]


MOTIONS = {
    "straight": lambda s: make_pose([0, 0, 0], [3 * s, 0, 0]),
    "spin": lambda s: make_pose([0, 0, 3 * s], [0, 0, 0]),
    "arc": lambda s: make_pose([0, 0.03 * np.sin(20 * s), 2 * s], [np.sin(2 * s), s * s, 0]),
    "ramp": lambda s: make_pose([0, -0.4 * s, 0], [8 * s, 0, 2 * s * s]),
    "lift": lambda s: make_pose([0, 0, 0], [0, 0, 3 * s]),
}


def followed(frame, stated, true, motion):
    check = MotionCheck(frame, true, stated)
    for share in np.linspace(0, 1, 9):
        check.follow(MOTIONS[motion](share) @ true, stated)
    return check


@pytest.mark.parametrize("frame", ["camera", "camera_optical_frame"])
def test_no_sound_mounting_is_blamed_but_one_that_cannot_be_told(frame):
    for yaw, pitch, roll in np.ndindex(4, 5, 4):
        mounting = bracket(yaw * QUARTER, (pitch - 2) * QUARTER / 2, roll * QUARTER)
        mounting = mounting @ BODY_FROM_OPTICAL
        for motion in MOTIONS:
            # A camera that rises along its view sees just what one sees that drives along it.
            alike = motion == "lift" and frame == "camera" and mounting[2, 2] > 0.5
            assert alike or not followed(frame, mounting, mounting, motion).finding


@pytest.mark.parametrize("yaw", [0, QUARTER, np.pi])
@pytest.mark.parametrize("pitch", [-0.3, 0, 0.5, QUARTER])
@pytest.mark.parametrize("motion", ["spin", "arc"])
def test_a_robot_that_turns_shows_a_frame_with_x_forward(yaw, pitch, motion):
    stated = bracket(yaw, pitch)
    assert "tilted by" in followed("eye", stated, stated @ BODY_FROM_OPTICAL, motion).finding


def test_driving_straight_shows_it_unless_the_name_says_optical():
    rig = PLACE, PLACE @ BODY_FROM_OPTICAL
    assert followed("eye", *rig, "straight").finding == "left the floor by 3.0 m"
    assert not followed("eye_optical", *rig, "straight").finding
    assert followed("eye_optical", *rig, "spin").finding


def test_an_optical_frame_in_tf_shows_it_at_once():
    tree = TfTree()
    for parent, child, pose in (
        ("base_link", "camera_link", bracket(0.3, 0.2)),
        ("camera_link", "rgb", make_pose([0, 0, 0], [0, 0.02, 0])),
        ("rgb", "rgb_optical", BODY_FROM_OPTICAL),
        ("camera_link", "depth_optical", make_pose([0, 0, 0], [0, 0.05, 0]) @ BODY_FROM_OPTICAL),
        ("base_link", "ceiling", make_pose([0, 0, 0], [0, 0, 0.1]) @ bracket(0.3, 0.2)),
        ("ceiling", "imu", BODY_FROM_OPTICAL),
    ):
        tree.add(Link(0, parent, child, (*pose[:3, 3], *quaternion(pose)), static=True))
    frames = "rgb", "camera_link", "rgb_optical", "ceiling", "unknown"
    assert [optical_frame_of(tree, f) for f in frames] == ["rgb_optical"] * 2 + [""] * 3
    assert tree.static_pose("depth_optical", "rgb_optical")[:3, 3] == pytest.approx([0.03, 0, 0])
