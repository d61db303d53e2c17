"""Who is believed when sensors disagree.

There is one rule. A sensor is discounted only while the others can do without it, and a lasting
disagreement is named and widens the covariance. Of the images and a motion model, it is the model
that is discounted, unless it cannot have missed the motion that the images show.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import ROTATION, TRANSLATION, StampedPose, difference
from ffd_ros.odometry.motion.dispute import CONTRADICTION, LEAST_COVARIANCE, Witness
from ffd_ros.odometry.motion.model import GROSS, Check, Factor, Motion, MotionModel
from ffd_ros.odometry.motion.prediction import Prediction

_SURPRISE = 16.3  # chi^2 with three degrees of freedom, at 99.9%
_SUSPICIOUS = 6.0  # chi^2 with six, from which a disagreement may be growing


class Doubt(NamedTuple):
    """Standard deviations of a pose that the window does not know of."""

    open: np.ndarray  # by the faults and disputes that go on
    settled: np.ndarray  # by those that have ended at this frame
    step: np.ndarray  # of this frame's own motion


NO_DOUBT = Doubt(np.zeros(6), np.zeros(6), np.zeros(6))


class Arbiter:
    """Checks the motion models against the images, and the images against them."""

    def __init__(self, models: Sequence[MotionModel]) -> None:
        self._witnesses = [Witness(model) for model in models if model.state]
        #: Whether the last frame was somewhat off its prediction.
        self.is_suspicious = False
        self._fault_doubt = np.zeros(6)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The models that are not used, and those that have long disagreed with the images."""
        found = (witness.model.problem or witness.complaint for witness in self._witnesses)
        return tuple(filter(None, found))

    def overrules_images(
        self, motion: Motion, keyframe: StampedPose, seen: StampedPose, covariance: np.ndarray
    ) -> bool:
        """Whether a frame's located pose, which has this covariance, yields to its prediction.

        That takes a model which agrees on the turn and rules the translation out. It is what a
        lorry in front of the camera looks like. This may also set `is_suspicious`.
        """
        error = difference(seen.pose, motion.pose)
        spread = motion.covariance + covariance + LEAST_COVARIANCE
        square = _chi_square(error, spread)
        self.is_suspicious |= square > _SUSPICIOUS
        if square < CONTRADICTION or motion.model.trust.disagreements:
            return False
        if _chi_square(error[ROTATION], spread[ROTATION, ROTATION]) > CONTRADICTION / 2:
            return False
        return motion.model.rules_out(motion, keyframe, seen)

    def check(
        self,
        model: MotionModel,
        factor: Factor,
        keyframes: tuple[StampedPose, StampedPose],
        covariance: np.ndarray,
        dispensable: bool,
    ) -> Check:
        """Compare a factor with its keyframes. The images give the later with this covariance."""
        by_later = factor.by_poses[:6, 6:]
        spread = factor.covariance[:6, :6] + by_later @ covariance @ by_later.T
        if model.state:
            spread += factor.by_state[:6] @ model.state.covariance @ factor.by_state[:6].T
        translation = _chi_square(factor.errors[TRANSLATION], spread[TRANSLATION, TRANSLATION])
        rotation = _chi_square(factor.errors[ROTATION], spread[ROTATION, ROTATION])
        worst = max(translation, rotation)
        bridged = worst >= _SURPRISE and model.is_bridged(*keyframes, worst)
        check = Check(translation, rotation, worst < _SURPRISE, dispensable or bridged)
        if check.agrees or check.dispensable or worst > GROSS:
            model.trust.note(check.agrees)
        return check

    def weigh(self, factor: Factor, check: Check) -> Factor:
        """Give what surprises as little weight as fits its error, if it can be done without."""
        if check.agrees or not check.dispensable:
            return factor
        variances = np.zeros(len(factor.errors))
        if check.translation > _SURPRISE:
            error = factor.errors[TRANSLATION]
            variances += error @ error * factor.translation_reach**2
        if check.rotation > _SURPRISE:
            error = factor.errors[ROTATION]
            variances[ROTATION] += error @ error
        return factor._replace(covariance=factor.covariance + np.diag(variances))

    def review(self, seen: StampedPose, is_keyframe: bool, fault_step: np.ndarray | None) -> Doubt:
        """Say what is in doubt after a frame that has a pose.

        While the camera has a fault, `fault_step` are the deviations by which that may have
        falsified this frame's motion. They add up, but only as far as the models allow.
        """
        if fault_step is not None:
            return self._during_fault(seen, fault_step)
        if not (self._witnesses or self._fault_doubt.any()):
            return NO_DOUBT
        settled = self._end_fault()
        disputed, step = np.zeros(6), np.zeros(6)
        for witness in self._witnesses:
            settled = settled + witness.hear(seen, is_keyframe)
            disputed += witness.gap
            step += witness.gap_step
        return Doubt(disputed, settled, step)

    def _during_fault(self, seen: StampedPose, fault_step: np.ndarray) -> Doubt:
        before = self._fault_doubt
        total = before + fault_step
        total[ROTATION] = np.minimum(total[ROTATION], np.pi)
        for motion in self.reckon(seen.stamp):
            total = np.minimum(total, _bound(seen.pose, motion))
        self._fault_doubt = total
        disputed = sum(witness.gap for witness in self._witnesses)
        return Doubt(open=total + disputed, settled=np.zeros(6), step=np.maximum(total - before, 0))

    def _end_fault(self) -> np.ndarray:
        """Return the doubt of a fault that has just ended, or zeros. A dispute outlasts it."""
        doubt, self._fault_doubt = self._fault_doubt, np.zeros(6)
        for witness in self._witnesses:
            if doubt.any() and not witness.complaint:
                witness.dismiss()
        return doubt

    def reckon(self, stamp: float) -> list[Motion]:
        """Each model's own pose, from the last keyframe at which all was well."""
        return [motion for witness in self._witnesses if (motion := witness.reckon(stamp))]

    def guess(self, prediction: Prediction, fallback: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A pose and its deviations after a loss: the `fallback`, but for what a model knows."""
        pose, deviations = fallback.copy(), prediction.missed_motion()
        for motion in self.reckon(prediction.stamp):
            own = np.sqrt(motion.covariance.diagonal())
            for part, cells in ((TRANSLATION, np.s_[:3, 3]), (ROTATION, np.s_[:3, :3])):
                if own[part].sum() < deviations[part].sum():
                    pose[cells], deviations[part] = motion.pose[cells], own[part]
        return pose, deviations

    def dismiss(self) -> None:
        """Forget all dead reckoning and all open doubt, since the path has started anew."""
        self._fault_doubt = np.zeros(6)
        for witness in self._witnesses:
            witness.dismiss()


def _bound(pose: np.ndarray, motion: Motion) -> np.ndarray:
    """The deviations that a pose has at most, by a model's own."""
    return np.abs(difference(pose, motion.pose)) + np.sqrt(motion.covariance.diagonal())


def _chi_square(error: np.ndarray, covariance: np.ndarray) -> float:
    return float(error @ np.linalg.solve(covariance, error))
