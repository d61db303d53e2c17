"""A lasting disagreement between a motion model and the images, as in a lift."""

from __future__ import annotations

import enum
import math

import numpy as np

from ffd_ros.cameras.poses import StampedPose, difference
from ffd_ros.odometry.motion.model import DeadReckoning, Motion, MotionModel

#: Chi^2 with six degrees of freedom that is far beyond chance.
CONTRADICTION = 60.0
#: No two sensors are expected to agree on a pose better than this.
LEAST_COVARIANCE = np.diag(np.repeat([3e-3, 2e-3], 3) ** 2)
_LEAST_GAP = 0.1  # metres or radians, that are worth a warning
_LASTING_SECONDS = 0.4  # after the first disagreement, from which the gap is judged
_LONGEST_SECONDS = 60.0  # of dead reckoning
_CALMED = 0.25  # of its highest rate, at which a gap has stopped growing


class _Phase(enum.Enum):
    AGREEING = "the dead reckoning begins anew at each keyframe"
    DOUBTING = "a keyframe has disagreed, and the dead reckoning goes on from the one before"
    DISPUTING = "the gap between it and the estimate is large, and grows"


class Witness:
    """Keeps a model's dead reckoning from the last keyframe at which all was well.

    The window soon gives in to the images. So only this can tell how far the two accounts part.
    """

    def __init__(self, model: MotionModel) -> None:
        self.model = model
        self.dismiss()

    @property
    def complaint(self) -> str:
        """The warning while a dispute lasts, or ""."""
        if self._phase is not _Phase.DISPUTING:
            return ""
        return f"{self.model.name} and the images disagree on the motion: {self.model.suspicion}"

    def dismiss(self) -> None:
        """Forget the dead reckoning and any dispute."""
        #: The size of the disputed motion on each axis, and of its share in the last frame.
        self.gap, self.gap_step = np.zeros(6), np.zeros(6)
        self._phase = _Phase.AGREEING
        self._reckoning: DeadReckoning | None = None
        self._began = self._doubted = math.inf
        self._compared: tuple[StampedPose, np.ndarray] | None = None  # with the reckoned pose
        self._highest_rate = np.zeros(6)

    def reckon(self, stamp: float) -> Motion | None:
        """The model's own pose at this stamp, if it still has one."""
        if self.model.problem or not 0 <= stamp - self._began < _LONGEST_SECONDS:
            self._reckoning = None
        return self._reckoning.advance(stamp) if self._reckoning else None

    def hear(self, seen: StampedPose, is_keyframe: bool) -> np.ndarray:
        """Take a frame's pose. Returns the gap of a dispute that ends here, or else zeros.

        A dispute ends when the gap stops growing. One that does not end in time, or whose model
        turns out to be faulty, lapses: the images are then taken to have been right.
        """
        settled = np.zeros(6)
        if self._phase is _Phase.AGREEING and self._reckoning and self.model.trust.disagreements:
            self._phase, self._doubted = _Phase.DOUBTING, seen.stamp
        if self._phase is not _Phase.AGREEING:
            motion = self.reckon(seen.stamp)
            if motion and self._goes_on(seen, motion, is_keyframe):
                return settled
            if motion:
                settled = self.gap
            self.dismiss()
        if is_keyframe:
            self._reckoning, self._began = self.model.dead_reckoning(seen), seen.stamp
            self._compared = seen, seen.pose
        return settled

    def _goes_on(self, seen: StampedPose, motion: Motion, is_keyframe: bool) -> bool:
        error = difference(seen.pose, motion.pose)
        if is_keyframe:
            rate = self._rate(seen, motion.pose)
            highest = self._highest_rate = max(self._highest_rate, rate, key=np.linalg.norm)
            # Only the rate along that direction counts, as dead reckoning drifts in all of them.
            if rate @ highest < _CALMED * highest @ highest:
                return False
            if self._phase is _Phase.DOUBTING and seen.stamp > self._doubted + _LASTING_SECONDS:
                square = error @ np.linalg.solve(motion.covariance + LEAST_COVARIANCE, error)
                if square < CONTRADICTION:
                    return False
                if np.abs(error).max() > _LEAST_GAP:
                    self._phase = _Phase.DISPUTING
        if self._phase is _Phase.DISPUTING:
            self.gap_step = np.maximum(np.abs(error) - self.gap, 0)
            self.gap = np.abs(error)
        return True

    def _rate(self, seen: StampedPose, reckoned: np.ndarray) -> np.ndarray:
        """How fast the two accounts have parted since the keyframe before, each by its own axes."""
        assert self._compared
        before, reckoned_before = self._compared
        self._compared = seen, reckoned
        by_images = np.linalg.solve(before.pose, seen.pose)
        by_model = np.linalg.solve(reckoned_before, reckoned)
        parted = difference(by_images, by_model).reshape(2, 3) @ before.pose[:3, :3].T
        return parted.ravel() / max(seen.stamp - before.stamp, 1e-3)
