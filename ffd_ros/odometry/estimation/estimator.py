"""The estimator: a camera's landmarks and window, with any motion models."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.poses import StampedPose
from ffd_ros.cameras.rectification import project
from ffd_ros.odometry.estimation.calibration import Corrections
from ffd_ros.odometry.estimation.keyframes import WindowKeyframe, weighted_for_window
from ffd_ros.odometry.estimation.landmarks import KEYFRAMES, STATIC, Landmarks
from ffd_ros.odometry.estimation.locating import CLOSE, LEAST_INLIERS, Fix, Location
from ffd_ros.odometry.estimation.locator import POOR_VIEW, Locator
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.estimation.scene import USUAL_NOISE, follow_noise
from ffd_ros.odometry.estimation.structure import TrackedFrame
from ffd_ros.odometry.estimation.window import Solution, Window
from ffd_ros.odometry.inertial.start import MonoStart, Start
from ffd_ros.odometry.motion.arbiter import Arbiter
from ffd_ros.odometry.motion.model import MotionModel
from ffd_ros.odometry.motion.prediction import Prediction, predict
from ffd_ros.odometry.results import Estimate
from ffd_ros.odometry.sensors.observations import CameraKind, Expectation, Measurement
from ffd_ros.tracking.guidance import Guidance

# One camera triangulates new tracks at keyframes: at this share of them, but not more often.
_NEW_TRACKS, _LEAST_KEYFRAME_SECONDS = 0.25, 0.09
_NO_DRIFT = np.zeros((6, 6))


class Update(NamedTuple):
    """What the estimator has made of a frame."""

    location: Location
    solution: Solution | None = None  # if the frame has become a keyframe
    shared_drift: np.ndarray = _NO_DRIFT  # the covariance of that, since the keyframe before


class Estimator:
    """For one calibration of one camera.

    The camera gives bearings, and may give depths. If it gives none, a motion model must give the
    scale, and there is no pose until one does. Wheels do at once; an IMU needs the step `start`.
    """

    def __init__(
        self, kind: CameraKind, models: Sequence[MotionModel], start: MonoStart | None = None
    ) -> None:
        self.kind = kind
        self.landmarks = Landmarks()
        self.observation_model = ObservationModel(0.0, 0.0, USUAL_NOISE, USUAL_NOISE, 2.0)
        self.window = Window(self.landmarks, Corrections(kind), np.eye(4))
        self._locator = Locator(kind, self.landmarks)
        self._has_faulty_frames = False  # in the window
        self._last = StampedPose(math.inf, np.eye(4))  # the last frame that had a pose
        self.use(models, start)

    def use(self, models: Sequence[MotionModel], start: MonoStart | None = None) -> None:
        """Take other motion models. The next frame begins a new window, among the same tracks."""
        self.models, self._start = models, start
        self.arbiter = Arbiter(models)
        self._models_are_new = True

    def predict(self, last: Estimate | None, stamp: float) -> Prediction:
        """Say where the next frame should be. Nothing changes."""
        return predict(self.models, last, self.window.newest if self.window else None, stamp)

    def guidance(self, prediction: Prediction, camera: Camera) -> Guidance:
        """Tell the tracker which tracks are static, and where they should be next."""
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

    def update(self, measurement: Measurement, prediction: Prediction, sound: bool) -> Update:
        """Locate a frame, and make it a keyframe if one is due. The camera is `sound` or faulty."""
        for model in self.models:
            model.check_samples(prediction.stamp)
        working = [motion for motion in prediction.motions if not motion.model.problem]
        prediction = prediction._replace(motions=working)
        location = self._locate(measurement, prediction)
        is_adrift = location.fix is Fix.LOST or self._locator.blind_since is not None
        if self._start and is_adrift and not self.needs_no_images():
            return self._with_start(self._start, measurement, prediction, location, sound)
        return self._take(measurement, prediction.stamp, location, sound)

    @property
    def _background(self) -> float:
        return self._locator.scene.background

    def needs_no_images(self) -> bool:
        """Whether a model that works can give poses for any time, and from the first frame."""
        return any(math.isinf(model.endurance) and not model.problem for model in self.models)

    def _scale_deviation(self, pose: np.ndarray, but: MotionModel | None = None) -> float:
        """The share to which the sensors know the scale, also without one of the models."""
        if self.kind is not CameraKind.MONO:
            return 0.0
        return min(model.scale_deviation(pose) for model in self.models if model is not but)

    def _locate(self, measurement: Measurement, prediction: Prediction) -> Location:
        if math.isinf(self._scale_deviation(prediction.pose)):
            return Location.lost(next(iter(self.arbiter.warnings), "no sensor gives the scale"))
        locator, model = self._locator, self.observation_model
        location = locator.locate(measurement, prediction, self.window, model, self.arbiter)
        if location.fix is Fix.TRACKED:
            self.observation_model = follow_noise(model, location)
        elif location.fix is Fix.LOST and self.kind is not CameraKind.MONO:
            location = locator.recover(measurement, prediction, location, model, self.arbiter)
        # A camera with depths that is lost waits for its landmarks. One camera has no such hope.
        begins = self.kind is CameraKind.MONO or prediction.last is None
        if location.fix is Fix.LOST and begins and self.needs_no_images():
            inliers = np.ones(len(measurement.observations), bool)
            return locator.guess(prediction, self.arbiter, location.summary, inliers)
        return location

    def _take(
        self, measurement: Measurement, stamp: float, location: Location, sound: bool
    ) -> Update:
        """Bring the landmarks up to date with a located frame, and the window if it is due."""
        if location.fix is Fix.LOST:
            return Update(location)
        frame, seen = StampedPose(stamp, location.pose), measurement.observations
        discards = self._discards_window(seen, sound)
        begins = discards or self._models_are_new or not (location.fix.continues and self.window)
        if begins:
            self._begin_window(frame, self._streaks_after(location), unlearn=discards)
        self.landmarks.renew(seen, location.inliers, location.pose, self.observation_model)
        self._smooth_velocities(frame, location, seen)
        usable, streaks = ~self.landmarks["missed"], self.landmarks["streak"]
        if not (begins or self._is_keyframe_due(frame, location, seen, usable & (streaks >= 0))):
            return Update(location)
        is_close = seen["inverse_depth"] > CLOSE * self._background
        static = usable & (streaks >= np.where(is_close, STATIC, 0))
        static &= location.fix is not Fix.GUESSED
        keyframe = WindowKeyframe(
            stamp, location.pose, seen, usable, static, measurement.view, self.observation_model
        )
        return self._add_keyframe(keyframe, location)

    def _discards_window(self, seen: np.ndarray, sound: bool) -> bool:
        """A window with faulty frames is discarded when the fault ends or the window fills.

        That takes enough depths to begin a new one, so one camera never discards its scale.
        """
        due = self._has_faulty_frames and (sound or len(self.window) == KEYFRAMES)
        discards = due and np.count_nonzero(seen["depth_scale"]) >= 3 * LEAST_INLIERS
        self._has_faulty_frames = not sound or (self._has_faulty_frames and not discards)
        return bool(discards)

    def _streaks_after(self, location: Location) -> np.ndarray:
        """How long each track counts as having been an inlier, in a window that begins here."""
        streaks = self.landmarks["streak"]
        if location.fix in (Fix.RELOCALISED, Fix.RETURNED):
            return np.where(location.inliers, STATIC, streaks.clip(max=0))
        return streaks if location.fix.continues else np.zeros_like(streaks)

    def _begin_window(self, first: StampedPose, streaks: np.ndarray, unlearn: bool) -> None:
        """The motion models keep what they have learnt, and so may the calibration."""
        if self.window:
            for model in self.models:
                model.carry_over(self.window.newest, first)
        corrections = Corrections(self.kind) if unlearn else self.window.corrections
        self._open_window(corrections, first.pose)
        self.landmarks.forget(streaks)

    def _open_window(self, corrections: Corrections, origin: np.ndarray, index: int = 0) -> None:
        states = [model.state for model in self.models if model.state]
        self.window = Window(self.landmarks, corrections, origin, states, index)
        self.observation_model = corrections.applied(self.observation_model)
        self._models_are_new = False

    def _smooth_velocities(self, frame: StampedPose, location: Location, seen: np.ndarray) -> None:
        """A track's own velocity shares the noise of its place, which would pass for a readout."""
        last, self._last = self._last, frame
        if not (location.fix.continues and frame.stamp > last.stamp):
            return
        flow = self.landmarks.seen_from(frame.pose) - self.landmarks.seen_from(last.pose)
        for name, own in zip(("vx", "vy"), flow.T / (frame.stamp - last.stamp), strict=False):
            np.copyto(seen[name], own, where=np.isfinite(own))
        if self.window and self.window.newest.stamp == last.stamp:
            self.window.centre_velocities(seen)

    def _is_keyframe_due(
        self, frame: StampedPose, location: Location, seen: np.ndarray, usable: np.ndarray
    ) -> bool:
        is_dark = np.count_nonzero(usable) < LEAST_INLIERS and location.fix is not Fix.TRACKED
        wanted = min(model.keyframe_interval for model in self.models)
        if self.arbiter.is_suspicious:  # a disagreement gets time to show before it is taken in
            wanted *= 2
        is_wanted = frame.stamp - self.window.newest.stamp >= wanted - 1e-3
        if is_wanted and (not is_dark or self.needs_no_images()):
            return True
        measured = usable & (seen["depth_scale"] > 0)
        if not is_dark and self.window.is_due(frame.pose, measured, self._background):
            return True
        return self.kind is CameraKind.MONO and self._needs_triangulation(frame, location, seen)

    def _needs_triangulation(
        self, frame: StampedPose, location: Location, seen: np.ndarray
    ) -> bool:
        waited = frame.stamp - self.window.newest.stamp
        if location.fix is Fix.STANDING or waited < _LEAST_KEYFRAME_SECONDS:
            return False
        if len(seen) < LEAST_INLIERS:
            return False
        kept = len(self.window.flow_since_newest(seen)) / len(seen)
        return location.fix is Fix.PREDICTED or kept < 1 - _NEW_TRACKS

    def _add_keyframe(self, keyframe: WindowKeyframe, location: Location) -> Update:
        """Adjust the window with it. If rounding has ruined that, the window is dropped."""
        window, model = self.window, self.observation_model
        before = window.newest if window else None
        after, drift = StampedPose(keyframe.stamp, keyframe.pose), _NO_DRIFT
        if before and location.fix is Fix.TRACKED:
            drift = self._locator.scene.shared_drift(before.pose, after.pose, model)
        # One moving camera drops its oldest keyframe. Otherwise old ones stay for their parallax.
        is_moving = bool(before) and window.has_parallax(after.pose, 2 * self._background)
        oldest_leaves = self.kind is CameraKind.MONO and is_moving
        window.add(after, weighted_for_window(keyframe), model, oldest_leaves)
        for each in self.models:
            self._link(each, before, after, location, drift)
        solution = self._optimise()
        if not solution:
            self._begin_window(after, np.zeros_like(self.landmarks["streak"]), unlearn=True)
            return Update(location)
        self._last = StampedPose(keyframe.stamp, solution.pose)
        if np.count_nonzero(keyframe.static) > POOR_VIEW * len(keyframe.static):
            self._locator.relocaliser.offer(keyframe, solution.pose)
        return Update(location, solution, drift)

    def _link(
        self,
        model: MotionModel,
        before: StampedPose | None,
        after: StampedPose,
        location: Location,
        drift: np.ndarray,
    ) -> None:
        """Add a model's factor between the two newest keyframes, as the arbiter weighs it."""
        if not model.state:
            return
        if before and before.stamp < after.stamp:
            factor = model.factor(before, after, standing=location.fix is Fix.STANDING)
            if location.fix is Fix.TRACKED:
                check = None
                if factor and not model.problem:
                    dispensable = self._scale_deviation(after.pose, but=model) < math.inf
                    covariance = location.covariance + drift
                    check = self.arbiter.check(
                        model, factor, (before, after), covariance, dispensable
                    )
                    factor = self.arbiter.weigh(factor, check)
                model.learn(before, after, check)
            if factor:
                self.window.link(model.state, factor)
        elif before:  # the clock has gone back
            model.carry_over(before, after)
        if model.seed(after):
            self.window.reseed(model.state)

    def _optimise(self) -> Solution | None:
        corrections = self.window.corrections
        if self.kind is CameraKind.MONO:
            deviation = self._scale_deviation(self.window.newest.pose)
            if deviation < math.inf:
                corrections.variances[-1] = corrections.deviations[-1] ** 2 + deviation**2
        solution = self.window.optimise(self.observation_model)
        self.observation_model = corrections.applied(self.observation_model)
        if self.kind is CameraKind.MONO:
            self.landmarks.mark_triangulated(self.observation_model, self._background)
        return solution

    def _with_start(
        self,
        starter: MonoStart,
        measurement: Measurement,
        prediction: Prediction,
        location: Location,
        sound: bool,
    ) -> Update:
        """Start one camera from the last seconds alone, because it is lost or has been blind.

        The IMU may have missed a shock in the dark, and new landmarks would bend to that wrong
        state. So the start is made beside the running estimate, and takes over if they disagree.
        """
        if location.fix is Fix.LOST:
            starter.give_up(prediction.stamp, was_blind=self._locator.blind_since is not None)
        frame = TrackedFrame(prediction.stamp, self.landmarks.ids, measurement.observations)
        start = starter.attempt(frame, self.observation_model)
        motion = next(iter(prediction.stand_ins), None)
        if start and location.fix is not Fix.LOST and motion and starter.confirms(start, motion):
            self._locator.blind_since, start = None, None
        if start:
            return self._start_from(starter, start, prediction)
        if location.fix is Fix.LOST:
            return Update(Location.lost(starter.waiting))
        return self._take(measurement, prediction.stamp, location, sound)

    def _start_from(self, starter: MonoStart, start: Start, prediction: Prediction) -> Update:
        """Fill a new window with a start's frames, of which the present one is the last."""
        pose, deviations = self._pose_of_start(starter, start, prediction)
        structure = start.structure._replace(poses=pose @ start.structure.poses)
        starter.hand_over(start, pose)
        self._open_window(self.window.corrections, pose, index=len(structure.stamps) - 1)

        def link(before: StampedPose, after: StampedPose) -> None:
            for model in self.models:
                if model.state and (factor := model.factor(before, after, standing=False)):
                    self.window.link(model.state, factor)

        structure.fill(self.window, self.landmarks, self.observation_model, link)
        self._locator.note_start(prediction.stamp, structure.inverse_depths)
        solution = self._optimise()
        if not solution:
            starter.give_up(prediction.stamp)
            return Update(Location.lost(starter.waiting))
        self._last = StampedPose(prediction.stamp, pose)
        fix = Fix.ORIGIN if prediction.last is None else Fix.GUESSED
        inliers = np.ones(len(self.landmarks.ids), bool)
        location = Location(fix, "started", pose, np.diag(deviations**2), inliers)
        return Update(location, solution._replace(pose=pose, interval=0.0))

    def _pose_of_start(
        self, starter: MonoStart, start: Start, prediction: Prediction
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the path goes on, and the deviations of that, with what the IMU has got wrong."""
        if prediction.last is None:
            return np.eye(4), prediction.missed_motion()
        # If there was no pose during the start's frames, their own motion is added to the last.
        was_lost = self._last.stamp < start.structure.stamps[-2]
        missed = np.linalg.inv(start.structure.poses[0]) if was_lost else np.eye(4)
        pose, deviations = self.arbiter.guess(prediction, prediction.last @ missed)
        # The start shows by how much the IMU's speed was wrong, since the images last checked it.
        blind_since = self._locator.blind_since
        since = self._last.stamp if blind_since is None else min(self._last.stamp, blind_since)
        for motion in self.arbiter.reckon(prediction.stamp):
            speed, tilt = starter.errors_of(start, motion)
            wrong = np.repeat([speed * (prediction.stamp - since), tilt], 3)
            if was_lost:
                wrong = np.minimum(wrong, prediction.missed_motion())
            deviations = np.hypot(deviations, wrong)
        return pose, deviations
