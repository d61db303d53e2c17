"""Where a frame should be before it is looked at, and which motions are plausible."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import StampedPose, difference
from ffd_ros.odometry.motion.model import Motion, MotionModel
from ffd_ros.odometry.results import Estimate

_PLAUSIBLE = 22.5  # chi^2 with six degrees of freedom, at 99.9%


class Prediction(NamedTuple):
    """A frame's pose by the surest motion model."""

    stamp: float
    pose: np.ndarray
    #: Of any plausible motion since the last estimate, whatever the sensors say.
    deviations: np.ndarray
    velocity: np.ndarray  # the last estimate's, along the camera's axes; zero if it is unknown
    last: np.ndarray | None  # the last estimate's pose
    #: Those of the models that could predict, the surest first.
    motions: Sequence[Motion] = ()

    @property
    def stand_ins(self) -> list[Motion]:
        """The motions of the models that may give a pose without the images, the surest first."""
        return [each for each in self.motions if each.model.endurance > 0]

    def admits(self, pose: np.ndarray) -> bool:
        """Whether the camera can have got to this pose."""
        return bool(np.square(difference(pose, self.pose) / self.deviations).sum() < _PLAUSIBLE)

    def missed_motion(self, unseen: bool = True) -> np.ndarray:
        """The deviations of a motion that is as wrong as it is long, and may be `unseen` too."""
        step = difference(self.pose, self.pose if self.last is None else self.last)
        if unseen:
            return np.abs(step) + self.deviations
        return np.linalg.norm(step.reshape(2, 3), axis=1).repeat(3)


def predict(
    models: Sequence[MotionModel], last: Estimate | None, keyframe: StampedPose | None, stamp: float
) -> Prediction:
    """Ask all models. The first is the constant velocity, which says what is plausible."""
    motions = [motion for model in models if (motion := model.predict(last, keyframe, stamp))]
    deviations = np.sqrt(motions[0].covariance.diagonal())
    if len(motions) > 1:
        motions.sort(key=lambda motion: motion.covariance[:3, :3].trace())
    return Prediction(
        stamp=stamp,
        pose=motions[0].pose,
        deviations=deviations,
        velocity=last.velocity if last else np.zeros(6),
        last=last.pose if last else None,
        motions=motions,
    )
