"""A frame's pose: by its tracks, by a motion model alone, or by recovery after a loss."""

from __future__ import annotations

import math

import numpy as np

from ffd_ros.cameras.poses import StampedPose
from ffd_ros.cameras.rig import LEAST_DISPARITY
from ffd_ros.odometry.estimation.landmarks import Landmarks
from ffd_ros.odometry.estimation.locating import CLOSE, LEAST_INLIERS, Fix, Location, locate
from ffd_ros.odometry.estimation.relocalisation import Relocaliser
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.estimation.scene import SceneStatistics
from ffd_ros.odometry.estimation.window import Window
from ffd_ros.odometry.motion.arbiter import Arbiter
from ffd_ros.odometry.motion.model import Motion
from ffd_ros.odometry.motion.prediction import Prediction
from ffd_ros.odometry.sensors.observations import CameraKind, Measurement, columns, quantile

#: A view with under this share of the usual inliers is poor.
POOR_VIEW = 0.3
_PATIENCE_SECONDS = 1.5  # for a poor view to clear, while tracking is lost
_VAGUE_SPEED = 0.3  # m/s: with a larger deviation, a model gives one camera no more poses
_STANDING_PIXELS, _STANDING_SPEED = 0.4, 0.03
_OUTLIER_DEVIATIONS = 7.0  # of a track from where a predicted pose puts it
_EXACT = 1e-8 * np.eye(6)


class Locator:
    """Tries each source of a pose in turn. It changes neither the landmarks nor the window."""

    def __init__(self, kind: CameraKind, landmarks: Landmarks) -> None:
        self._kind, self._landmarks = kind, landmarks
        self.relocaliser = Relocaliser()
        self.scene = SceneStatistics()
        self._seen = -math.inf  # when the images last gave a pose
        self._lost_since = math.inf
        #: When one camera last had a pose before it lost all tracks, until a new start has
        #: confirmed what the models said meanwhile.
        self.blind_since: float | None = None

    def locate(
        self,
        measurement: Measurement,
        prediction: Prediction,
        window: Window,
        model: ObservationModel,
        arbiter: Arbiter,
    ) -> Location:
        """Locate a frame by its tracks, unless a motion model overrules them or must stand in."""
        stamp, seen = prediction.stamp, measurement.observations
        location = self._by_tracks(seen, prediction, model)
        motions = prediction.stand_ins
        arbiter.is_suspicious &= bool(motions) and location.fix is not Fix.TRACKED
        if self._kind is CameraKind.MONO and window:
            self._note_blindness(seen, window)
        rejected = np.zeros(len(seen), bool)
        if location.fix is Fix.TRACKED:
            ruling = [each for each in motions if each.model.may_overrule]
            if not (ruling and self._is_overruled(location, ruling, stamp, window, model, arbiter)):
                self._seen, self._lost_since = stamp, math.inf
                return location
            rejected = location.inliers
            location = Location.lost("all that is in view seems to move")
        motion = next((each for each in motions if self._may_go_alone(each, stamp)), None)
        if not motion:
            return location
        inliers = ~(rejected | self._misses(seen, motion, model))
        if self._kind is CameraKind.MONO and self._stands(seen, motion, window, model):
            self._seen = stamp
            return Location(Fix.STANDING, "standing still", window.newest.pose, _EXACT, inliers)
        summary = f"by {motion.model.name} alone: {location.summary}"
        return Location(Fix.PREDICTED, summary, motion.pose, motion.covariance, inliers)

    def recover(
        self,
        measurement: Measurement,
        prediction: Prediction,
        loss: Location,
        model: ObservationModel,
        arbiter: Arbiter,
    ) -> Location:
        """Relocalise a camera with depths, or else guess its pose, unless a poor view may clear."""
        inverse_depths, resolved = self._depths(measurement.observations, prediction)
        if (count := np.count_nonzero(resolved)) < LEAST_INLIERS:
            few = f"only {count} of {len(resolved)} tracks have a depth; {LEAST_INLIERS} are needed"
            return Location.lost(measurement.shortage or few)
        location = self.relocaliser.locate(measurement, prediction, model)
        if location:
            self._seen = prediction.stamp
        else:
            inverse_depths = inverse_depths[resolved]
            usable = inverse_depths[self._landmarks["streak"][resolved] >= 0]
            if self._waits_for_a_better_view(usable, prediction.stamp):
                return loss
            self.scene.restart(inverse_depths)
            location = self.guess(prediction, arbiter, loss.summary, resolved)
        self._lost_since = math.inf
        return location

    def guess(
        self, prediction: Prediction, arbiter: Arbiter, summary: str, inliers: np.ndarray
    ) -> Location:
        """The origin, or else the last pose as far as no model knows better."""
        if prediction.last is None:
            covariance = np.diag(prediction.missed_motion() ** 2)
            return Location(Fix.ORIGIN, "at the origin", np.eye(4), covariance, inliers)
        self.relocaliser.is_behind = True
        pose, deviations = arbiter.guess(prediction, prediction.last)
        return Location(Fix.GUESSED, summary, pose, np.diag(deviations**2), inliers)

    def note_start(self, stamp: float, inverse_depths: np.ndarray) -> None:
        """One camera has started among landmarks of these inverse depths."""
        self._seen, self.blind_since = stamp, None
        self.scene.restart(np.nan_to_num(inverse_depths).clip(1e-3))

    def _depths(self, seen: np.ndarray, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
        """The tracks' inverse depths, and which of them are known and not too far to tell."""
        if self._kind is CameraKind.MONO:
            inverse_depths = self._landmarks.seen_from(prediction.pose)[:, 2]
            return inverse_depths, inverse_depths > 0
        return seen["inverse_depth"], seen["inverse_depth"] * seen["depth_scale"] >= LEAST_DISPARITY

    def _by_tracks(
        self, seen: np.ndarray, prediction: Prediction, model: ObservationModel
    ) -> Location:
        inverse_depths, resolved = self._depths(seen, prediction)
        self.scene.allow_for(inverse_depths[resolved])
        location = locate(self._landmarks, seen, prediction, model, self.scene.background)
        if location.fix is Fix.TRACKED:
            self.scene.follow(location, inverse_depths[resolved & location.inliers], seen)
            self.scene.allow_for(inverse_depths[resolved])
        return location

    def _is_overruled(
        self,
        location: Location,
        motions: list[Motion],
        stamp: float,
        window: Window,
        model: ObservationModel,
        arbiter: Arbiter,
    ) -> bool:
        keyframe = window.newest
        drift = self.scene.shared_drift(keyframe.pose, location.pose, model)
        seen = StampedPose(stamp, location.pose)
        covariance = location.covariance + drift
        return any(arbiter.overrules_images(each, keyframe, seen, covariance) for each in motions)

    def _note_blindness(self, seen: np.ndarray, window: Window) -> None:
        if self.blind_since is None and len(window.flow_since_newest(seen)) < LEAST_INLIERS:
            self.blind_since = self._seen

    def _may_go_alone(self, motion: Motion, stamp: float) -> bool:
        """A model may give poses for its endurance, and one camera's only while the speed is known.

        One camera that keeps its tracks has no limit of time, since they hold it without depths.
        """
        timely = stamp - self._seen <= motion.model.endurance
        if self._kind is not CameraKind.MONO:
            return timely
        return (timely or self.blind_since is None) and motion.velocity_deviation < _VAGUE_SPEED

    def _misses(self, seen: np.ndarray, motion: Motion, model: ObservationModel) -> np.ndarray:
        """Which tracks are too far from where a predicted pose puts their landmarks."""
        expected = self._landmarks.seen_from(motion.pose)
        deviations = np.sqrt(motion.covariance.diagonal())
        by_pose = deviations[3:].max() + deviations[:3].max() * np.abs(expected[:, 2])
        offsets = model.through_lens(expected[:, :2]) - columns(seen, "x", "y")
        pixels = (np.hypot(*offsets.T) - 3 * by_pose) * seen["bearing_scale"]
        return pixels > _OUTLIER_DEVIATIONS * model.bearing_noise

    def _stands(
        self, seen: np.ndarray, motion: Motion, window: Window, model: ObservationModel
    ) -> bool:
        """Whether the tracks have stayed since the newest keyframe, and the model allows that."""
        flow = window.flow_since_newest(seen)
        return bool(
            np.linalg.norm(motion.velocity) < _STANDING_SPEED + 3 * motion.velocity_deviation
            and len(flow) >= LEAST_INLIERS
            and quantile(flow, 0.5) < _STANDING_PIXELS + 2 * model.bearing_noise
        )

    def _waits_for_a_better_view(self, inverse_depths: np.ndarray, stamp: float) -> bool:
        if math.isinf(self._lost_since):
            self._lost_since = stamp
        if not self.scene.usual_inliers or abs(stamp - self._lost_since) >= _PATIENCE_SECONDS:
            return False
        clear = np.count_nonzero(inverse_depths < CLOSE * self.scene.background)
        return bool(clear < POOR_VIEW * max(self.scene.usual_inliers, len(inverse_depths)))
