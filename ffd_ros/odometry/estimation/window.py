"""The window of keyframes, which are adjusted together with the landmarks that they see.

Its normal equations and its prior are symmetric matrices. They have rows for the calibration's
errors, one for the residual, six for each pose, and then those of the motion models' states. The
residual's row holds b and c of the cost after a step d, c - 2 b^T d + d^T H d. Sweeping some
unknowns gives their step, their covariance, their sensitivity to the others, and the equations that
remain for those.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.poses import StampedPose, cross_matrix, rotation_vector
from ffd_ros.kernels.matrices import is_covariance, sweep
from ffd_ros.odometry.estimation.bundle_adjustment import POSES, SIZE, reduce, step_landmarks
from ffd_ros.odometry.estimation.calibration import Corrections
from ffd_ros.odometry.estimation.landmarks import ENDED, FREE, KEYFRAMES, TRACKED, Landmarks
from ffd_ros.odometry.estimation.prior import (
    add_factor,
    keep_scale_free,
    marginalise,
    move_state,
    turn_vectors,
)
from ffd_ros.odometry.estimation.residuals import POSE, RESIDUAL, ObservationModel
from ffd_ros.odometry.motion.model import Factor, WindowState
from ffd_ros.odometry.sensors.observations import CameraKind

_RENEWED = 0.3  # the share of new depths that makes a keyframe due
_PARALLAX = 0.015  # radians, that do so
_EXACT = 1e10  # the information on what is known exactly
_MOST_STEPS = 3
_STEP_LENGTHS = 1.0, 0.25

_POSE_ROWS = POSE + np.arange(6 * POSES).reshape(POSES, 6)
_ORIGIN = KEYFRAMES  # its slot
#: From the steps of three poses to the first one's less each of the others'.
_RELATIVE = np.kron([[1.0, -1, 0], [1, 0, -1]], np.eye(6))


class Solution(NamedTuple):
    """What the window knows of its newest keyframe. Covariances are along the world's axes."""

    pose: np.ndarray
    covariance: np.ndarray  # from the window's origin
    #: Of the motion since the keyframe before, by the noise of all sensors.
    step_covariance: np.ndarray
    #: Of that motion's translation, by the calibration's errors, which the next step shares.
    step_calibration: np.ndarray
    #: Whether those errors stay, and so cancel round a loop. One camera's scale wanders.
    is_calibration_steady: bool
    interval: float  # seconds since that keyframe; 0 if this is the first


class Window:
    """The oldest keyframe is held fixed, so that no correction moves the whole window.

    The pose at which the window began, its origin, stays an unknown of the prior for good. How
    well the newest keyframe is known from there is the covariance of the path.
    """

    def __init__(
        self,
        landmarks: Landmarks,
        corrections: Corrections,
        origin: np.ndarray,
        states: Sequence[WindowState] = (),
        origin_index: int = 0,
    ) -> None:
        """The origin is the pose of the keyframe that will be added with this index."""
        self._landmarks, self.corrections, self._origin = landmarks, corrections, origin
        self._origin_index = origin_index
        self._poses = origin[None].repeat(POSES, 0)
        self._slots: list[int] = []  # oldest first
        self._newest_first = np.zeros(0, np.int64)  # the same, for the kernels
        self._stamps = np.zeros(KEYFRAMES)
        self._numbers = np.zeros(KEYFRAMES, int)  # counted from 1, in the order of adding
        self._is_levelled = False  # whether a factor ties the newest keyframe to gravity
        self._state_rows: dict[WindowState, np.ndarray] = {}
        size = SIZE
        for state in states:
            self._state_rows[state] = size + np.arange(len(state.values))
            size += len(state.values)
        self._prior = np.zeros((size, size))
        both = _POSE_ROWS[[origin_index, _ORIGIN]].ravel()
        self._prior[np.ix_(both, both)] = _EXACT * np.kron([[1, -1], [-1, 1]], np.eye(6))
        self._prior[:POSE, :POSE] = corrections.as_prior()
        for state in states:
            self.reseed(state)

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def newest(self) -> StampedPose:
        """The newest keyframe's stamp and pose."""
        slot = self._slots[-1]
        return StampedPose(float(self._stamps[slot]), self._poses[slot].copy())

    @property
    def poses(self) -> np.ndarray:
        """The keyframes' poses, oldest first."""
        return self._poses[self._slots]

    def flow_since_newest(self, seen: np.ndarray) -> np.ndarray:
        """How many pixels the tracks that the newest keyframe has seen have moved since."""
        then = self._landmarks.history[self._landmarks.rows, self._slots[-1]]
        shifts = np.hypot(seen["x"] - then["x"], seen["y"] - then["y"]) * then["bearing_scale"]
        return shifts[then["bearing_scale"] > 0]

    def has_parallax(self, pose: np.ndarray, background: float) -> bool:
        """Whether a pose is far enough from the newest, for points of this inverse depth."""
        baseline = self._poses[self._slots[-1], :3, 3] - pose[:3, 3]
        return bool(baseline @ baseline * background**2 > _PARALLAX**2)

    def is_due(self, pose: np.ndarray, measured: np.ndarray, background: float) -> bool:
        """Whether a frame has enough parallax, or enough of its `measured` tracks are new."""
        if self.has_parallax(pose, background):
            return True
        known = self._landmarks.history["depth_scale"][self._landmarks.rows[measured]].any(axis=1)
        return bool(np.count_nonzero(known) < (1 - _RENEWED) * len(known))

    def add(
        self,
        keyframe: StampedPose,
        observations: np.ndarray,
        model: ObservationModel,
        oldest_leaves: bool = False,
    ) -> None:
        """Take a keyframe.

        Landmarks whose tracks have ended go into the prior. If there is no room, so does the least
        useful keyframe or the oldest. Its observations of the others are dropped, as in OKVIS.
        """
        landmarks, slot = self._landmarks, len(self._slots)
        self._prior[:SIZE, :SIZE] += self._reduce(model, ENDED)[0]
        landmarks.table["state"][landmarks.table["state"] == ENDED] = FREE
        self.corrections.age(self._prior)
        if slot == KEYFRAMES:
            slot = self._slots[0] if oldest_leaves else self._least_useful()
            self._slots.remove(slot)
            marginalise(self._prior, _POSE_ROWS[slot])
        self._stamps[slot], self._poses[slot] = keyframe
        self._numbers[slot] = self._numbers.max() + 1
        self._slots.append(slot)
        self._newest_first = np.array(self._slots[::-1], np.int64)
        self._is_levelled = False
        whole = np.dtype((np.void, observations.itemsize))  # which NumPy copies fast
        landmarks.history.view(whole)[landmarks.rows, slot] = observations.view(whole)

    def reseed(self, state: WindowState) -> None:
        """Forget what the window knew of a state, and take its present values and covariance."""
        rows = self._state_rows[state]
        marginalise(self._prior, rows)
        self._prior[np.ix_(rows, rows)] = np.linalg.inv(state.covariance)

    def link(self, state: WindowState, factor: Factor) -> None:
        """Join the newest keyframe to the one before by a motion model's factor."""
        poses = _POSE_ROWS[self._slots[-2:]].ravel()
        self._prior = add_factor(self._prior, factor, poses, self._state_rows[state])
        state.values[: state.renewed] = factor.renewed
        self._is_levelled |= state.levels and bool(factor.by_poses.any())

    def centre_velocities(self, observations: np.ndarray) -> None:
        """Average the newest keyframe's velocities with those of the frame that follows it."""
        own, rows = self._landmarks.history[:, self._slots[-1]], self._landmarks.rows
        for name in ("vx", "vy"):
            before, after = own[name][rows], observations[name]
            own[name][rows] = np.where(before, (before + after) / 2, after)  # 0 is unknown

    def optimise(self, model: ObservationModel) -> Solution | None:
        """Take Gauss-Newton steps while they halve the cost. None if rounding has ruined it."""
        corrections = self.corrections
        for _ in range(_MOST_STEPS):
            visual, loss = self._reduce(model, TRACKED)
            self._prior[RESIDUAL, RESIDUAL] = 0
            cost = loss + self._constraint_cost()
            system = self._prior.copy()
            system[:SIZE, :SIZE] += visual
            learnt = corrections.choose(self._without_poses(visual))
            self._constrain(system)
            free = np.concatenate([*self._state_rows.values(), _POSE_ROWS.ravel(), learnt])
            sweep(system, free)
            step = np.zeros(len(system))
            step[free] = system[RESIDUAL, free]
            gains = (self._try(length * step, model, cost) for length in _STEP_LENGTHS)
            if next(filter(None, gains), 0) <= cost / 2:
                break
        corrections.variances[learnt] = -system[learnt, learnt]
        self._update_state_covariances(system)
        solution = self._solution(system)
        usable = len(self) == 1 or is_covariance(solution.step_covariance)
        return solution if usable and is_covariance(solution.covariance) else None

    def calibration_equations(self, model: ObservationModel) -> np.ndarray:
        """What the tracked landmarks alone say of the calibration's errors."""
        return self._without_poses(self._reduce(model, TRACKED)[0])

    def _without_poses(self, system: np.ndarray) -> np.ndarray:
        rows = _POSE_ROWS[self._slots[1:]].ravel()
        system[rows, rows] += 1.0  # for a scale or a link that only a motion model gives
        sweep(system, rows)
        return system[:POSE, :POSE].copy()

    def _reduce(self, model: ObservationModel, state: int) -> tuple[np.ndarray, float]:
        """The normal equations and the loss of the landmarks in this state."""
        system, model = np.zeros((SIZE, SIZE)), self.corrections.applied(model)
        loss = reduce(self._landmarks.arrays, self._poses, self._newest_first, model, state, system)
        return system / model.design_effect, loss / model.design_effect

    def _constrain(self, system: np.ndarray) -> None:
        """Add what is known besides the prior, and fix the gauge.

        Where gravity levels the path, the origin's rotation is fixed instead of a keyframe's.
        """
        self.corrections.add_prior(system)
        for state, rows in self._state_rows.items():
            if state.constraint:
                known, at = state.constraint(state.values), np.append(rows, RESIDUAL)
                system[np.ix_(at, at)] += known.T @ known
        fixed = _POSE_ROWS[self._slots[0]]
        if self._is_levelled:
            is_starting = self._numbers.max() <= self._origin_index + 1
            placed = _ORIGIN if is_starting else self._slots[0]
            fixed = np.append(_POSE_ROWS[placed, :3], _POSE_ROWS[_ORIGIN, 3:])
        system[fixed, fixed] += _EXACT**2

    def _constraint_cost(self) -> float:
        """The cost of what `_constrain` adds."""
        cost = self.corrections.cost()
        for state in self._state_rows:
            if state.constraint:
                cost += float(np.square(state.constraint(state.values)[:, -1]).sum())
        return cost

    def _move(self, step: np.ndarray) -> None:
        """Apply a step to all unknowns but the landmarks, and write the prior about them."""
        move_state(self._prior, self._poses, step)
        self.corrections.values += step[:RESIDUAL]
        if self.corrections.kind is CameraKind.MONO and self._state_rows and len(self) > 2:
            rows = _POSE_ROWS[self._slots]
            keep_scale_free(self._prior, rows[:, :3].ravel(), self.poses[:, :3, 3], step[rows])
        for state, rows in self._state_rows.items():
            state.values += step[rows]
            if state.vectors:
                vectors = rows[list(state.vectors)]
                turn_vectors(self._prior, vectors, _POSE_ROWS[self._slots[-1], 3:], step[vectors])

    def _try(self, step: np.ndarray, model: ObservationModel, cost: float) -> float:
        """Take a step, and return by how much it has lowered the cost; or undo it, and return 0."""
        unknowns = [self._prior, self._poses, self.corrections.values]
        unknowns += [self._landmarks.table["point"], *(each.values for each in self._state_rows)]
        saved = [part.copy() for part in unknowns]
        self._move(step)
        model = self.corrections.applied(model)
        loss = step_landmarks(self._landmarks.arrays, self._poses, self._newest_first, model)
        new = loss / model.design_effect + self._prior[RESIDUAL, RESIDUAL] + self._constraint_cost()
        if new < cost:
            return cost - new
        for part, old in zip(unknowns, saved, strict=True):
            part[...] = old
        return 0.0

    def _least_useful(self) -> int:
        """The slot whose loss shortens the tracks least: those that begin there, times its gap.

        The window thus spans the tracks' whole lives, and a camera that stays does not drift. The
        two newest keyframes never leave.
        """
        slots, landmarks = self._slots, self._landmarks
        seen = landmarks.history["bearing_scale"][landmarks.rows][:, slots] > 0
        beginning = np.bincount(seen.argmax(axis=1)[seen.any(axis=1)], minlength=KEYFRAMES)
        losses = beginning[:-1] * np.diff(self._numbers[slots])
        return slots[losses[: KEYFRAMES - 2].argmin()]

    def _update_state_covariances(self, solved: np.ndarray) -> None:
        for state, rows in self._state_rows.items():
            at = np.append(rows, _POSE_ROWS[self._slots[-1]])
            joint = -solved[np.ix_(at, at)] + 1e-16 * np.eye(len(at))
            sweep(joint, np.arange(len(rows), len(at)))  # which conditions it on the pose
            state.covariance = joint[: len(rows), : len(rows)]

    def _solution(self, solved: np.ndarray) -> Solution:
        """A covariance is H^-1 + S C S^T, for the calibration's C and the sensitivity S to it."""
        newest, previous = self._slots[-1], self._slots[-2:][0]
        pose, at = self._poses[newest].copy(), _POSE_ROWS[[newest, previous, _ORIGIN]].ravel()
        # Six rows for the error from the keyframe before, and six for that from the origin. The
        # rotation of each swings the translation from there.
        step, path = np.s_[:6], np.s_[6:]
        translations = pose[:3, 3] - self._poses[[previous, _ORIGIN], :3, 3]
        relative = _RELATIVE.copy()
        relative[:3, 9:12], relative[6:9, 15:] = cross_matrix(translations)
        rows = relative @ solved[at]
        by_noise = -rows[:, at] @ relative.T
        # The scale of all depths changes no residual, and takes the residual's column.
        rows[:, RESIDUAL] = 0
        rows[:3, RESIDUAL], rows[6:9, RESIDUAL] = translations
        errors = rows[:, :POSE] * np.sqrt(self.corrections.variances)
        errors[:, self.corrections.learnt] = 0  # these are in H
        # What was learnt later has moved the origin. Poses that are out stay, so that is an error.
        shift = self._origin @ np.linalg.inv(self._poses[_ORIGIN])
        bias = np.append(shift[:3] @ pose[:, 3] - pose[:3, 3], rotation_vector(shift))
        return Solution(
            pose=pose,
            covariance=by_noise[path, path] + errors[path] @ errors[path].T + np.outer(bias, bias),
            step_covariance=by_noise[step, step],
            step_calibration=errors[:3] @ errors[:3].T,
            is_calibration_steady=self.corrections.kind is not CameraKind.MONO,
            interval=abs(self._stamps[newest] - self._stamps[previous]),
        )
