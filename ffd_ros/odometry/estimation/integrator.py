"""The pose integrator: from located poses to estimates with velocities and covariances."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.poses import logarithm, propagate_covariance, rotate_covariance
from ffd_ros.odometry.estimation.locating import Fix, Location
from ffd_ros.odometry.estimation.window import Solution
from ffd_ros.odometry.motion.arbiter import Doubt
from ffd_ros.odometry.results import Estimate

_UNKNOWN = 1e6  # the variance of a velocity of which nothing is known
#: A filter takes the twist's errors to be independent. Their sum over this time is as stated.
_TWIST_SECONDS = 1.0


class PoseIntegrator:
    """Joins the stretches of a path, each of which has a window of its own."""

    def __init__(self, segment: int = 0) -> None:
        #: The last estimate, of which callers get a copy.
        self.last: Estimate | None = None
        self.segment = segment
        #: The covariance of the path up to the newest keyframe, by the errors that open a loop.
        self.summed_steps = np.zeros((6, 6))
        #: That of the last frame among its landmarks.
        self.frame_covariance = np.zeros((6, 6))
        #: The newest keyframe's.
        self.keyframe_position = np.zeros(3)
        self._in_window = np.zeros((6, 6))  # its covariance from the window's origin
        self._beyond_window = np.zeros((6, 6))  # and the covariance that the window does not hold
        self._error_rate = np.zeros((6, 6))  # the covariance that the path gains a second
        self._open_doubt = np.zeros(6)

    def advance(
        self,
        stamp: float,
        location: Location,
        solution: Solution | None,
        shared_drift: np.ndarray,
        doubt: Doubt,
    ) -> Estimate | None:
        """Return a frame's estimate, or None unless its pose was measured.

        A keyframe has a `solution`. `shared_drift` is the covariance of that drift since the last.
        """
        if location.fix is Fix.LOST:
            return None
        if location.fix.jumps:
            self.segment += 1
        if solution:
            self._take_keyframe(solution, location, shared_drift)
        self._keep(doubt.settled)
        self._open_doubt = doubt.open
        pose = solution.pose if solution else location.pose
        covariance = propagate_covariance(self._beyond_window, pose[:3, 3] - self.keyframe_position)
        covariance += self._in_window + np.diag(doubt.open**2)
        if not solution:
            covariance += location.covariance
        velocity, velocity_covariance = self._twist(stamp, location, doubt)
        self.last = Estimate(
            stamp, pose, covariance, velocity, velocity_covariance, segment=self.segment
        )
        if location.fix is Fix.GUESSED:
            self.frame_covariance = np.zeros((6, 6))
            return None
        self.frame_covariance = location.covariance
        arrays = pose.copy(), covariance.copy(), velocity.copy(), velocity_covariance.copy()
        return Estimate(stamp, *arrays, segment=self.segment)

    def settle(self) -> None:
        """Keep the last pose's open doubt for good, since nothing can resolve it any more."""
        self._keep(self._open_doubt)
        self._open_doubt = np.zeros(6)

    def _keep(self, deviations: np.ndarray) -> None:
        if deviations.any():
            self._beyond_window = self._beyond_window + np.diag(deviations**2)
            self.summed_steps = self.summed_steps + np.diag(deviations**2)

    def _twist(
        self, stamp: float, location: Location, doubt: Doubt
    ) -> tuple[np.ndarray, np.ndarray]:
        """The constant twist that leads from the last pose to this one, and its covariance."""
        last = self.last
        if last is None or location.fix.jumps or stamp <= last.stamp:
            return np.zeros(6), _UNKNOWN * np.eye(6)
        interval = stamp - last.stamp
        twist = logarithm(last.pose, location.pose) / interval
        of_step = location.covariance + self.frame_covariance + np.diag(doubt.step**2)
        covariance = of_step / interval**2 + self._error_rate / interval
        return twist, rotate_covariance(covariance, location.pose.T)

    def _take_keyframe(
        self, solution: Solution, location: Location, shared_drift: np.ndarray
    ) -> None:
        translation = solution.pose[:3, 3] - self.keyframe_position
        if solution.interval:  # the window has a keyframe before this one
            beyond_window = shared_drift
            step = solution.step_covariance + shared_drift
            # The calibration's errors last, so they add up as lengths and not as variances.
            repeats = max(_TWIST_SECONDS / solution.interval, 1)
            self._error_rate = step / solution.interval
            self._error_rate[:3, :3] += solution.step_calibration * repeats / solution.interval
            if not solution.is_calibration_steady:
                step[:3, :3] += solution.step_calibration
        else:  # a new window, which takes over all that the last one knew of the path
            self._beyond_window = self._beyond_window + self._in_window
            beyond_window = step = location.covariance + self.frame_covariance
        self._beyond_window = propagate_covariance(self._beyond_window, translation) + beyond_window
        self.summed_steps = propagate_covariance(self.summed_steps, translation) + step
        self.keyframe_position, self._in_window = solution.pose[:3, 3], solution.covariance
