"""One frame's pose among known landmarks, the prediction, and the landmarks' bookkeeping."""

import numpy as np
import pytest

from ffd_ros.cameras.poses import difference, make_pose
from ffd_ros.odometry.estimation.landmarks import ENDED
from ffd_ros.odometry.estimation.locating import Fix, locate
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.motion.constant_velocity import ConstantVelocity
from ffd_ros.odometry.motion.prediction import Prediction, predict
from ffd_ros.odometry.results import Estimate

from . import plain
from .simulator import normalised

MODEL = ObservationModel(0.0, 0.0, 0.25, 0.25, 1.0)
START, END = make_pose([0.1, 0.5, 0], [3, 0, 1]), make_pose([0.11, 0.53, 0.01], [3.2, 0, 1.3])
VAGUE = Prediction(0.1, START, np.ones(6), np.zeros(6), START)


def cloud(rng, count, near, far):
    own = rng.uniform((-0.5, -0.4, 1), (0.5, 0.4, 1), (count, 3)) * rng.uniform(
        near, far, (count, 1)
    )
    return own @ START[:3, :3].T + START[:3, 3]


def static(rng, points, noise=0.25):
    landmarks = plain.placed(plain.sighted(rng, points, START, noise), START, MODEL)
    landmarks.table["streak"] = 10
    return landmarks


def test_a_locations_covariance_is_its_scatter_among_outliers():
    errors, covariances, noises = [], [], []
    for seed in range(60):
        points = cloud(rng := np.random.default_rng(seed), 120, 4, 15)
        landmarks, seen = static(rng, points), plain.sighted(rng, points, END, 0.25)
        seen["x"][:20] += rng.uniform(0.02, 0.06, 20)
        location = locate(landmarks, seen, VAGUE, MODEL, 0.08)
        assert location.inliers.tolist() == [False] * 20 + [True] * 100
        errors.append(difference(location.pose, END))
        covariances.append(location.covariance)
        noises.append(location.noise)
    np.testing.assert_allclose(normalised(errors, covariances), 1, atol=0.25)
    np.testing.assert_allclose(np.mean(noises, axis=0), (0.25, 0.25, 1.1), rtol=0.15)


def test_errors_that_neighbours_share_raise_the_design_effect():
    points = cloud(rng := np.random.default_rng(0), 300, 4, 15)
    landmarks, seen = static(rng, points), plain.sighted(rng, points, END, 0.25)
    seen["x"] += np.sin(9 * seen["y"]) * 0.7 / 500
    assert locate(landmarks, seen, VAGUE, MODEL, 0.08).noise[2] > 4


@pytest.mark.parametrize("shift", [0.03, 0.3])
def test_what_is_behind_wins_though_it_has_fewer_points(shift):
    rng = np.random.default_rng(0)
    points = np.vstack([cloud(rng, 60, 8, 14), cloud(rng, 240, 2, 2.5)])
    landmarks = static(rng, points, 0.05)
    points[60:] += shift * START[:3, 2]
    seen, model = (
        plain.sighted(rng, points, START, 0.05),
        ObservationModel(0.0, 0.0, 0.05, 0.05, 1.0),
    )
    location = locate(landmarks, seen, VAGUE._replace(pose=END), model, 0.08)
    assert np.abs(difference(location.pose, START)).max() < 0.005
    assert location.inliers[:60].all()


def test_a_few_tracks_cannot_make_the_camera_leap_but_many_can():
    tight = VAGUE._replace(deviations=np.full(6, 0.03))
    for count, fix in ((30, Fix.LOST), (100, Fix.TRACKED)):
        points = cloud(rng := np.random.default_rng(0), count, 4, 15)
        seen = plain.sighted(rng, points, END, 0.25)
        assert locate(static(rng, points), seen, tight, MODEL, 0.08).fix is fix


def test_the_prediction_goes_on_at_the_velocity_along_the_cameras_axes():
    velocity = np.array([0.1, 0, 2, 0, 0.3, 0])
    prediction = predict(
        [ConstantVelocity()], Estimate(1.0, START, np.eye(6), velocity, np.eye(6)), None, 1.1
    )
    expected = START @ np.linalg.matrix_power(
        make_pose(velocity[3:] / 1e5, velocity[:3] / 1e5), 10**4
    )
    np.testing.assert_allclose(prediction.pose, expected, atol=1e-6)
    assert prediction.admits(START)
    assert not prediction.admits(START @ make_pose(np.zeros(3), [0, 0, -1.5]))


def test_an_outlier_is_forgiven_once_and_then_placed_again_on_probation():
    points = cloud(rng := np.random.default_rng(0), 3, 4, 15)
    landmarks, seen = static(rng, points), plain.sighted(rng, points, END, 0.25)
    landmarks.history["bearing_scale"][landmarks.rows, :2] = 1
    streaks = []
    for inliers in ([0, 0, 1], [0, 1, 1], [1, 0, 1], [0, 1, 1]):
        landmarks.renew(seen, np.array(inliers, bool), END, MODEL)
        streaks.append(landmarks["streak"].tolist())
    assert streaks == [[10, 10, 10], [-4, 10, 10], [-3, 10, 10], [-7, 10, 10]]
    np.testing.assert_array_equal(landmarks["anchor"], [END, START, START])
    assert np.count_nonzero(landmarks.table["state"] == ENDED) == 1


def test_tracks_keep_their_landmarks_when_ids_wrap_around():
    points = cloud(rng := np.random.default_rng(0), 4, 4, 15)
    landmarks = static(rng, points)
    landmarks.ids = np.array([2**32 - 2, 2**32 - 1, 0, 1], np.uint32)
    rows = landmarks.rows
    landmarks.associate(np.array([2**32 - 1, 1, 2], np.uint32))
    assert landmarks.rows[:2].tolist() == rows[[1, 3]].tolist()
    assert landmarks["placed"].tolist() == [True, True, False]
