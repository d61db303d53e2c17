"""The pose integrator: from located poses to estimates with velocities and covariances."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.poses import carried, difference, turned
from ffd_ros.odometry.estimation.locating import Fix, Location
from ffd_ros.odometry.estimation.prediction import Prediction
from ffd_ros.odometry.estimation.window import Solution
from ffd_ros.odometry.results import Estimate

_UNKNOWN = 1e6  # the variance of a velocity of which nothing is known
# A calibration's few numbers stand for a whole field of errors, which act anew as other things
# come into view. So besides lasting for good, they count once more in every so many seconds.
_RENEWAL_SECONDS = 2.0


class PoseIntegrator:
    """Joins the stretches of a path, each of which has a window of its own."""

    def __init__(self) -> None:
        #: The last estimate, of which callers get a copy.
        self.last: Estimate | None = None
        # The covariance that the window does not hold, and the position that it is of.
        self._outside, self._position = np.zeros((6, 6)), np.zeros(3)
        self._window = self._drift_rate = self._scatter = np.zeros((6, 6))
        self._doubt = np.zeros(6)

    def advance(
        self,
        prediction: Prediction,
        location: Location,
        solution: Solution | None,
        doubt: np.ndarray | None,
    ) -> Estimate | None:
        """A frame's estimate, or None unless its pose was measured. A keyframe has a `solution`.

        `doubt` are the deviations by which a fault may have falsified the motion. They add up.
        """
        if location.fix is Fix.LOST:
            return None
        last, pose = self.last, solution.pose if solution else location.pose
        stamp, measured = prediction.stamp, location.fix is not Fix.GUESSED
        if solution:
            self._take(solution, location)
        velocity, spread = np.zeros(6), _UNKNOWN * np.eye(6)
        if last and measured and stamp > last.stamp:
            interval, back = stamp - last.stamp, location.pose.T
            spread = location.covariance + self._scatter
            if doubt is not None:
                self._doubt, spread = self._doubt + doubt, spread + np.diag(doubt**2)
                self._doubt[3:] = np.minimum(self._doubt[3:], np.pi)
            step = difference(location.pose, last.pose).reshape(2, 3) @ location.pose[:3, :3]
            velocity = step.ravel() / interval
            spread = turned(spread / interval**2 + self._drift_rate / interval, back)
        self._scatter = location.covariance * measured
        covariance = carried(self._outside, pose[:3, 3] - self._position) + self._window
        covariance += np.diag(self._doubt**2) + (0 if solution else location.covariance)
        self.last = Estimate(stamp, pose, covariance, velocity, spread)
        own = Estimate(stamp, pose.copy(), covariance.copy(), velocity.copy(), spread.copy())
        return own if measured else None

    def _take(self, solution: Solution, location: Location) -> None:
        position, added = solution.pose[:3, 3], location.covariance
        if solution.interval:
            added = solution.scatter.copy()  # the window takes noise as white, but tracks slide
            added[:3, :3] += solution.drift * max(_RENEWAL_SECONDS / solution.interval, 1)
            self._drift_rate = added / solution.interval
        elif self.last:  # a new stretch
            self._outside, self._position = self.last.covariance, self.last.pose[:3, 3]
            self._doubt = np.zeros(6)
        self._outside = carried(self._outside, position - self._position) + added
        self._position, self._window = position, solution.covariance
