"""Whether the window's residuals are noise, or something simple explains them.

Each explanation frees a few more unknowns of the normal equations, which say at once how far the
cost would fall, and what values those would take: a score test (Rao 1948).
"""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.kernels.matrices import sweep
from ffd_ros.odometry.estimation.landmarks import KEYFRAMES
from ffd_ros.odometry.estimation.residuals import (
    CURVATURE,
    LENS,
    MISMATCH,
    OFFSET,
    ObservationModel,
)
from ffd_ros.odometry.estimation.window import Window
from ffd_ros.odometry.monitoring.stereo_pair import out_of_step
from ffd_ros.odometry.sensors.observations import CameraKind

# Pixels. Less noise than the first needs no explanation, and more than the second is a fault.
_HARMLESS, _INTOLERABLE = 0.12, 1.5
# What an explanation must amount to: radians of bearing, and pixels of disparity.
_BEARING, _DISPARITY = 0.018, 1.5
# The share of the cost that it must explain: one of the lens, of the depths, or that all are wrong.
_BY_LENS, _BY_DEPTH, _BY_ALL_DEPTHS = 0.33, 0.15, 0.8
_DISPARITIES = "the disparities do not fit the motion: calibrate the pair again, or synchronise it"
_DEPTHS = "the depths do not fit the motion: are they registered to this image, and of its time?"


def diagnose(window: Window, model: ObservationModel, camera: Camera) -> str:
    """The likeliest fault, or "" if the residuals show none."""
    corrections = window.corrections
    if fault := _lens_fault(camera, *corrections.values[LENS]):  # as one camera has learnt it
        return fault
    is_pair = corrections.kind is CameraKind.PAIR
    of_depths = _DISPARITIES if is_pair else _DEPTHS
    offset, noise = corrections.values[OFFSET], model.bearing_noise
    if max(noise, model.depth_noise) < _HARMLESS and abs(offset) < _DISPARITY / 2:
        return ""

    def fit(equations: np.ndarray, *unknowns: int) -> np.ndarray:
        """Swept for these and the learnable unknowns: the last row has their steps and the cost."""
        equations = equations + np.diag(np.append((100 * corrections.deviations[:-1]) ** -2, 0))
        sweep(equations, np.array([*corrections.learnable, *unknowns]))
        return equations

    equations = window.calibration_equations(model)
    lens, apart, bend = (fit(equations, *each)[-1] for each in (LENS, [MISMATCH], [CURVATURE]))
    plain, large = fit(equations), abs(apart[MISMATCH]) > 20 * corrections.deviations[MISMATCH]
    mismatch = out_of_step(apart[MISMATCH]) if is_pair else _DEPTHS
    cost, offset = plain[-1, -1], offset + plain[-1, OFFSET]
    if not cost > 0:  # nothing is in view
        return ""
    explanations = [
        ((1 - lens[-1] / cost) / _BY_LENS, _lens_fault(camera, *lens[LENS])),
        ((1 - bend[-1] / cost) / _BY_DEPTH, of_depths * int(abs(bend[CURVATURE]) > 2 * _DISPARITY)),
        ((1 - apart[-1] / cost) / _BY_DEPTH, mismatch if large else ""),
    ]
    # A few keyframes fit much by chance, and must have more of their cost explained.
    doubt, deviation = KEYFRAMES / len(window), abs(plain[OFFSET, OFFSET]) ** 0.5
    if found := [each for each in explanations if each[1] and each[0] > doubt]:
        return max(found)[1]
    if is_pair and abs(offset) > max(_DISPARITY + 3 * deviation, 3 * doubt * deviation):
        return of_depths
    without_depths = window.calibration_equations(model._replace(depth_noise=1e3))
    if doubt * fit(without_depths)[-1, -1] < (1 - _BY_ALL_DEPTHS) * cost:
        return of_depths
    if noise > _INTOLERABLE:
        return f"the tracks miss every rigid motion by {noise:.1f} px: check the calibration"
    return ""


def _lens_fault(camera: Camera, fx: float, fy: float, cx: float, cy: float, k1: float) -> str:
    """Names the error that moves a point half way to the image's corner most, if any does."""
    x, y = camera.width / camera.fx / 4, camera.height / camera.fy / 4
    way = "longer" if fx + fy > 0 else "shorter"
    size, cause = max(
        (np.hypot(fx * x, fy * y), f"the focal length seems {way} than its {camera.fx:.0f} px"),
        (np.hypot(cx, cy), "the principal point seems elsewhere; is it for another image size?"),
        (abs(k1) * np.hypot(x, y) ** 3, "the distortion seems another; are the images rectified?"),
    )
    return f"the camera's calibration does not fit the motion: {cause}" if size > _BEARING else ""
