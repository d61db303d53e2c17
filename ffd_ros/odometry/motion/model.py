"""What the estimator asks of a sensor other than the camera.

To add a sensor, write a `MotionModel` and put it into the list that `Odometry` gives its estimator.
Six-vectors are a translation and then a rotation vector, along the world's axes.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ffd_ros.cameras.poses import StampedPose
from ffd_ros.odometry.results import Estimate

_TRUST_KEYFRAMES = 4
#: The chi^2 of an error that no wrong scale explains.
GROSS = 200.0
_BRIDGED_KEYFRAMES = 2


@dataclasses.dataclass(eq=False)
class WindowState:
    """A model's own unknowns at the newest keyframe, such as biases. The window moves them."""

    values: np.ndarray
    #: Of the values, for a known pose of that keyframe.
    covariance: np.ndarray
    #: How many of the first values each keyframe has anew. The others are constants.
    renewed: int
    #: The indices of values that form vectors along the world's axes, three at a time.
    vectors: tuple[int, ...] = ()
    #: Whether the values show the direction of gravity, so that they may tilt the window.
    levels: bool = False
    #: From the values to what is known of them anyway: whitened rows of a Jacobian and a residual.
    constraint: Callable[[np.ndarray], np.ndarray] | None = None


class Factor(NamedTuple):
    """What a model has measured from one keyframe to the next, as errors that should be zero.

    The first six rows are those of the later pose, along any axes. Any others tie the model's
    renewed values.
    """

    errors: np.ndarray
    covariance: np.ndarray
    by_poses: np.ndarray  # the derivatives by the steps of the earlier and the later pose
    by_state: np.ndarray  # by the values at the earlier keyframe
    by_renewed: np.ndarray  # by the renewed values at the later one
    renewed: np.ndarray  # the renewed values for which `errors` hold
    #: For each row, by how much it is off if the translation is off by a metre.
    translation_reach: np.ndarray


class Check(NamedTuple):
    """How a factor compares with the images."""

    translation: float  # chi^2 with three degrees of freedom
    rotation: float
    agrees: bool
    dispensable: bool  # whether the other sensors can do without this model


class Motion(NamedTuple):
    """A pose by one model alone, from an earlier pose that is taken to be exact."""

    model: MotionModel
    pose: np.ndarray
    covariance: np.ndarray
    velocity: np.ndarray  # of the sensor, along the world's axes
    velocity_deviation: float


class DeadReckoning(Protocol):
    """A model's own account of the path since a keyframe, which the images no longer correct."""

    def advance(self, stamp: float) -> Motion:
        """Go on to this stamp, and return the motion since that keyframe."""


class Trust:
    """A model is trusted after agreeing with the images at four keyframes, until four disagree."""

    def __init__(self, trusted: bool = False) -> None:
        self.trusted = trusted
        #: How many keyframes in a row have disagreed.
        self.disagreements = 0
        self._agreements = 0

    def note(self, agrees: bool) -> None:
        """Count the next keyframe."""
        self._agreements = self._agreements + 1 if agrees else 0
        self.disagreements = 0 if agrees else self.disagreements + 1
        if self._agreements >= _TRUST_KEYFRAMES:
            self.trusted = True
        elif self.disagreements >= _TRUST_KEYFRAMES:
            self.trusted = False


class MotionModel:
    """A model overrides what it can do. By default it has no sensor, and knows nothing."""

    #: What messages call it.
    name = ""
    #: What a message says may be the cause, if it disagrees with the images for long.
    suspicion = ""
    #: The seconds for which it may give poses that the images do not confirm. A model for which
    #: that is infinite also gives the first pose, and gets its keyframes in the dark too.
    endurance = 0.0
    #: Whether it feels some motions for certain, which `rules_out` then tells.
    may_overrule = False

    def __init__(self, state: WindowState | None = None) -> None:
        self.state = state
        self.trust = Trust()

    @property
    def problem(self) -> str:
        """A sentence on why it is not used, or ""."""
        return ""

    @property
    def keyframe_interval(self) -> float:
        """The seconds after which it wants a keyframe, whether or not the images do."""
        return math.inf

    def scale_deviation(self, pose: np.ndarray) -> float:
        """The share by which its metres may be off; infinite if it gives one camera no scale."""
        return math.inf

    def check_samples(self, stamp: float) -> None:
        """Look at the sensor's stream, at each frame."""

    def predict(
        self, last: Estimate | None, keyframe: StampedPose | None, stamp: float
    ) -> Motion | None:
        """Predict a frame's pose from the last estimate or the newest keyframe. Change nothing."""
        return None

    def rules_out(self, motion: Motion, keyframe: StampedPose, seen: StampedPose) -> bool:
        """Whether the sensor cannot have missed the motion to the pose that the images give."""
        return False

    def seed(self, keyframe: StampedPose) -> bool:
        """Guess its `state` at a new keyframe if it has none, and return whether it did."""
        return False

    def carry_over(self, before: StampedPose, after: StampedPose) -> None:
        """Move its `state` from the last keyframe of one window to the first of the next."""

    def factor(self, before: StampedPose, after: StampedPose, standing: bool) -> Factor | None:
        """Measure the motion between two keyframes. The images may show the camera `standing`."""
        return None

    def is_bridged(self, before: StampedPose, after: StampedPose, surprise: float) -> bool:
        """Whether one camera, whose scale it gives, goes without a factor of this chi^2.

        The camera keeps its scale without any model for a moment. That is spent on gross errors.
        """
        return surprise > GROSS and self.trust.disagreements < _BRIDGED_KEYFRAMES

    def learn(self, before: StampedPose, after: StampedPose, check: Check | None) -> None:
        """Learn its noise and faults from two keyframes that the images have located."""

    def dead_reckoning(self, keyframe: StampedPose) -> DeadReckoning | None:
        """Begin to follow the path alone from the newest keyframe, if it is trusted."""
        return None

    def describe(self, estimate: Estimate, motion: Motion | None) -> Estimate:
        """Add what it knows to an estimate. `motion` is its own, unless that is of a keyframe."""
        return estimate
