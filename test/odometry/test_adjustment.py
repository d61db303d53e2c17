"""The window's kernels and its prior beside plain NumPy."""

import numpy as np
import pytest

from ffd_ros.cameras.poses import StampedPose, difference, make_pose, propagate_covariance
from ffd_ros.kernels.matrices import is_covariance, sweep
from ffd_ros.odometry.estimation.bundle_adjustment import POSES, SIZE, reduce, step_landmarks
from ffd_ros.odometry.estimation.calibration import Corrections
from ffd_ros.odometry.estimation.landmarks import ENDED, KEYFRAMES, TRACKED
from ffd_ros.odometry.estimation.prior import keep_scale_free, marginalise, move_state
from ffd_ros.odometry.estimation.residuals import POSE, RESIDUAL, ObservationModel
from ffd_ros.odometry.estimation.window import Window
from ffd_ros.odometry.sensors.observations import CameraKind

from . import plain

MODEL = ObservationModel(
    offset=0.2, readout=0.01, bearing_noise=0.4, depth_noise=0.6, design_effect=1.0
)
SLOTS = np.array([5, 7, 0, 6, 4, 3, 2, 1])  # newest first
PATH = np.array(
    [make_pose([0.01 * n, -0.02 * n, 0.3], [0.1 * n, 2, 0.3 * n]) for n in range(POSES)]
)


@pytest.fixture(params=range(2))
def landmarks(request):
    rng = np.random.default_rng(request.param)
    points = rng.uniform((-4, -1, 6), (4, 5, 30), (10, 3))
    landmarks = plain.placed(plain.sighted(rng, points, PATH[1], 0.5), PATH[1], MODEL)
    for slot in range(KEYFRAMES):
        seen = plain.sighted(rng, points, PATH[slot], 0.7)
        for name in ("vx", "vy", "by_mismatch"):
            seen[name] = rng.normal(0, 0.3, 10)
        seen["depth_weight"] = rng.choice([0, 0.5, 1], 10) if slot else 1
        seen["bearing_scale"] *= rng.random(10) < (0.6 if slot > 1 else 1)
        landmarks.history[landmarks.rows, slot] = seen
    landmarks.table["streak"][0] = -1
    return landmarks


def own_equations(landmarks, row):
    return plain.equations(landmarks.table[row], landmarks.history[row], PATH, SLOTS, MODEL)


@pytest.mark.parametrize(("state", "rows"), [(TRACKED, range(1, 8)), (ENDED, [8, 9])])
def test_reduced_equations_are_the_schur_complement_of_numerical_jacobians(landmarks, state, rows):
    landmarks.table["state"][8:10] = ENDED
    systems, losses = zip(*(own_equations(landmarks, row) for row in rows), strict=True)
    expected = sum(plain.schur(system, SIZE + np.arange(3)) for system in systems)
    actual = np.zeros((SIZE, SIZE))
    assert reduce(landmarks.arrays, PATH, SLOTS, MODEL, state, actual) == pytest.approx(sum(losses))
    units = np.sqrt(expected.diagonal()) + 1e-3
    np.testing.assert_allclose(*(m / np.outer(units, units) for m in (actual, expected)), atol=1e-5)


def test_each_landmark_takes_its_own_gauss_newton_step(landmarks):
    before, systems = landmarks["point"], [own_equations(landmarks, row)[0] for row in range(10)]
    loss = step_landmarks(landmarks.arrays, PATH, SLOTS, MODEL)
    assert loss == pytest.approx(sum(own_equations(landmarks, row)[1] for row in range(1, 10)))
    for old, new, system in zip(before, landmarks.table, systems, strict=False):
        covariance = np.linalg.inv(system[SIZE:, SIZE:])
        np.testing.assert_allclose(new["covariance"] * 0.4**2, covariance, rtol=1e-4, atol=1e-12)
        step = covariance @ system[SIZE:, RESIDUAL]
        np.testing.assert_allclose(new["point"] - old, step, atol=1e-8)


@pytest.mark.parametrize("size", [5, 8, 21])
def test_sweeping_inverts_solves_and_marginalises(size):
    root = np.random.default_rng(size).normal(size=(40, size))
    system, chosen = root.T @ root, np.array([3, 0, 2])
    rest, swept = np.setdiff1d(np.arange(size), chosen), system.copy()
    sweep(swept, chosen)
    inverse = np.linalg.inv(system[np.ix_(chosen, chosen)])
    np.testing.assert_allclose(swept[np.ix_(chosen, chosen)], -inverse)
    np.testing.assert_allclose(swept[np.ix_(chosen, rest)], inverse @ system[np.ix_(chosen, rest)])
    np.testing.assert_allclose(swept[np.ix_(rest, rest)], plain.schur(system, chosen))
    np.testing.assert_allclose(swept, swept.T)
    assert [is_covariance(each) for each in (system, swept, system * np.nan)] == [
        True,
        False,
        False,
    ]


def test_marginalising_keeps_the_others_estimates_and_their_covariance():
    root = np.random.default_rng(0).normal(0, 100, (200, 20))
    prior, out = root.T @ root, np.arange(4, 10)
    expected = plain.schur(prior, out)
    marginalise(prior, out)
    assert not prior[out].any()
    np.testing.assert_allclose(np.delete(np.delete(prior, out, 0), out, 1), expected, atol=1e-6)


def test_a_long_chain_of_marginalised_keyframes_invents_no_information():
    """Each step has a variance of 1, and nothing says where the chain is."""
    prior = np.zeros((3, 3))  # the origin, and two slots
    prior[:2, :2] = [[1, -1], [-1, 1]]
    for step in range(2000):
        old = 1 + step % 2
        prior[1:, 1:] += [[1, -1], [-1, 1]]
        marginalise(prior, np.array([old]))
    np.testing.assert_allclose(prior[:2, :2] * 2001, [[1, -1], [-1, 1]], atol=1e-6)
    marginalise(prior, np.array([2]))  # of which it says nothing
    np.testing.assert_allclose(prior[:2, :2] * 2001, [[1, -1], [-1, 1]], atol=1e-6)


def test_a_moved_prior_of_bearings_still_lets_the_whole_window_grow(landmarks):
    landmarks.history["depth_weight"] = 0
    prior, poses = np.zeros((SIZE, SIZE)), PATH.copy()
    reduce(landmarks.arrays, poses, SLOTS, MODEL, TRACKED, prior)
    rows = POSE + np.arange(6 * KEYFRAMES).reshape(-1, 6)
    change = np.zeros(SIZE)
    change[rows[:, :3]] = np.random.default_rng(0).normal(0, 0.02, (KEYFRAMES, 3))
    move_state(prior, poses, change)
    growth = np.zeros(SIZE)
    growth[rows[:, :3]] = poses[:KEYFRAMES, :3, 3]
    before = growth @ prior @ growth
    keep_scale_free(prior, rows[:, :3].ravel(), poses[:KEYFRAMES, :3, 3], change[rows])
    assert abs(growth @ prior @ growth) < 1e-4 * before


def test_the_errors_of_a_lens_move_the_residuals_as_they_do_the_bearings(landmarks):
    lens = dict(zip(ObservationModel._fields[5:], (0.01, -0.02, 0.003, 0.004, 0.05), strict=True))
    model = MODEL._replace(**lens)
    losses = [
        plain.equations(landmarks.table[row], landmarks.history[row], PATH, SLOTS, model)[1]
        for row in range(1, 10)
    ]
    loss = reduce(landmarks.arrays, PATH, SLOTS, model, TRACKED, np.zeros((SIZE, SIZE)))
    assert loss == pytest.approx(sum(losses))


def test_a_moved_prior_has_its_cost_and_still_lets_the_whole_window_turn(landmarks):
    prior, poses = np.zeros((SIZE, SIZE)), PATH.copy()
    reduce(landmarks.arrays, poses, SLOTS, MODEL, TRACKED, prior)
    change = np.random.default_rng(0).normal(0, 0.05, SIZE)
    change[RESIDUAL] = -1
    cost = change @ prior @ change
    move_state(prior, poses, change)
    assert prior[RESIDUAL, RESIDUAL] == pytest.approx(cost)
    steps = change[POSE:].reshape(-1, 6)
    np.testing.assert_allclose(poses, list(map(plain.stepped, PATH, steps)), atol=1e-12)
    for axis in np.eye(3):
        turn = np.append(np.zeros(POSE), [[*np.cross(axis, p[:3, 3]), *axis] for p in poses])
        assert abs(turn @ prior @ turn) < 1e-8 * prior.diagonal()[POSE:].max()


def test_a_step_that_raises_the_cost_is_undone():
    rng = np.random.default_rng(0)
    points, model = (
        rng.uniform((-4, -1, 6), (4, 5, 30), (50, 3)),
        ObservationModel(0.0, 0.0, 0.3, 0.3, 1.0),
    )
    landmarks = plain.placed(plain.sighted(rng, points, PATH[0], 0.3), PATH[0], model)
    window = Window(landmarks, Corrections(CameraKind.PAIR), PATH[0])
    for slot in range(3):
        start = plain.stepped(PATH[slot], np.full(6, 2e-4 * slot))
        window.add(
            StampedPose(float(slot), start), plain.sighted(rng, points, PATH[slot], 0.3), model
        )
        pose = window.optimise(model).pose
    assert np.abs(difference(pose, PATH[2])).max() < 0.02
    before, cost = landmarks["point"], window._reduce(model, TRACKED)[1]
    assert window._try(np.r_[np.zeros(POSE + 6), np.full(SIZE - POSE - 6, 0.01)], model, cost) == 0
    np.testing.assert_array_equal(window._poses[2], pose)
    np.testing.assert_array_equal(landmarks["point"], before)


def test_a_rotations_error_swings_the_way_that_follows():
    rng, way = np.random.default_rng(0), np.array([1.0, -2, 5])
    root = rng.normal(0, 1e-3, (6, 6))
    errors = rng.normal(size=(4000, 6)) @ root
    ends = [plain.stepped(np.eye(4), error) @ make_pose(np.zeros(3), way) for error in errors]
    scatter = np.cov([difference(end, make_pose(np.zeros(3), way)) for end in ends], rowvar=False)
    np.testing.assert_allclose(
        propagate_covariance(root.T @ root, way), scatter, atol=0.06 * scatter.max()
    )
    assert (
        np.corrcoef(
            propagate_covariance(root.T @ root, way)[:3, 3:].ravel(), scatter[:3, 3:].ravel()
        )[0, 1]
        > 0.99
    )
