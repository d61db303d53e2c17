"""The window with an IMU.

Each keyframe's factor goes into the prior at once, and the velocity and biases of the keyframe
before are marginalised. Only the newest inertial state is thus an unknown, in 16 more rows.
"""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.poses import cross_matrix
from ffd_ros.kernels.matrices import sweep
from ffd_ros.odometry.estimation.bundle_adjustment import SIZE
from ffd_ros.odometry.estimation.calibration import Corrections
from ffd_ros.odometry.estimation.landmarks import Landmarks
from ffd_ros.odometry.estimation.prior import marginalise
from ffd_ros.odometry.estimation.residuals import RESIDUAL, Model
from ffd_ros.odometry.estimation.window import EXACT, ORIGIN, ROWS, Solution, Window
from ffd_ros.odometry.inertial.factor import DOWN, GRAVITY, STATE, VELOCITY, Factor

#: What is known of the state before any motion, as standard deviations in its order.
DEVIATIONS = np.append(np.repeat([10.0, 0.1, 0.2, 5.0, 0.03], 3), 0.03)
_GRAVITY_DEVIATION = 0.03  # m/s^2, from the equator to the poles
_STILL = np.repeat([2e-3, 1e-4], 3)  # m/s, and metres from one keyframe to the next
_STATE = SIZE + np.arange(STATE)
_RENEWED = _STATE[:9]  # the velocity and the biases, which each keyframe has anew


class InertialWindow(Window):
    """Until its state is seeded, and while it gets no factors, it is a window like any other."""

    def __init__(
        self,
        landmarks: Landmarks,
        corrections: Corrections,
        origin: np.ndarray,
        first: int = 0,
        doubt: float = 1.0,
    ) -> None:
        """The observations count `doubt` times less than they would without an IMU."""
        super().__init__(landmarks, corrections, origin, first)
        self._prior = np.pad(self._prior, (0, STATE))
        #: The newest keyframe's inertial state, and its covariance for a known pose.
        self.state, self.covariance = np.zeros(STATE), np.diag(DEVIATIONS**2)
        self._linked, self._first, self._doubt = False, first, doubt
        self.seed(np.append(np.zeros(9), [0, GRAVITY, 0, 0, 0, 0, 0]))

    def seed(self, state: np.ndarray) -> None:
        """Forget the inertial state, and start from this guess at the newest keyframe's."""
        marginalise(self._prior, _STATE)
        self._prior[_STATE, _STATE] = DEVIATIONS**-2
        self.state[:], self.covariance = state, np.diag(DEVIATIONS**2)

    def link(self, factor: Factor, walks: np.ndarray, still: bool) -> None:
        """Join the newest keyframe to the one before. The biases have the variances `walks` more.

        If the camera is `still`, the velocity is zero and the position as it was.
        """
        size, poses = len(self._prior), ROWS[self._slots[-2:]].ravel()
        at = np.concatenate([_STATE, poses, size + np.arange(9), [RESIDUAL]])
        rows = np.zeros((21 if still else 15, len(at)))
        rows[:9, :28], rows[3:6, 28:31], rows[:9, -1] = factor.jacobian, np.eye(3), -factor.errors
        rows[:9] = np.linalg.solve(np.linalg.cholesky(factor.covariance), rows[:9])
        rows[9:15, 31:37] = np.diag(walks**-0.5)
        rows[9:15, 3:9] = -rows[9:15, 31:37]
        if still:
            rows[15:18, 28:31] = rows[18:, 22:25] = np.eye(3)
            rows[18:, 16:19] = -np.eye(3)
            before, after = self._poses[self._slots[-2:], :3, 3]
            rows[15:, -1] = np.append(-factor.velocity, before - after)
            rows[15:] /= _STILL[:, None]
        wider = np.zeros((size + 16, size + 16))
        wider[:size, :size] = self._prior
        wider[np.ix_(at, at)] += rows.T @ rows
        sweep(wider, _RENEWED)
        wider[_RENEWED], self.state[VELOCITY] = wider[size : size + 9], factor.velocity
        wider[:, _RENEWED] = wider[:, size : size + 9]
        self._prior, self._linked = wider[:size, :size].copy(), True

    def _constrain(self, system: np.ndarray) -> np.ndarray:
        """The origin's rotation is fixed, and no keyframe's, so that gravity levels the path."""
        if self._linked:
            place = ORIGIN if self._numbers.max() <= self._first + 1 else self._slots[0]
            fixed = np.append(ROWS[place, :3], ROWS[ORIGIN, 3:])
            system[fixed, fixed] += EXACT**2
        else:
            super()._constrain(system)
        length = np.linalg.norm(self.state[DOWN])
        row = np.append(self.state[DOWN] / length, GRAVITY - length) / _GRAVITY_DEVIATION
        at = np.append(_STATE[DOWN], RESIDUAL)
        system[np.ix_(at, at)] += row[:, None] * row
        return _STATE

    def _weight(self, model: Model) -> float:
        return super()._weight(model) / self._doubt

    def _cost(self) -> float:
        excess = np.linalg.norm(self.state[DOWN]) - GRAVITY
        return super()._cost() + float(excess / _GRAVITY_DEVIATION) ** 2

    def _unknowns(self) -> tuple[np.ndarray, ...]:
        return *super()._unknowns(), self.state

    def _move(self, change: np.ndarray) -> None:
        """Velocity and gravity turn with the newest pose, as `move_state` has a position do."""
        super()._move(change)
        self.state += change[SIZE:]
        at, turn = np.append(_STATE[VELOCITY], _STATE[DOWN]), ROWS[self._slots[-1], 3:]
        shear = cross_matrix(change[at].reshape(2, 3)).reshape(6, 3)
        self._prior[:, turn] += self._prior[:, at] @ shear
        self._prior[turn] += shear.T @ self._prior[at]

    def _solution(self, solved: np.ndarray) -> Solution:
        at = np.append(_STATE, ROWS[self._slots[-1]])
        joint = -solved[np.ix_(at, at)] + 1e-16 * np.eye(len(at))
        sweep(joint, np.arange(STATE, len(at)))
        self.covariance, self._linked = joint[:STATE, :STATE], False
        return super()._solution(solved)
