"""The estimator's model in plain NumPy, with numerical derivatives."""

import numpy as np

from ffd_ros import Camera
from ffd_ros.cameras.poses import make_pose
from ffd_ros.odometry.estimation import residuals as names
from ffd_ros.odometry.estimation.bundle_adjustment import CAUCHY, SIZE, TRACK_DRIFT
from ffd_ros.odometry.estimation.landmarks import Landmarks
from ffd_ros.odometry.estimation.residuals import POSE, RESIDUAL
from ffd_ros.odometry.sensors.observations import observed

CAMERA, DEPTH_SCALE = Camera(640, 480, 500, 500, 320, 240), 100.0


def stepped(pose, step):
    moved = make_pose(step[3:], np.zeros(3)) @ pose
    moved[:3, 3] = pose[:3, 3] + step[:3]
    return moved


def residuals(anchor, point, pose, seen, errors, model):
    """With every error of the calibration at work."""
    x, y, z, rho = np.linalg.inv(pose) @ anchor @ [point[0], point[1], 1, point[2]]
    true = np.array([x, y]) / z
    radius = true @ true
    bearing = true * (
        1 + errors[[names.FOCAL_X, names.FOCAL_Y]] + errors[names.DISTORTION] * radius
    )
    bearing += errors[[names.CENTRE_X, names.CENTRE_Y]]
    bearing += errors[names.READOUT] * seen["row"] * np.array([seen["vx"], seen["vy"]])
    disparity = seen["depth_scale"] * rho / z - errors[names.OFFSET]
    disparity += errors[names.CURVATURE] * radius / (1 + radius)
    disparity += errors[names.MISMATCH] * seen["by_mismatch"]
    across = ([seen["x"], seen["y"]] - bearing) * seen["bearing_scale"] / model.bearing_noise
    along = (seen["depth_scale"] * seen["inverse_depth"] - disparity) * seen["depth_weight"]
    return np.append(across, along / model.depth_noise)


def jacobian(landmark, pose, seen, model):
    """3 x 19, in the columns of `residuals.py`."""

    def at(step):
        errors = step[:RESIDUAL] + np.r_[model.offset, model.readout, model[5:], 0, 0]
        point, moved = landmark["point"] + step[16:], stepped(pose, step[POSE:16])
        return residuals(landmark["anchor"], point, moved, seen, errors, model)

    columns = np.transpose([(at(-step) - at(step)) / 2e-6 for step in 1e-6 * np.eye(19)])
    columns[:, RESIDUAL] = at(np.zeros(19))
    return columns


def equations(landmark, history, poses, slots, model):
    """One landmark's normal equations, with its own three unknowns last, and its loss.

    `slots` are newest first. The bearings' covariance is white noise and a random walk back from
    there, and its Cholesky factor turns them into innovations.
    """
    slots = [slot for slot in slots if history["bearing_scale"][slot]]
    rows = np.zeros((len(slots), 3, SIZE + 3))
    for own, slot in zip(rows, slots, strict=True):
        at = np.r_[:POSE, POSE + 6 * slot : POSE + 6 * slot + 6, SIZE : SIZE + 3]
        own[:, at] = jacobian(landmark, poses[slot], history[slot], model)
    flows = np.hypot(np.diff(history["x"][slots]), np.diff(history["y"][slots]))
    baselines = np.linalg.norm(np.diff(poses[slots, :3, 3], axis=0), axis=1)
    changes = np.cumsum([0, *(flows + baselines * abs(landmark["point"][2]))])
    drifts = TRACK_DRIFT * np.minimum.outer(changes, changes) / model.bearing_noise**2
    whitening = np.linalg.inv(np.linalg.cholesky(np.eye(len(slots)) + drifts))
    rows[:, :2] = np.einsum("ij,jrc->irc", whitening, rows[:, :2])
    squares = np.add.reduceat(rows[..., RESIDUAL] ** 2, [0, 2], axis=1)
    weights = 1 / (1 + squares[:, [0, 0, 1]] / CAUCHY)
    return np.einsum("ira,ir,irb->ab", rows, weights, rows), CAUCHY * np.log1p(
        squares / CAUCHY
    ).sum()


def schur(system, out):
    """The equations of the other unknowns, with those that are `out` marginalised."""
    rest = np.setdiff1d(np.arange(len(system)), out)
    coupling = system[np.ix_(out, rest)]
    taken = coupling.T @ np.linalg.solve(system[np.ix_(out, out)], coupling)
    return system[np.ix_(rest, rest)] - taken


def sighted(rng, points, pose, noise):
    """Observations of world points, with so many pixels of noise."""
    x, y, z = ((points - pose[:3, 3]) @ pose[:3, :3]).T
    rays = np.column_stack([x / z, y / z])
    rays += rng.normal(0, noise / 500, rays.shape) * (1 + (rays**2).sum(axis=1))[:, None]
    seen = observed(CAMERA, rays, 1 / z + rng.normal(0, noise / DEPTH_SCALE, len(z)), DEPTH_SCALE)
    seen["row"] = (rays[:, 1] * 500 / 480).clip(-0.49, 0.49)
    return seen


def placed(seen, pose, model):
    """Landmarks at these observations."""
    landmarks = Landmarks()
    landmarks.associate(np.arange(len(seen)))
    landmarks.renew(seen, np.zeros(len(seen), bool), pose, model)
    return landmarks
