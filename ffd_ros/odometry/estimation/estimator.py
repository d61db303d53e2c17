"""The estimator's state, and the stages that change it."""

from __future__ import annotations

import math

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.rectification import project
from ffd_ros.cameras.rig import LEAST_DISPARITY
from ffd_ros.odometry.estimation.calibration import Corrections
from ffd_ros.odometry.estimation.keyframes import Keyframe
from ffd_ros.odometry.estimation.landmarks import KEYFRAMES, STATIC, Landmarks
from ffd_ros.odometry.estimation.locating import CLOSE, LEAST_INLIERS, Fix, Location, locate
from ffd_ros.odometry.estimation.prediction import Prediction, predict
from ffd_ros.odometry.estimation.relocalisation import Relocaliser
from ffd_ros.odometry.estimation.residuals import Model
from ffd_ros.odometry.estimation.window import Solution, Window
from ffd_ros.odometry.results import Estimate
from ffd_ros.odometry.sensors.observations import Expectation, Measurement, quantile
from ffd_ros.tracking.guidance import Guidance

_USUAL_NOISE, _LEAST_NOISE = 0.25, 0.05  # pixels; identical frames must not claim certainty
# Depths also err in ways that last: by pixels at the image's rim, and by a share of themselves.
_RIM_ERROR, _RELATIVE_ERROR = 1.0, 0.01
_BACKGROUND = 0.1  # the share of the points that are beyond "the background"
_FOLLOWING = 0.3  # the share of the way by which noise and background follow a frame's own
# While lost, a view with under this share of the former inliers gets this long to clear.
_POOR_VIEW, _PATIENCE_SECONDS = 0.3, 1.5


class Estimator:
    """The landmarks, the window and the noise, for one calibration of one sensor."""

    def __init__(self, stereo: bool) -> None:
        self.landmarks, self._relocaliser = Landmarks(), Relocaliser()
        self.window = self._new_window(Corrections(stereo), np.eye(4))
        self.model = Model(0.0, 0.0, _USUAL_NOISE, _USUAL_NOISE, 2.0)
        self._background = 1e-9  # its inverse depth
        self._inliers, self._lost_since = 0.0, math.inf
        self._after_keyframe = self._tainted = False
        self._last = math.inf, np.eye(4)  # the last frame's stamp and pose

    def take_over(self, other: Estimator) -> None:
        """Go on among the landmarks of an estimator for the same sensor, in a new window."""
        self.landmarks, self._relocaliser = other.landmarks, other._relocaliser
        self.model, self._background = other.model, other._background
        self.window = self._new_window(other.window.corrections, np.eye(4))

    def predict(self, last: Estimate | None, stamp: float) -> Prediction:
        """Where the next frame should be. Nothing changes."""
        return predict(last, stamp)

    def guidance(self, prediction: Prediction, camera: Camera) -> Guidance:
        """For the tracker: which tracks are static, and where they should be next."""
        points, streaks = self.landmarks.seen_from(prediction.pose), self.landmarks["streak"]
        static, order = streaks >= STATIC, self.landmarks.ids.argsort(kind="stable")
        # Close landmarks alone are not vouched for, or the tracker would drop all behind them.
        behind = np.count_nonzero(static & (points[:, 2] < CLOSE * self._background))
        trust = (static & (behind >= LEAST_INLIERS)).view(np.int8) - (streaks < 0)
        pixels = project(camera, points[order, :2]) if prediction.velocity.any() else None
        return Guidance(self.landmarks.ids[order], trust[order], pixels)

    def expect(self, tracks: np.ndarray, prediction: Prediction) -> Expectation:
        """Give a frame's tracks their landmarks, and say what a sensor should find."""
        self.landmarks.associate(tracks["id"])
        return Expectation(prediction.velocity, self.landmarks.seen_from(prediction.pose)[:, 2])

    def locate(self, measurement: Measurement, prediction: Prediction) -> Location:
        """The frame among its tracks' landmarks, or failing that among the last keyframes'."""
        location = self._track(measurement, prediction)
        if location.fix is Fix.LOST:
            location = self._recover(measurement, prediction, location)
        return location

    def keyframe(
        self, stamp: float, measurement: Measurement, location: Location, sound: bool
    ) -> Keyframe | None:
        """Bring the landmarks up to date, and make the frame a keyframe if one is due.

        Nothing is kept of a window that has frames of a fault, once that ends or it is full.
        """
        if location.fix is Fix.LOST:
            return None
        landmarks, seen, window = self.landmarks, measurement.observations, self.window
        unlearn = self._tainted and (sound or len(window) == KEYFRAMES)
        unlearn = unlearn and bool(np.count_nonzero(seen["depth_scale"]) >= 3 * LEAST_INLIERS)
        self._tainted = not sound or (self._tainted and not unlearn)
        if begins := location.fix not in (Fix.TRACKED, Fix.INERTIAL) or unlearn or not window:
            streaks = landmarks["streak"]
            if location.fix is Fix.RELOCALISED:
                streaks = np.where(location.inliers, STATIC, streaks.clip(max=0))
            kept = location.fix not in (Fix.ORIGIN, Fix.GUESSED)
            self._begin(location.pose, streaks * kept, unlearn)
        landmarks.renew(seen, location.inliers, location.pose, self.model)
        self._smooth_velocities(stamp, location, seen)
        usable, streaks = ~landmarks["missed"], landmarks["streak"]
        if not (begins or self._is_due(location, seen, usable & (streaks >= 0))):
            return None
        static = usable & (streaks >= STATIC * (seen["inverse_depth"] > CLOSE * self._background))
        static &= location.fix is not Fix.GUESSED
        return Keyframe(stamp, location.pose, seen, usable, static, measurement.view)

    def optimise(self, keyframe: Keyframe) -> Solution | None:
        """Adjust the window with a new keyframe. If rounding has ruined that, all is dropped."""
        seen = keyframe.observations.copy()
        rim, scale = seen["x"] ** 2 + seen["y"] ** 2, seen["depth_scale"]
        relative = _RELATIVE_ERROR * seen["inverse_depth"] * scale
        lasting = np.hypot(_RIM_ERROR / rim.max() * rim, relative)
        seen["depth_weight"] /= np.hypot(1, lasting / self.model.depth_noise)
        seen["bearing_scale"] *= keyframe.usable
        scale *= keyframe.usable
        self._add(keyframe, seen)
        if solution := self.window.optimise(self.model):
            self.model, self._after_keyframe = self.window.corrections.applied(self.model), True
            self._last = keyframe.stamp, solution.pose
            if np.count_nonzero(keyframe.static) > _POOR_VIEW * len(seen):
                self._relocaliser.offer(keyframe, solution.pose)
        else:
            self._begin(keyframe.pose, 0 * self.landmarks["streak"], unlearn=True)
        return solution

    def _new_window(self, corrections: Corrections, pose: np.ndarray) -> Window:
        return Window(self.landmarks, corrections, pose)

    def _is_due(self, location: Location, seen: np.ndarray, usable: np.ndarray) -> bool:
        return self.window.is_due(
            location.pose, usable & (seen["depth_scale"] > 0), self._background
        )

    def _add(self, keyframe: Keyframe, seen: np.ndarray) -> None:
        self.window.add(keyframe.stamp, keyframe.pose, seen, self.model)

    def _begin(self, pose: np.ndarray, streaks: np.ndarray, unlearn: bool) -> None:
        """Start a new window."""
        corrections = self.window.corrections
        corrections = Corrections(corrections.stereo) if unlearn else corrections
        self.window = self._new_window(corrections, pose)
        self.model = corrections.applied(self.model)
        self.landmarks.forget(streaks)
        self._lost_since = math.inf

    def _smooth_velocities(self, stamp: float, location: Location, seen: np.ndarray) -> None:
        """A track's own velocity shares the noise of its place, which would pass for a readout."""
        (then, before), self._last = self._last, (stamp, location.pose)
        if location.fix in (Fix.TRACKED, Fix.INERTIAL) and stamp > then:
            flow = self.landmarks.seen_from(location.pose) - self.landmarks.seen_from(before)
            for name, own in zip(("vx", "vy"), flow.T / (stamp - then), strict=False):
                np.copyto(seen[name], own, where=np.isfinite(own))
            if self._after_keyframe and self.window:
                self.window.centre_velocities(seen)
        self._after_keyframe = False

    def _follow(self, location: Location, background: float) -> None:
        """Let the noise, the background and the usual number of inliers follow this frame's."""
        pairs = zip(self.model[2:], location.noise, strict=True)
        noise = (old * (max(new or old, _LEAST_NOISE) / old) ** _FOLLOWING for old, new in pairs)
        self.model = Model(*self.model[:2], *noise)
        if background < math.inf:
            self._background += _FOLLOWING * (background - self._background)
        self._inliers = max(int(np.count_nonzero(location.inliers)), 0.98 * self._inliers)

    def _depths(self, seen: np.ndarray, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
        """The tracks' inverse depths, and which of them are not too far to tell."""
        return seen["inverse_depth"], seen["inverse_depth"] * seen["depth_scale"] >= LEAST_DISPARITY

    def _track(self, measurement: Measurement, prediction: Prediction) -> Location:
        seen = measurement.observations
        rho, resolved = self._depths(seen, prediction)
        # What was taken for the background may be a deck, and the world come into view behind it.
        self._background = min(self._background, farthest := _background(rho[resolved]))
        location = locate(self.landmarks, seen, prediction, self.model, self._background)
        if location.fix is Fix.TRACKED:
            self._follow(location, _background(rho[resolved & location.inliers]))
            self._background, self._lost_since = min(self._background, farthest), math.inf
        return location

    def _recover(
        self, measurement: Measurement, prediction: Prediction, loss: Location
    ) -> Location:
        """Failing relocalisation, go on from the last pose, unless a poor view may yet clear."""
        rho, resolved = self._depths(measurement.observations, prediction)
        if (count := np.count_nonzero(resolved)) < LEAST_INLIERS:
            return Location.lost(
                measurement.shortage
                or f"only {count} of {len(rho)} tracks have a depth; {LEAST_INLIERS} are needed"
            )
        if found := self._relocaliser.locate(measurement, prediction, self.model, self._background):
            return found
        rho = rho[resolved]
        usable = rho[self.landmarks["streak"][resolved] >= 0]
        clear = np.count_nonzero(usable < CLOSE * self._background)
        if math.isinf(self._lost_since):
            self._lost_since = prediction.stamp
        waiting = len(self.window) and abs(prediction.stamp - self._lost_since) < _PATIENCE_SECONDS
        if waiting and clear < _POOR_VIEW * max(self._inliers, len(usable)):
            return loss
        self._background, spread = _background(rho), np.diag(prediction.missed_motion() ** 2)
        if prediction.last is None:
            return Location(Fix.ORIGIN, "at the origin", np.eye(4), spread, resolved)
        return Location(Fix.GUESSED, loss.summary, prediction.last, spread, resolved)


def _background(rho: np.ndarray) -> float:
    """Its inverse depth among these; infinite if they are few."""
    return quantile(rho, _BACKGROUND) if len(rho) >= LEAST_INLIERS else math.inf
