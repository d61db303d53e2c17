import dataclasses

import numpy as np
import pytest

from ffd_ros import Camera, StereoOdometry, StereoRig
from ffd_ros.cameras.poses import rotation_vector
from ffd_ros.recordings.scene import BASELINE, calibration, camera_pose

RIG = StereoRig(*(Camera.from_calibration(calibration(x), rectified=True) for x in (0, BASELINE)))


def truth(start, end):
    return np.linalg.inv(camera_pose(start)) @ camera_pose(end)


def update(odometry, frame, rig=RIG, right=True):
    partner = frame.partner.pixels if right else None
    return odometry.update(frame.main.pixels, partner, frame.stamp / 1e9, rig)


def test_pose_velocity_and_landmarks(scene):
    odometry = StereoOdometry()
    results = [update(odometry, frame) for frame in scene]
    last = results[-1].estimate
    np.testing.assert_allclose(last.pose, truth(0, 23), atol=0.015)
    np.testing.assert_allclose(last.velocity[:3], truth(22, 23)[:3, 3] / 0.05, atol=0.06)
    np.testing.assert_allclose(last.velocity[3:], rotation_vector(truth(22, 23)) / 0.05, atol=0.01)
    assert np.linalg.eigvalsh(last.covariance).min() > 0
    assert np.trace(last.covariance) > 3 * np.trace(results[1].estimate.covariance)
    landmarks = results[0].landmarks
    points = np.column_stack(
        [landmarks["x"], landmarks["y"], landmarks["z"], np.ones(len(landmarks))]
    )
    x, y, z, _ = camera_pose(0) @ points.T
    assert np.median(np.abs(z[(z < 0.2) & (y < 6.3)])) < 0.02  # the ground
    assert np.median(y[(z > 2.2) & (x < 11)]) == pytest.approx(9.5, abs=0.1)  # the houses ahead


def test_an_offset_in_the_disparities_is_learnt(scene):
    odometry = StereoOdometry()
    rig = StereoRig(RIG.left, dataclasses.replace(RIG.right, cx=RIG.right.cx + 0.7))
    results = [update(odometry, frame, rig) for frame in scene]
    assert odometry.offset.value == pytest.approx(-0.7, abs=0.15)
    np.testing.assert_allclose(results[-1].estimate.pose, truth(0, 23), atol=0.03)


def test_standing_still_invents_no_motion(scene):
    odometry, rng = StereoOdometry(), np.random.default_rng(0)
    for i in range(20):
        pair = (
            np.clip(view.pixels[..., 1] + rng.normal(0, 2, (480, 752)), 0, 255).astype(np.uint8)
            for view in (scene[0].main, scene[0].partner)
        )
        np.testing.assert_allclose(
            odometry.update(*pair, 0.1 * i, RIG).estimate.pose, np.eye(4), atol=3e-3
        )


def test_missing_right_images_are_bridged(scene):
    odometry = StereoOdometry()
    results = [
        update(odometry, frame, right=i not in (2, 3, 4)) for i, frame in enumerate(scene[:7])
    ]
    assert len(results[3].landmarks) == 0
    for i, result in enumerate(results):
        np.testing.assert_allclose(result.estimate.pose, truth(0, i), atol=0.015)


@pytest.mark.parametrize("blinding", ["black", "noise"])
def test_a_loss_is_reported_and_the_missed_motion_measured(scene, blinding):
    odometry, rng = StereoOdometry(), np.random.default_rng(0)
    for frame in scene[:4]:
        update(odometry, frame)
    for frame in scene[4:16]:
        pair = rng.integers(0, 256 if blinding == "noise" else 1, (2, 480, 752), np.uint8)
        result = odometry.update(*pair, frame.stamp / 1e9, RIG)
        assert result.estimate is None
        assert "tracks" in result.status
    for index in (16, 17):
        estimate = update(odometry, scene[index]).estimate
        np.testing.assert_allclose(estimate.pose, truth(0, index), atol=0.03)
        assert estimate.covariance[0, 0] < 0.01


def test_swapped_or_identical_images_give_no_pose(scene):
    for order, words in ((("partner", "main"), "swapped"), (("main", "main"), "only 0 of")):
        odometry = StereoOdometry()
        for frame in scene[:4]:
            pair = (getattr(frame, side).pixels for side in order)
            result = odometry.update(*pair, frame.stamp / 1e9, RIG)
            assert result.estimate is None
            assert words in result.status


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"position": 0.0}, "baseline is 0 m"),
        ({"position": -0.2}, "swapped"),
        ({"cy": 200.0}, "not rectified"),
        ({"width": 640}, "640x480"),
        ({"calibrated": False}, "calibration of both"),
    ],
)
def test_unusable_rigs(change, words):
    with pytest.raises(ValueError, match=words):
        StereoRig(RIG.left, dataclasses.replace(RIG.right, **change))
