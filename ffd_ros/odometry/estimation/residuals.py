"""The residuals of an observation and their Jacobians, for locating a frame and for the window.

A landmark is a bearing and an inverse depth (x, y, rho) in its anchor, the fixed frame (A, a) in
which it was first seen (Civera et al. 2008). From a camera (R, p) it lies along

    w = A (x, y, 1) + rho (a - p),    q = R^T w,

so its bearing there is (q_x, q_y) / q_z and its inverse depth rho / q_z. A residual is the observed
value less the predicted one, in standard deviations (Triggs et al. 2000). Jacobians are those of
the predictions, so that a step d solves J d = r.

A pose is a 4x4 matrix from camera to world. Its step is a translation, which is added to p, and a
rotation vector, which turns it about p; both along the world's axes.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ffd_ros.kernels.jit import inline, step

#: A record of `landmarks.LANDMARK` or of `OBSERVATION`, inside a kernel.
Record = Any

#: What may be wrong with a calibration. These are also the first columns of a Jacobian.
OFFSET = 0  # pixels that every disparity is too small by, as in a slightly twisted pair
READOUT = 1  # seconds that a rolling shutter takes from the first row to the last
FOCAL_X, FOCAL_Y = 2, 3  # the share by which the focal length is longer than stated
CENTRE_X, CENTRE_Y = 4, 5  # the shift of the principal point, in focal lengths
DISTORTION = 6  # what the first radial coefficient lacks
CURVATURE = 7  # pixels that disparities are too large by at the rim, beside the offset
MISMATCH = 8  # seconds by which a right image is old, or the share by which a depth's view is wide
#: The other columns: the residual, the pose's step and the landmark's.
RESIDUAL, POSE, POINT, COLUMNS = 9, 10, 16, 24
#: Those of the lens.
LENS = [FOCAL_X, FOCAL_Y, CENTRE_X, CENTRE_Y, DISTORTION]
_WIDEST = 4.0  # the squared bearing, beyond which the distortion is held


class ObservationModel(NamedTuple):
    """How observations err. The calibration's errors that it lacks are held at zero."""

    offset: float
    readout: float
    bearing_noise: float  # standard deviations, in pixels
    depth_noise: float
    design_effect: float  # the variance inflation for correlated observations
    focal_x: float = 0.0
    focal_y: float = 0.0
    centre_x: float = 0.0
    centre_y: float = 0.0
    distortion: float = 0.0

    def through_lens(self, bearings: np.ndarray) -> np.ndarray:
        """Where n x 2 true bearings are seen, by the errors of the lens."""
        radial = 1 + self.distortion * np.minimum(np.square(bearings).sum(axis=1), _WIDEST)
        zoom = radial[:, None] + (self.focal_x, self.focal_y)
        return bearings * zoom + (self.centre_x, self.centre_y)


MODEL = types.NamedUniTuple(types.float64, len(ObservationModel._fields), ObservationModel)


@inline
def lens_error(x: float, y: float, model: ObservationModel) -> tuple[float, float]:
    """What the errors of the lens add to a bearing."""
    radial = model.distortion * min(x * x + y * y, _WIDEST)
    return (
        x * (radial + model.focal_x) + model.centre_x,
        y * (radial + model.focal_y) + model.centre_y,
    )


@inline
def _direction(landmark: Record, pose: np.ndarray) -> tuple[float, float, float]:
    """The vector w."""
    anchor, x, y, rho = landmark.anchor, landmark.point[0], landmark.point[1], landmark.point[2]
    return (
        anchor[0, 0] * x + anchor[0, 1] * y + anchor[0, 2] + rho * (anchor[0, 3] - pose[0, 3]),
        anchor[1, 0] * x + anchor[1, 1] * y + anchor[1, 2] + rho * (anchor[1, 3] - pose[1, 3]),
        anchor[2, 0] * x + anchor[2, 1] * y + anchor[2, 2] + rho * (anchor[2, 3] - pose[2, 3]),
    )


@inline
def project(landmark: Record, pose: np.ndarray) -> tuple[float, float, float]:
    """The landmark's bearing from a pose, and 1 / q_z. One behind the camera is simply far off."""
    a, b, c = _direction(landmark, pose)
    over = 1 / max(pose[0, 2] * a + pose[1, 2] * b + pose[2, 2] * c, 1e-3)
    x = pose[0, 0] * a + pose[1, 0] * b + pose[2, 0] * c
    y = pose[0, 1] * a + pose[1, 1] * b + pose[2, 1] * c
    return x * over, y * over, over


@inline
def residuals(
    landmark: Record, pose: np.ndarray, observed: Record, model: ObservationModel
) -> tuple[float, float, float]:
    """Of x, y and the inverse depth. A point has moved on until the shutter reaches its row."""
    x, y, over = project(landmark, pose)
    error_x, error_y = lens_error(x, y, model)
    late, bearing = model.readout * observed.row, observed.bearing_scale / model.bearing_noise
    disparity = observed.depth_scale * (observed.inverse_depth - landmark.point[2] * over)
    return (
        bearing * (observed.x - x - error_x - late * observed.vx),
        bearing * (observed.y - y - error_y - late * observed.vy),
        (disparity + model.offset) * observed.depth_weight / model.depth_noise,
    )


@inline
def linearise(
    landmark: Record, pose: np.ndarray, observed: Record, model: ObservationModel, out: np.ndarray
) -> None:
    """Fill the three rows of `out` from the column RESIDUAL on.

    With g the gradient of a prediction by w, its derivatives are -rho g by the translation, g x w
    by the rotation, and g^T [A_x, A_y, a - p] by the landmark.
    """
    found = residuals(landmark, pose, observed, model)
    (a, b, c), (x, y, over) = _direction(landmark, pose), project(landmark, pose)
    anchor, rho = landmark.anchor, landmark.point[2]
    way = anchor[0, 3] - pose[0, 3], anchor[1, 3] - pose[1, 3], anchor[2, 3] - pose[2, 3]
    bearing = over * observed.bearing_scale / model.bearing_noise
    depth = over * observed.depth_scale * observed.depth_weight / model.depth_noise
    by_z = -bearing * x, -bearing * y, -depth * rho * over
    for row in range(3):
        i, j, k = bearing if row == 0 else 0.0, bearing if row == 1 else 0.0, by_z[row]
        u = pose[0, 0] * i + pose[0, 1] * j + pose[0, 2] * k
        v = pose[1, 0] * i + pose[1, 1] * j + pose[1, 2] * k
        w = pose[2, 0] * i + pose[2, 1] * j + pose[2, 2] * k
        out[row, RESIDUAL] = found[row]
        out[row, POSE], out[row, POSE + 1], out[row, POSE + 2] = -rho * u, -rho * v, -rho * w
        out[row, POSE + 3] = v * c - w * b
        out[row, POSE + 4] = w * a - u * c
        out[row, POSE + 5] = u * b - v * a
        for axis in range(2):
            out[row, POINT + axis] = u * anchor[0, axis] + v * anchor[1, axis] + w * anchor[2, axis]
        out[row, POINT + 2] = u * way[0] + v * way[1] + w * way[2]
    out[2, POINT + 2] += depth


@inline
def linearise_calibration(
    landmark: Record, pose: np.ndarray, observed: Record, model: ObservationModel, out: np.ndarray
) -> None:
    """Fill the columns before RESIDUAL; those that are always zero are not written.

    A true bearing m is seen as m (1 + FOCAL + DISTORTION |m|^2) + CENTRE + READOUT row v, and
    a true disparity d as d - OFFSET + CURVATURE |m|^2 / (1 + |m|^2) + MISMATCH times its slope.
    """
    x, y, _ = project(landmark, pose)
    bearing, radius = observed.bearing_scale / model.bearing_noise, x * x + y * y
    depth = observed.depth_weight / model.depth_noise
    out[0, READOUT] = bearing * observed.row * observed.vx
    out[1, READOUT] = bearing * observed.row * observed.vy
    out[0, FOCAL_X], out[1, FOCAL_Y] = bearing * x, bearing * y
    out[0, CENTRE_X] = out[1, CENTRE_Y] = bearing
    out[0, DISTORTION], out[1, DISTORTION] = bearing * x * radius, bearing * y * radius
    out[2, OFFSET], out[2, CURVATURE] = -depth, depth * radius / (1 + radius)
    out[2, MISMATCH] = depth * observed.by_mismatch


@step
def retract(pose: np.ndarray, change: np.ndarray) -> None:
    """Apply a step of six numbers to a pose, by Rodrigues' formula."""
    a, b, c = change[3], change[4], change[5]
    angle = math.sqrt(a * a + b * b + c * c) + 1e-30
    first, second = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    for axis in range(3):
        x, y, z = pose[0, axis], pose[1, axis], pose[2, axis]
        u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
        pose[0, axis] = x + first * u + second * (b * w - c * v)
        pose[1, axis] = y + first * v + second * (c * u - a * w)
        pose[2, axis] = z + first * w + second * (a * v - b * u)
        pose[axis, 3] += change[axis]
