"""The estimator's stages for one camera, whose scale comes from the IMU."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.imu import NOT_USED
from ffd_ros.odometry.estimation.keyframes import Keyframe
from ffd_ros.odometry.estimation.landmarks import KEYFRAMES
from ffd_ros.odometry.estimation.locating import LEAST_INLIERS, Fix, Location
from ffd_ros.odometry.estimation.prediction import Prediction
from ffd_ros.odometry.estimation.window import Solution
from ffd_ros.odometry.inertial.estimator import VISUAL_DOUBT, InertialEstimator
from ffd_ros.odometry.inertial.factor import DOWN, GRAVITY, VELOCITY, Factor, factor
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.inertial.initialisation import (
    Alignment,
    History,
    Sighting,
    Structure,
    align,
    fill,
)
from ffd_ros.odometry.inertial.window import InertialWindow
from ffd_ros.odometry.sensors.observations import Measurement, quantile

_SCALE_DEVIATION = 0.12  # the share to which the scale must be known at the start
_DEPTH_DEVIATION = 0.15  # likewise for a landmark's inverse depth, to locate a frame by it
_VAGUE_SPEED = 0.3  # m/s: with a larger deviation, going by the IMU alone ends
_SPEED_ERROR, _GRAVITY_ERROR = 0.1, 0.7  # m/s and m/s^2, by which two estimates may differ
_STILL_PIXELS, _STILL_SPEED = 0.4, 0.03
# The share of new tracks that need a keyframe to be triangulated, and the time between such.
_RENEWED, _LEAST_SECONDS = 0.25, 0.09
_FOR_MOTION = (
    "waiting for the camera to move: one camera needs parallax, which turning does not give"
)
_FOR_CHANGE = "waiting for a change of speed or direction: the IMU cannot tell the scale without"
_NEGATED = NOT_USED + "its accelerometer's signs are reversed: it must read up at rest"


class MonocularEstimator(InertialEstimator):
    """There is no pose until the scale is known, and none once the IMU is out of order."""

    def __init__(self, imu: Imu) -> None:
        super().__init__(False, imu, VISUAL_DOUBT)
        self._history, self._waiting, self._still = History(), _FOR_MOTION, False
        self._first: Solution | None = None
        self._blind_since: float | None = None  # until the state has been confirmed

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
        if len(self.window.flow_since_newest(measurement.observations)) < LEAST_INLIERS:
            self._blind_since = self._seen if self._blind_since is None else self._blind_since
        if restarted := self._confirm(ahead, measurement, prediction):
            return restarted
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
        timely = self._blind_since is None or super()._may_coast()
        return bool(timely and np.trace(self._velocity_spread) < _VAGUE_SPEED**2)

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
        if self._blind_since is not None:
            self._blind_since = None
            self.health.acquit()
        if self.health.problem:
            return Location.lost(self.health.problem)
        if len(measurement.tracks) < LEAST_INLIERS:
            return Location.lost(f"there are only {len(measurement.tracks)} tracks")
        found = self._try_afresh(measurement)
        return self._start(*found, prediction) if found else Location.lost(self._waiting)

    def _try_afresh(self, measurement: Measurement) -> tuple[Structure, Alignment] | None:
        """What the last seconds alone say, if that has a scale; else `_waiting` says why not."""
        frame = Sighting(self._stamp, self.landmarks.ids, measurement.observations)
        if not self._history.add(frame):
            return None
        structure, self._waiting = self._history.structure(self.model), _FOR_MOTION
        if not structure:
            return None
        if mismatch := self.health.check_structure(structure.stamps, structure.poses):
            self._waiting = mismatch
            return None
        guess = self._guess(structure.stamps[0], structure.poses[0])
        found = align(
            structure, self.imu, self.health.quietest if self._seeded else self.health.noise, guess
        )
        sure = found.deviation < _SCALE_DEVIATION * abs(found.scale)
        self._waiting = _NEGATED if sure and found.scale < 0 else _FOR_CHANGE
        return (structure, found) if sure and found.scale > 0 else None

    def _confirm(
        self, ahead: Factor, measurement: Measurement, prediction: Prediction
    ) -> Location | None:
        """The IMU may have missed a shock while the camera was blind, and new landmarks would bend
        to the wrong state. So a new start is made beside it, and takes over if they disagree.
        """
        if len(measurement.tracks) < LEAST_INLIERS or self._blind_since is None:
            return None
        if not (found := self._try_afresh(measurement)):
            return None
        fresh, turn, blind = found[1], ahead.pose[:3, :3], self._stamp - self._blind_since
        speed = np.linalg.norm(turn @ fresh.velocity - ahead.velocity)
        force = np.linalg.norm(turn @ fresh.state[DOWN] - self.window.state[DOWN])
        allowed = _SPEED_ERROR + 2 * fresh.deviation / fresh.scale * np.linalg.norm(fresh.velocity)
        self._blind_since, self._history = None, History()
        if speed < allowed and force < _GRAVITY_ERROR:
            return None
        self.health.acquit()
        doubt = np.repeat([speed * blind, force / GRAVITY], 3)
        self._ahead, self._still = None, False
        return self._start(*found, prediction._replace(deviations=doubt), missed=False)

    def _start(
        self, structure: Structure, found: Alignment, prediction: Prediction, missed: bool = True
    ) -> Location:
        """Fill a new window. The way that the structure has gone may have been `missed` so far."""
        health, stamps, (scale, _, state, _) = self.health, structure.stamps, found
        poses = structure.poses.copy()
        poses[:, :3, 3] *= scale
        last = np.eye(4) if prediction.last is None else prediction.last
        last = last @ np.linalg.inv(poses[0]) if missed and prediction.last is not None else last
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
        solution = window.optimise(self.model)
        if not solution:
            self._seeded = False
            return Location.lost(_FOR_CHANGE)
        self.window, self._seeded = window, True
        self._first = solution._replace(pose=last, interval=0.0)
        self._background = max(quantile(np.nan_to_num(rho), 0.1), 1e-3)
        self._history, self._waiting, self._seen = History(), _FOR_MOTION, prediction.stamp
        health.restart(trusted=True)
        fix = Fix.ORIGIN if prediction.last is None else Fix.GUESSED
        spread = np.diag(prediction.missed_motion() ** 2)
        return Location(fix, "started", last, spread, np.ones(len(rho), bool))
