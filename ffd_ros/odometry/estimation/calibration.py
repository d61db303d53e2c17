"""The calibration's errors: some are learnt where the motion shows them, and all are considered."""

from __future__ import annotations

import numpy as np

from ffd_ros.kernels.matrices import sweep
from ffd_ros.odometry.estimation.residuals import (
    LENS,
    OFFSET,
    POSE,
    READOUT,
    RESIDUAL,
    ObservationModel,
)
from ffd_ros.odometry.sensors.observations import CameraKind

# Standard deviations in the order of `residuals.py`, and last that of the scale of all depths.
# A pair has been calibrated with care, or its rows would not line up; other cameras seldom have.
STEREO_ERRORS = np.array([0.3, 0.01, 0.002, 0.002, 0.002, 0.002, 0.002, 0.3, 1e-4, 0.003])
DEPTH_ERRORS = np.array([0.1, 0.01, 0.005, 0.005, 0.005, 0.005, 0.005, 0.1, 0.002, 0.01])
_OBSERVABLE = 0.7  # of its deviation, to which one window must narrow an error to learn it
# Of its deviation, by which a learnt error may change from one keyframe to the next. A rig bends
# slowly. But a lens's five numbers stand for a whole field of errors, which tracks wander through.
_WALKS = np.full(RESIDUAL, 0.01)
_WALKS[LENS] = 0.3
_ERRORS = np.arange(RESIDUAL)


class Corrections:
    """What is believed about the errors. The belief before any motion is not in a window's prior.

    One camera always learns its lens. Nothing but its bearings holds its scale from one keyframe to
    the next, so an error of a few parts in a thousand would change the scale in every turn.
    """

    def __init__(self, kind: CameraKind, learns: bool = True) -> None:
        self.kind = kind
        self.deviations = STEREO_ERRORS if kind is CameraKind.PAIR else DEPTH_ERRORS
        self.values = np.zeros(RESIDUAL)
        self.variances = self.deviations**2
        learnable = [OFFSET, READOUT] if kind is CameraKind.PAIR else [READOUT]
        #: The errors that are learnt once they are observable.
        self.learnable = np.array(learnable if learns else [], int)
        self._always_learnt = np.array(LENS if learns and kind is CameraKind.MONO else [], int)
        #: Those that the newest window learns.
        self.learnt = np.zeros(0, int)
        self._information = self.deviations[:RESIDUAL] ** -2

    def applied(self, model: ObservationModel) -> ObservationModel:
        """The model with these corrections."""
        offset, readout, *lens = self.values[: LENS[-1] + 1].tolist()
        noise = model.bearing_noise, model.depth_noise, model.design_effect
        return ObservationModel(offset, readout, *noise, *lens)

    def cost(self) -> float:
        """The prior cost of the corrections."""
        return float(self.values**2 @ self._information)

    def choose(self, equations: np.ndarray) -> np.ndarray:
        """Learn the errors that a window's own equations tell apart from all the others.

        Most cameras that feed odometry have a global shutter, so a readout must also be three
        deviations from none. Until then the window only narrows down what it may be.
        """
        equations[_ERRORS, _ERRORS] += self._information
        sweep(equations, _ERRORS)
        step, variances = equations[RESIDUAL], -equations.diagonal()
        observable = variances[:RESIDUAL] < (_OBSERVABLE * self.deviations[:RESIDUAL]) ** 2
        if not self.values[READOUT] and step[READOUT] ** 2 < 9 * variances[READOUT]:
            observable[READOUT] = False
            narrowed = variances[READOUT] + step[READOUT] ** 2
            self.variances[READOUT] = min(self.variances[READOUT], narrowed)
        self.learnt = np.append(self.learnable[observable[self.learnable]], self._always_learnt)
        return self.learnt

    def add_prior(self, system: np.ndarray) -> None:
        """Add `cost` to normal equations."""
        system[_ERRORS, _ERRORS] += self._information
        system[RESIDUAL, :RESIDUAL] -= self._information * self.values
        system[:RESIDUAL, RESIDUAL] = system[RESIDUAL, :RESIDUAL]

    def as_prior(self) -> np.ndarray:
        """What earlier windows have learnt, for the next one."""
        prior = np.zeros((POSE, POSE))
        prior[_ERRORS, _ERRORS] = (1 / self.variances[:-1] - self._information) * (self.values != 0)
        prior[RESIDUAL, :-1] = prior[:-1, RESIDUAL] = self._information * self.values
        return prior

    def age(self, prior: np.ndarray) -> None:
        """Let the learnt errors take one step of their random walk in a window's prior."""
        for at in self.learnt:
            information = prior[at, at] + (_WALKS[at] * self.deviations[at]) ** -2
            prior -= prior[at, :, None] * (prior[at] / information)
