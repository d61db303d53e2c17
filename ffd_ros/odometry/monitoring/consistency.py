"""Whether the window's residuals are noise, or something simple explains them.

Each explanation frees a few more unknowns of the normal equations, which say at once how far the
cost would fall, and what values those would take: a score test (Rao 1948).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.kernels.matrices import sweep
from ffd_ros.odometry.estimation.landmarks import KEYFRAMES
from ffd_ros.odometry.estimation.residuals import (
    CURVATURE,
    LENS,
    MISMATCH,
    OFFSET,
    RESIDUAL,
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


class _Explanation(NamedTuple):
    strength: float  # the share of the cost that it explains, over the share that it must
    fault: str


def diagnose(window: Window, model: ObservationModel, camera: Camera) -> str:
    """The likeliest fault, or "" if the residuals show none."""
    corrections = window.corrections
    is_pair = corrections.kind is CameraKind.PAIR
    of_depths = _DISPARITIES if is_pair else _DEPTHS
    offset, noise = corrections.values[OFFSET], model.bearing_noise
    if max(noise, model.depth_noise) < _HARMLESS and abs(offset) < _DISPARITY / 2:
        return ""

    def fit(equations: np.ndarray, *unknowns: int) -> np.ndarray:
        """Free these unknowns too. The residual's row then has their steps, and the cost."""
        equations = equations + np.diag(np.append((100 * corrections.deviations[:-1]) ** -2, 0))
        sweep(equations, np.array([*corrections.learnable, *unknowns]))
        return equations

    equations = window.calibration_equations(model)
    plain = fit(equations)
    cost = plain[RESIDUAL, RESIDUAL]
    if not cost > 0:  # nothing is in view
        return ""
    lens = fit(equations, *LENS)[RESIDUAL]
    bent = fit(equations, CURVATURE)[RESIDUAL]
    apart = fit(equations, MISMATCH)[RESIDUAL]
    explanations = []
    if fault := lens_fault(camera, lens[LENS]):
        explanations.append(_Explanation((1 - lens[RESIDUAL] / cost) / _BY_LENS, fault))
    if abs(bent[CURVATURE]) > 2 * _DISPARITY:
        explanations.append(_Explanation((1 - bent[RESIDUAL] / cost) / _BY_DEPTH, of_depths))
    if abs(apart[MISMATCH]) > 20 * corrections.deviations[MISMATCH]:
        fault = out_of_step(apart[MISMATCH]) if is_pair else _DEPTHS
        explanations.append(_Explanation((1 - apart[RESIDUAL] / cost) / _BY_DEPTH, fault))
    # A few keyframes fit much by chance, and must have more of their cost explained.
    margin = KEYFRAMES / len(window)
    if explanations and max(explanations).strength > margin:
        return max(explanations).fault
    offset += plain[RESIDUAL, OFFSET]
    deviation = abs(plain[OFFSET, OFFSET]) ** 0.5
    if is_pair and abs(offset) > max(_DISPARITY + 3 * deviation, 3 * margin * deviation):
        return of_depths
    without_depths = window.calibration_equations(model._replace(depth_noise=1e3))
    if margin * fit(without_depths)[RESIDUAL, RESIDUAL] < (1 - _BY_ALL_DEPTHS) * cost:
        return of_depths
    if noise > _INTOLERABLE:
        return f"the tracks miss every rigid motion by {noise:.1f} px: check the calibration"
    return ""


def lens_fault(camera: Camera, errors: np.ndarray, tolerance: float = _BEARING) -> str:
    """Names the error that moves a point half way to the image's corner most, if any does."""
    fx, fy, cx, cy, k1 = errors
    x, y = camera.width / camera.fx / 4, camera.height / camera.fy / 4
    longer = "longer" if fx + fy > 0 else "shorter"
    size, cause = max(
        (np.hypot(fx * x, fy * y), f"the focal length seems {longer} than its {camera.fx:.0f} px"),
        (np.hypot(cx, cy), "the principal point seems elsewhere; is it for another image size?"),
        (abs(k1) * np.hypot(x, y) ** 3, "the distortion seems another; are the images rectified?"),
    )
    return f"the camera's calibration does not fit the motion: {cause}" if size > tolerance else ""
