"""A keyframe, and the keypoints and descriptors that are found in it on demand."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.detection.detector import Detector
from ffd_ros.detection.keypoints import positions
from ffd_ros.features.descriptors import describe
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.sensors.observations import View, columns

# Depths also err in ways that last: by pixels at the image's rim, and by a share of themselves.
_RIM_ERROR, _RELATIVE_ERROR = 1.0, 0.01


@functools.cache
def _detector() -> Detector:
    return Detector(profile="robust", tau_lc=0.012, max_keypoints=1500, spread=True, threads=1)


class ViewFeatures(NamedTuple):
    """Keypoints with `ffd` descriptors, and an observation of each."""

    described: np.ndarray
    observations: np.ndarray

    @classmethod
    def of(cls, view: View) -> ViewFeatures:
        """Detect, observe and describe."""
        keypoints = _detector().detect(view.grey)
        observations = view.observe(view.grey, view.partner, positions(keypoints))
        usable = np.isfinite(observations["x"])
        return cls(describe(view.grey, keypoints[usable], "ffd"), observations[usable])


@dataclasses.dataclass
class WindowKeyframe:
    """A frame that has entered the window."""

    stamp: float
    pose: np.ndarray
    observations: np.ndarray  # of all its tracks
    usable: np.ndarray  # which of those are not outliers
    static: np.ndarray  # and which are taken for the world
    view: View

    @functools.cached_property
    def features(self) -> ViewFeatures:
        """Its keypoints that have a depth, and lie with a static track."""
        described, own = ViewFeatures.of(self.view)
        static = lies_with(own, self.observations, self.static)
        return ViewFeatures(described[static], own[static])


def weighted_for_window(keyframe: WindowKeyframe, model: ObservationModel) -> np.ndarray:
    """Its observations without the outliers, and with less weight on depths whose errors last."""
    seen = keyframe.observations.copy()
    rim = seen["x"] ** 2 + seen["y"] ** 2
    relative = _RELATIVE_ERROR * seen["inverse_depth"] * seen["depth_scale"]
    lasting = np.hypot(_RIM_ERROR * rim / rim.max(initial=1e-30), relative)
    seen["depth_weight"] /= np.hypot(1, lasting / model.depth_noise)
    seen["bearing_scale"] *= keyframe.usable
    seen["depth_scale"] *= keyframe.usable
    return seen


def nearest(rays: np.ndarray, observations: np.ndarray) -> np.ndarray:
    """For n x 2 rays, the index of the observation whose bearing is nearest."""
    first, second = (each.astype(np.float32, "C") for each in (rays, columns(observations, *"xy")))
    found = cv2.batchDistance(first, second, cv2.CV_32F, normType=cv2.NORM_L2SQR, K=1)
    return found[1].ravel().astype(int).clip(0)


def is_ahead(rho: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether inverse depths are so much larger than others that they are of something else."""
    return rho > 1.5 * np.abs(other) + 0.02


def lies_with(observations: np.ndarray, others: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Which observations have a depth, and their nearest other with one is chosen and as near."""
    measured = others["depth_scale"] > 0
    if not (len(observations) and measured.any()):
        return np.zeros(len(observations), bool)
    beside = nearest(columns(observations, "x", "y"), others[measured])
    ahead = is_ahead(observations["inverse_depth"], others["inverse_depth"][measured][beside])
    return (observations["depth_scale"] > 0) & chosen[measured][beside] & ~ahead
