"""The estimator's stages for one camera, whose scale comes from the IMU."""

from __future__ import annotations

import numpy as np

from ffd_ros.odometry.estimation.keyframes import Keyframe
from ffd_ros.odometry.estimation.landmarks import KEYFRAMES
from ffd_ros.odometry.estimation.locating import LEAST_INLIERS, Fix, Location
from ffd_ros.odometry.estimation.prediction import Prediction
from ffd_ros.odometry.estimation.window import Solution
from ffd_ros.odometry.inertial.estimator import VISUAL_DOUBT, InertialEstimator
from ffd_ros.odometry.inertial.factor import DOWN, GRAVITY, VELOCITY, Factor, factor
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.initialisation import History, Sighting, Structure, align, fill
from ffd_ros.odometry.inertial.window import InertialWindow
from ffd_ros.odometry.sensors.observations import Measurement, quantile

_SCALE_DEVIATION = 0.12  # the share to which the scale must be known at the start
_DEPTH_DEVIATION = 0.15  # likewise for a landmark's inverse depth, to locate a frame by it
_VAGUE_SPEED = 0.3  # m/s: with a larger deviation, going by the IMU alone ends
_STILL_PIXELS, _STILL_SPEED = 0.4, 0.03
# The share of new tracks that need a keyframe to be triangulated, and the time between such.
_RENEWED, _LEAST_SECONDS = 0.25, 0.09
_FOR_MOTION = (
    "waiting for the camera to move: one camera needs parallax, which turning does not give"
)
_FOR_CHANGE = "waiting for a change of speed or direction: the IMU cannot tell the scale without"
_NEGATED = "the IMU is not used, as its accelerometer's signs are reversed: it must read up at rest"


class MonocularEstimator(InertialEstimator):
    """There is no pose until the scale is known, and none once the IMU is out of order."""

    def __init__(self, imu: Imu) -> None:
        super().__init__(False, imu, VISUAL_DOUBT)
        self._history, self._waiting, self._still = History(), _FOR_MOTION, False
        self._first: Solution | None = None

    def keyframe(
        self, stamp: float, measurement: Measurement, location: Location, sound: bool
    ) -> Keyframe | None:
        """A fault does not restart the window, since that would lose the scale."""
        if self._first:
            none = np.zeros(len(measurement.tracks), bool)
            return Keyframe(
                stamp, location.pose, measurement.observations, none, none, measurement.view
            )
        return super().keyframe(stamp, measurement, location, True)

    def optimise(self, keyframe: Keyframe) -> Solution | None:
        """Landmarks count as measured once the window has triangulated them."""
        solution, self._first = self._first or super().optimise(keyframe), None
        landmarks = self.landmarks
        deviations = np.sqrt(np.abs(landmarks["covariance"][:, 2, 2])) * self.model.bearing_noise
        rho = landmarks["point"][:, 2]
        known = deviations < _DEPTH_DEVIATION * np.maximum(rho, self._background)
        landmarks.table["measured"][landmarks.rows] = known & (rho > -3 * deviations)
        # A bias along gravity may as well be an error of the accelerometer's scale, and the path's.
        state, corrections = self.window.state, self.window.corrections
        down = state[DOWN] @ keyframe.pose[:3, :3] @ self.imu.calibration.pose[:3, :3].T
        share = state[6:9] @ down / GRAVITY**2
        corrections.variances[-1] = corrections.deviations[-1] ** 2 + share**2
        return solution

    def _track(self, measurement: Measurement, prediction: Prediction) -> Location:
        return super()._track(measurement, prediction) if self._ahead else Location.lost("")

    def _depths(self, seen: np.ndarray, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
        rho = self.landmarks.seen_from(prediction.pose)[:, 2]
        return rho, rho > 0

    def _locate_with(
        self, ahead: Factor, measurement: Measurement, prediction: Prediction
    ) -> Location:
        """While it stands without landmarks, the camera keeps the newest keyframe's pose."""
        location = super()._locate_with(ahead, measurement, prediction)
        self._still = location.fix is Fix.INERTIAL and self._stands(ahead, measurement.observations)
        if not self._still:
            return location
        self._seen, pose = prediction.stamp, self.window.newest[1]
        return location._replace(summary="standing still", pose=pose, covariance=1e-8 * np.eye(6))

    def _stands(self, ahead: Factor, seen: np.ndarray) -> bool:
        shifts, doubt = self.window.flow_since_newest(seen), np.trace(self._velocity_spread) ** 0.5
        return bool(
            np.linalg.norm(ahead.velocity) < _STILL_SPEED + 3 * doubt
            and len(shifts) >= LEAST_INLIERS
            and quantile(shifts, 0.5) < _STILL_PIXELS + 2 * self.model.bearing_noise
        )

    def _may_coast(self) -> bool:
        return bool(np.trace(self._velocity_spread) < _VAGUE_SPEED**2)

    def _add(self, keyframe: Keyframe, seen: np.ndarray) -> None:
        """In motion the oldest keyframe leaves. Otherwise old ones stay, for their parallax."""
        moved = self.window.has_parallax(keyframe.pose, 2 * self._background)
        self.window.recent = KEYFRAMES - 1 if moved else InertialWindow.recent
        super()._add(keyframe, seen)

    def _is_still(self) -> bool:
        return self._still

    def _is_due(self, location: Location, seen: np.ndarray, usable: np.ndarray) -> bool:
        if super()._is_due(location, seen, usable):
            return True
        waited = self._stamp - self.window.newest[0]
        if self._still or waited < _LEAST_SECONDS or len(seen) < LEAST_INLIERS:
            return False
        kept = len(self.window.flow_since_newest(seen)) / len(seen)
        return location.fix is Fix.INERTIAL or kept < 1 - _RENEWED

    def _recover(
        self, measurement: Measurement, prediction: Prediction, loss: Location
    ) -> Location:
        """Try to start, from the last seconds."""
        self._seeded, self._ahead, self._still = False, None, False
        frame = Sighting(prediction.stamp, self.landmarks.ids, measurement.observations)
        if self.health.problem:
            return Location.lost(self.health.problem)
        if len(frame.ids) < LEAST_INLIERS:
            return Location.lost(f"there are only {len(frame.ids)} tracks")
        if self._history.add(frame):
            structure = self._history.structure(self.landmarks, self.model)
            self._waiting = self._start(structure, prediction) if structure else _FOR_MOTION
        if self._first is None:
            return Location.lost(self._waiting)
        self._history, self._waiting, self._seen = History(), _FOR_MOTION, prediction.stamp
        fix = Fix.ORIGIN if prediction.last is None else Fix.GUESSED
        spread = np.diag(prediction.missed_motion() ** 2)
        return Location(fix, "started", self._first.pose, spread, np.ones(len(frame.ids), bool))

    def _start(self, structure: Structure, prediction: Prediction) -> str:
        """Fill a new window, if the IMU gives this structure a scale; or say what is lacking."""
        health, stamps = self.health, structure.stamps
        if mismatch := health.check_structure(stamps, structure.poses):
            return mismatch
        guess = self._guess(stamps[0], structure.poses[0])
        scale, deviation, state = align(structure, self.imu, health.noise, guess)
        if not deviation < _SCALE_DEVIATION * scale:
            return _NEGATED if deviation < -_SCALE_DEVIATION * scale else _FOR_CHANGE
        poses = structure.poses.copy()
        poses[:, :3, 3] *= scale
        # After a loss, the way that the structure has gone is not lost too.
        last = np.eye(4) if prediction.last is None else prediction.last @ np.linalg.inv(poses[0])
        poses, rho = last @ poses, structure.inverse_depths / scale
        state[VELOCITY], state[DOWN] = last[:3, :3] @ state[VELOCITY], last[:3, :3] @ state[DOWN]
        window = InertialWindow(
            self.landmarks, self.window.corrections, last, len(poses) - 1, VISUAL_DOUBT
        )
        window.seed(state)

        def link(index: int) -> None:
            times = stamps[index - 1], stamps[index]
            own = factor(self.imu, health.noise, window.state, times, *poses[index - 1 : index + 1])
            window.link(own, health.walks * (times[1] - times[0]), still=False)

        structure = structure._replace(poses=poses, inverse_depths=rho)
        fill(window, self.landmarks, structure, self.model, link)
        if not (solution := window.optimise(self.model)):
            return _FOR_CHANGE
        self.window, self._seeded = window, True
        self._first = solution._replace(pose=last, interval=0.0)
        self._background = max(quantile(np.nan_to_num(rho), 0.1), 1e-3)
        health.restart(trusted=True)
        return ""
