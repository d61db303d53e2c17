"""The monitor: it names faults, and changes nothing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ffd_ros.odometry.estimation.estimator import Estimator
from ffd_ros.odometry.estimation.landmarks import STATIC
from ffd_ros.odometry.estimation.locating import LEAST_INLIERS, Fix, Location
from ffd_ros.odometry.estimation.residuals import LENS
from ffd_ros.odometry.estimation.window import Solution
from ffd_ros.odometry.monitoring.consistency import diagnose, lens_fault
from ffd_ros.odometry.monitoring.projector import ProjectorMonitor
from ffd_ros.odometry.monitoring.stereo_pair import PairMonitor
from ffd_ros.odometry.sensors.depth import DepthSensor
from ffd_ros.odometry.sensors.observations import CameraKind, Measurement, quantile
from ffd_ros.odometry.sensors.stereo import StereoSensor
from ffd_ros.tracking.tracker import Tracker

# A wrong unit scales the whole path and leaves no residual. These are what is plausible, in metres.
_BASELINES, _DEPTHS = (0.005, 2.0), (0.04, 100.0)
_FAR = 3.0  # pixels of disparity, which a usual offset changes by a tenth
# From one consistency check to the next, and of passed ones to end a fault: some motions show none.
_CHECK_SECONDS, _CLEAR_SECONDS = 0.5, 1.5
_CLEAR_SUPPORT = 0.6
_LEARNABLE = 0.027  # radians of bearing, up to which a learnt error of the lens does no harm
_FOLLOWING = 0.2  # the weight of the newest check in the mean of a learnt lens
_REPEATS = "the picture repeats, so that its motion is ambiguous: it may be off by a whole period"
_CONTESTED = "two parts of the view move differently, and neither is clearly the world"
_BASELINE = (
    "the baseline is {:.3g} m, which scales every distance: the right camera's P[3] must be -fx "
    "times the baseline in metres"
)
_UNIT = (
    "the depths are about {:.3g} m: a depth image must hold millimetres as 16-bit integers, or "
    "metres as floats, unless the depth's unit is given"
)
_UNCONFIRMED_METRES = 1.0
_UNCONFIRMED = (
    "the wheels say that the camera has moved, but its tracks do not: do the wheels spin or count "
    "backwards, is the camera's mounting wrong, or is all in view very far?"
)
_ALL_FAR = "all that is in view is too far for this baseline: the scale of the motion is uncertain"


class Findings(NamedTuple):
    """As `OdometryResult` has them."""

    faults: tuple[str, ...]
    warnings: tuple[str, ...]


class Monitor:
    """For one calibration of one sensor."""

    def __init__(
        self, sensor: StereoSensor | DepthSensor, tracker: Tracker, estimator: Estimator
    ) -> None:
        self._sensor, self._tracker, self._estimator = sensor, tracker, estimator
        self._pair = PairMonitor(sensor) if isinstance(sensor, StereoSensor) else None
        self._projector = ProjectorMonitor()
        self._inconsistency = ""
        self._support = 1.0  # of the last frame
        # One camera learns its lens's errors. They wander, so their running mean is judged.
        self._lens = np.zeros(len(LENS))
        # When the window was last checked, when that last failed, and when a motion was contested.
        self._checked = self._failed = self._contested = -math.inf
        self._confirmed_at: np.ndarray | None = None  # where one camera's tracks last gave a pose
        #: Whether the last frame had no fault.
        self.sound = True
        #: Whether it had one that can hide a motion.
        self.blind = False

    def check(
        self, stamp: float, measurement: Measurement, location: Location, solution: Solution | None
    ) -> Findings:
        """Take a frame, and name what is wrong with the camera."""
        if solution:
            self._check_window(stamp)
        # Outliers are forgiven one frame, so a rival motion has votes in two.
        if max(location.support, self._support) < _CLEAR_SUPPORT:
            self._contested = stamp
        self._support = location.support
        of_pair = self._pair.check(stamp, measurement) if self._pair else ""
        dots = self._projector.check(measurement.view.grey, measurement.tracks)
        unit, warning = self._check_scale(measurement.observations)
        repeats = _REPEATS if self._tracker.ambiguous else ""
        contested = _CONTESTED if abs(stamp - self._contested) < _CLEAR_SECONDS else ""
        inconsistency = "" if of_pair or dots else self._inconsistency
        unconfirmed = self._check_confirmation(location)
        found = unit, of_pair, inconsistency, dots, repeats, contested, unconfirmed
        faults = tuple(filter(None, found))
        self.sound = not faults
        self.blind = bool(dots or repeats or contested)
        return Findings(faults, (warning,) if warning else ())

    def _check_window(self, stamp: float) -> None:
        window, model = self._estimator.window, self._estimator.observation_model
        if len(window) > 2 and abs(stamp - self._checked) >= _CHECK_SECONDS:
            self._checked = stamp
            self._lens += _FOLLOWING * (window.corrections.values[LENS] - self._lens)
            camera = self._sensor.camera
            fault = lens_fault(camera, self._lens, _LEARNABLE) or diagnose(window, model, camera)
            if fault:
                self._inconsistency, self._failed = fault, stamp
            elif abs(stamp - self._failed) > _CLEAR_SECONDS:
                self._inconsistency = ""

    def _check_confirmation(self, location: Location) -> str:
        """One camera follows its wheels until its tracks are triangulated, which must be soon."""
        estimator = self._estimator
        if not (estimator.kind is CameraKind.MONO and estimator.needs_no_images()):
            return ""
        if location.fix is Fix.LOST:
            return ""
        lasting = np.count_nonzero(estimator.landmarks["streak"] >= STATIC)
        is_open = location.fix in (Fix.PREDICTED, Fix.STANDING) and lasting >= 3 * LEAST_INLIERS
        if self._confirmed_at is None or not is_open:
            self._confirmed_at = location.pose[:3, 3]
        way = np.linalg.norm(location.pose[:3, 3] - self._confirmed_at)
        return _UNCONFIRMED if way > _UNCONFIRMED_METRES else ""

    def _check_scale(self, seen: np.ndarray) -> tuple[str, str]:
        """A fault of the unit, and a warning that all is far."""
        rho, scale = seen["inverse_depth"], seen["depth_scale"]
        enough = np.count_nonzero(scale) >= LEAST_INLIERS
        if not isinstance(self._sensor, StereoSensor):
            median = 1 / quantile(rho[scale > 0], 0.5) if enough else 1.0
            return "" if _DEPTHS[0] <= median <= _DEPTHS[1] else _UNIT.format(median), ""
        baseline = self._sensor.calibration.baseline
        fault = "" if _BASELINES[0] <= baseline <= _BASELINES[1] else _BASELINE.format(baseline)
        far = enough and np.count_nonzero(rho * scale > _FAR) < LEAST_INLIERS
        return fault, _ALL_FAR if far else ""
