"""The kernels beside plain NumPy."""

import numpy as np
import pytest

from ffd_ros import Camera
from ffd_ros.cameras.poses import make_pose, rotation_vector
from ffd_ros.odometry import adjustment
from ffd_ros.odometry.landmarks import KEYFRAMES, Landmarks
from ffd_ros.odometry.locating import Candidates, elect, misfits, refine
from ffd_ros.odometry.observations import observations
from ffd_ros.odometry.reprojection import Model

CAMERA, WORTH = Camera(640, 480, 500, 500, 320, 240), 100.0
MODEL = Model(offset=0.2, readout=0.01, depth_weight=0.7, scale=1.0)
POSES = np.array(
    [make_pose([0.01 * n, -0.02 * n, 0.01], [0.1, 0, -0.3 * n]) for n in range(KEYFRAMES)]
)


def plain_errors(landmark, point, pose, seen, model):
    x, y, z = pose[:3] @ np.append(landmark["basis"] @ np.append(point, 1), point[2])
    ray = seen[3] * (seen[:2] - model.readout * seen[5:] - (x / z, y / z))
    disparity = (seen[4] * (seen[2] - point[2] / z) + model.offset) * (seen[4] > 0)
    return np.append(ray, model.depth_weight * disparity)


def plain_terms(landmark, pose, seen, model):
    """The errors, and the predictions' numerical derivatives by point, pose and corrections."""

    def at(step):
        moved = model._replace(offset=model.offset + step[9], readout=model.readout + step[10])
        point, motion = landmark["point"] + step[:3], make_pose(step[6:9], step[3:6])
        return plain_errors(landmark, point, motion @ pose, seen, moved)

    slopes = [(at(-step) - at(step)) / 2e-6 for step in 1e-6 * np.eye(11)]
    return at(np.zeros(11)), np.transpose(slopes)


def weighted_terms(landmark, slot):
    errors, slopes = plain_terms(landmark, POSES[slot], landmark["seen"][slot], MODEL)
    position = errors[:2] @ errors[:2]
    roots = (1 + np.array([position, position, position + errors[2] ** 2])) ** -0.5
    return roots * errors, roots[:, None] * slopes


def sighted(rng, points, pose, noise):
    x, y, z = pose[:3, :3] @ points.T + pose[:3, 3:]
    rays = np.column_stack([x / z, y / z]) + rng.normal(0, noise / 500, (len(z), 2))
    return observations(CAMERA, rays, 1 / z + rng.normal(0, noise / WORTH, len(z)), WORTH)


def world(seed, count, noise=0.3, model=MODEL):
    rng, landmarks = np.random.default_rng(seed), Landmarks()
    points = rng.uniform((-4, -3, 6), (4, 3, 30), (count, 3))
    first = sighted(rng, points, POSES[1], noise)
    rows = landmarks.add(np.arange(count), first, np.linalg.inv(POSES[1]), model, 0.1)
    return rng, points, landmarks.table, rows


@pytest.fixture(params=range(3))
def window(request):
    rng, points, table, rows = world(request.param, 12)
    for slot, pose in enumerate(POSES):
        seen = sighted(rng, points, pose, 0.5)
        seen[:, 5:] = rng.normal(0, 0.1, (12, 2))
        seen[rng.random(12) < 0.3, 4] = 0
        table["seen"][rows, slot] = seen * (rng.random((12, 1)) < (0.6 if slot > 1 else 1))
    return table, rows


def own_equations(landmark, past=1.0):
    """[H | b] of the landmark, the keyframes and the corrections, from one landmark."""
    system, prior = np.zeros((adjustment.UNKNOWNS + 3, adjustment.UNKNOWNS + 4)), landmark["prior"]
    system[:3, :3] = past * prior[:, :3]
    system[:3, -1] = past * (prior[:, 3] - prior[:, :3] @ landmark["point"])
    for slot in np.flatnonzero(landmark["seen"][:, 3]):
        errors, slopes = weighted_terms(landmark, slot)
        unknowns = np.r_[:3, 3 + 6 * slot : 9 + 6 * slot, len(system) - 2 : len(system)]
        system[np.ix_(unknowns, [*unknowns, -1])] += slopes.T @ np.column_stack([slopes, errors])
    return system


def test_reduced_equations_are_the_schur_complement(window):
    table, rows = window
    systems = [own_equations(landmark, 0.5) for landmark in table[rows]]
    expected = sum(s[3:, 3:] - s[3:, :3] @ np.linalg.solve(s[:3, :3], s[:3, 3:]) for s in systems)
    actual = adjustment.reduced_equations(table, POSES, MODEL, 0.5)
    np.testing.assert_allclose(actual, expected, rtol=1e-4, atol=0.02)


def test_settling_is_each_landmarks_own_step(window):
    table, rows = window
    before = table[rows]
    adjustment.settle_landmarks(table, POSES, MODEL)
    for old, new in zip(before, table[rows], strict=True):
        system = own_equations(old)
        covariance = np.linalg.inv(system[:3, :3])
        np.testing.assert_allclose(new["covariance"], covariance, rtol=1e-4, atol=1e-12)
        np.testing.assert_allclose(
            new["point"] - old["point"], covariance @ system[:3, -1], atol=1e-8
        )


def test_a_retired_keyframe_becomes_a_prior(window):
    table, rows = window
    before = table[rows]
    adjustment.retire_keyframe(table, POSES, 0, MODEL)
    assert not table["seen"][:, 0, 3].any()
    for old, new in zip(before, table[rows], strict=True):
        errors, slopes = weighted_terms(old, 0)
        own = slopes[:, :3]
        added = own.T @ np.column_stack([own, errors + own @ old["point"]])
        np.testing.assert_allclose(new["prior"] - old["prior"], 0.05 * added, rtol=1e-4, atol=1e-3)


def test_misfits_are_in_pixels():
    rng, points, table, rows = world(0, 20)
    seen = sighted(rng, points, POSES[5], 2.0)
    expected = [
        np.hypot(*plain_errors(each, each["point"], POSES[5], own, MODEL)[:2])
        for each, own in zip(table[rows], seen, strict=True)
    ]
    np.testing.assert_allclose(misfits(Candidates(table, rows, seen), POSES[5], MODEL), expected)


def test_the_most_votes_win_though_they_are_of_the_fewer_points():
    model = Model(0.0, 0.0, 1.0, 1.0)
    rng, points, table, rows = world(0, 100, 0.02, model)
    seen = np.vstack(
        [sighted(rng, points[:30], POSES[6], 0.02), sighted(rng, points[30:], POSES[2], 0.02)]
    )
    for vote, expected in ((1.0, POSES[2]), (5.0, POSES[6])):
        votes = np.where(rows < 30, vote, 1.0)
        pose = elect(Candidates(table, rows, seen), votes, POSES[4], model, rng.random((40, 3)))
        np.testing.assert_allclose(pose, expected, atol=0.02)


def test_a_locations_information_matches_its_scatter_among_outliers():
    model, squares, ones = Model(0.0, 0.0, 1.0, 2.0), [], np.ones(100)
    for seed in range(60):
        rng, points, table, rows = world(seed, 100, 0.25, model)
        seen = sighted(rng, points, POSES[5], 0.25)
        seen[:15, :2] += rng.uniform(0.02, 0.06, (15, 2))
        guess = make_pose([0.001, 0, 0.001], [0.01, 0.01, 0]) @ POSES[5]
        location = refine(Candidates(table, rows, seen), ones, ones, guess, model)
        assert location.errors[15:].max() < 2 < location.errors[:15, 0].min()
        off = location.pose @ np.linalg.inv(POSES[5])
        error = np.concatenate([off[:3, 3], rotation_vector(off)]) / 0.25
        squares.append(error @ location.information @ error)
    assert 3 < np.mean(squares) < 9  # chi^2 with 6 degrees of freedom
