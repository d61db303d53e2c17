"""Finding the last keyframes again by their descriptors, when the tracks have been lost."""

from __future__ import annotations

import dataclasses
from collections import deque

import numpy as np

from ffd_ros.cameras.poses import rotate_covariance
from ffd_ros.odometry.estimation.keyframes import MeasuredFeatures, WindowKeyframe, lies_with
from ffd_ros.odometry.estimation.locating import Fix, Location
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.motion.prediction import Prediction
from ffd_ros.odometry.sensors.observations import Measurement
from ffd_ros.registration.confirmation import confirms, examine
from ffd_ros.registration.features import Features
from ffd_ros.registration.pose import Registration, register

_KEPT = 5
_SECONDS_APART = 0.15  # the very last keyframes may be blurred, or half hidden, themselves
_LEAST_MATCHES, _PLENTY = 20, 100


class Relocaliser:
    """Keeps a few keyframes."""

    def __init__(self) -> None:
        self._keyframes: deque[WindowKeyframe] = deque(maxlen=_KEPT)
        #: Whether the keyframes are of an earlier segment, since which the pose was guessed.
        self.is_behind = False

    def offer(self, keyframe: WindowKeyframe, pose: np.ndarray) -> None:
        """Keep a keyframe at its adjusted pose, unless it is soon after the last."""
        if self.is_behind:
            self._keyframes.clear()
            self.is_behind = False
        last = self._keyframes[-1].stamp if self._keyframes else np.inf
        if keyframe.view.partner is not None and abs(keyframe.stamp - last) >= _SECONDS_APART:
            view = keyframe.view.copy()
            self._keyframes.append(dataclasses.replace(keyframe, pose=pose, view=view))

    def locate(
        self, measurement: Measurement, prediction: Prediction, model: ObservationModel
    ) -> Location | None:
        """Register a frame with the keyframes. Its inliers are the tracks beside the matches."""
        if not self._keyframes:
            return None
        view = measurement.view
        now = MeasuredFeatures.of(Features.of(view.grey, view.camera), view, model)
        found = self._best_registration(now.features, prediction)
        if not found:
            return None
        keyframe, registration = found
        matched = np.isin(np.arange(len(now.features)), registration.pairs[:, 0])
        location = Location(
            fix=Fix.RETURNED if self.is_behind else Fix.RELOCALISED,
            summary=f"recovered: {len(registration.pairs)} features fit a keyframe",
            pose=keyframe.pose @ registration.fit.pose,
            covariance=rotate_covariance(registration.fit.covariance, keyframe.pose),
            inliers=lies_with(measurement.observations, now.observations, matched),
        )
        self.is_behind = False
        return location

    def _best_registration(
        self, view: Features, prediction: Prediction
    ) -> tuple[WindowKeyframe, Registration] | None:
        """The one with most inliers, of those that are plausible and that the view confirms."""
        sparse = []  # confirming takes longest, so these wait until all are known
        for keyframe in reversed(self._keyframes):
            found = register(view, keyframe.features)
            if not (found and prediction.admits(keyframe.pose @ found.fit.pose)):
                continue
            if len(found.pairs) >= _PLENTY and _is_confirmed(view, keyframe, found):
                return keyframe, found
            if _LEAST_MATCHES <= len(found.pairs) < _PLENTY:
                sparse.append((keyframe, found))
        sparse.sort(key=lambda each: -len(each[1].pairs))
        return next((each for each in sparse if _is_confirmed(view, *each)), None)


def _is_confirmed(view: Features, keyframe: WindowKeyframe, found: Registration) -> bool:
    return confirms(view, [examine(view, keyframe.features, found)])
