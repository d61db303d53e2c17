"""A keyframe, and the keypoints and descriptors that are found in it on demand."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.sensors.observations import View, columns
from ffd_ros.registration.features import Features, is_ahead, nearest

# Depths also err in ways that last: by pixels at the image's rim, and by a share of themselves.
_RIM_ERROR, _RELATIVE_ERROR = 1.0, 0.01
_DISPARITY_NOISE = 0.25  # pixels, of a keypoint


class MeasuredFeatures(NamedTuple):
    """Features with depths, and the same as observations."""

    features: Features
    observations: np.ndarray

    @classmethod
    def of(cls, features: Features, view: View, model: ObservationModel) -> MeasuredFeatures:
        """Measure their depths in the right image or the depth image."""
        seen, table = view.observe(view.grey, view.partner, features.pixels), features.table.copy()
        scale = np.where(seen["depth_scale"] > 0, seen["depth_scale"], np.nan)
        rho = seen["inverse_depth"] + model.offset / scale
        table["inverse_depth"] = rho
        table["inverse_depth_deviation"] = np.hypot(_DISPARITY_NOISE / scale, _RELATIVE_ERROR * rho)
        return cls(dataclasses.replace(features, table=table), seen)


@dataclasses.dataclass
class WindowKeyframe:
    """A frame that has entered the window."""

    stamp: float
    pose: np.ndarray
    observations: np.ndarray  # of all its tracks
    usable: np.ndarray  # which of those are not outliers
    static: np.ndarray  # and which are taken for the world
    view: View
    model: ObservationModel

    @functools.cached_property
    def features(self) -> Features:
        """Its keypoints that have a depth, and lie with a static track."""
        view = self.view
        own = MeasuredFeatures.of(Features.of(view.grey, view.camera), view, self.model)
        static = lies_with(own.observations, self.observations, self.static)
        return dataclasses.replace(own.features, table=own.features.table[static])


def weighted_for_window(keyframe: WindowKeyframe) -> np.ndarray:
    """Its observations without the outliers, and with less weight on depths whose errors last."""
    seen = keyframe.observations.copy()
    rim = seen["x"] ** 2 + seen["y"] ** 2
    relative = _RELATIVE_ERROR * seen["inverse_depth"] * seen["depth_scale"]
    lasting = np.hypot(_RIM_ERROR * rim / rim.max(initial=1e-30), relative)
    seen["depth_weight"] /= np.hypot(1, lasting / keyframe.model.depth_noise)
    seen["bearing_scale"] *= keyframe.usable
    seen["depth_scale"] *= keyframe.usable
    return seen


def lies_with(observations: np.ndarray, others: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Which observations have a depth, and their nearest other with one is chosen and as near."""
    measured = others["depth_scale"] > 0
    if not (len(observations) and measured.any()):
        return np.zeros(len(observations), bool)
    beside = nearest(columns(observations, "x", "y"), columns(others[measured], "x", "y"))
    ahead = is_ahead(observations["inverse_depth"], others["inverse_depth"][measured][beside])
    return (observations["depth_scale"] > 0) & chosen[measured][beside] & ~ahead
