"""What the located frames say of the view: how noisy the tracks are, and how far the scene is."""

from __future__ import annotations

import math

import numpy as np

from ffd_ros.cameras.poses import view_change
from ffd_ros.odometry.estimation.locating import LEAST_INLIERS, Location
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.sensors.observations import quantile

USUAL_NOISE = 0.25  # pixels
_LEAST_NOISE = 0.05  # identical frames must not claim certainty
_BACKGROUND = 0.1  # the share of the points that are beyond the background
_UNSEEN = 1e-9  # the inverse depth of a scene of which nothing is known yet
_FOLLOWING = 0.3  # the share of the way by which a running figure follows a frame's own
_FORGETTING = 0.98  # of the usual number of inliers, a frame
# Tracks also drift together, in ways that a change of the pose explains and so no residual shows.
# These are that drift's deviations in real recordings, over a radian of change in the view and in
# units of the tracks' noise: as a translation at the scene's depth, and as a rotation.
_SHARED_DRIFT = np.repeat([6.0, 3.7], 3)


class SceneStatistics:
    """Running figures, which outlast the windows."""

    def __init__(self) -> None:
        #: The inverse depth of the background, and that of the median landmark.
        self.background = self.median = _UNSEEN
        self.usual_inliers = 0.0
        self._focal = math.inf  # pixels

    def allow_for(self, inverse_depths: np.ndarray) -> None:
        """The farthest points so far may be the robot's own body, with the world behind them."""
        self.background = min(self.background, _background_of(inverse_depths))

    def restart(self, inverse_depths: np.ndarray) -> None:
        """Take the background of a new view."""
        self.background = _background_of(inverse_depths)

    def follow(self, location: Location, inverse_depths: np.ndarray, seen: np.ndarray) -> None:
        """Take a located frame, with the inverse depths of its inliers."""
        if len(inverse_depths) >= LEAST_INLIERS:
            share = 1.0 if self.background == _UNSEEN else _FOLLOWING
            self.background += share * (_background_of(inverse_depths) - self.background)
            self.median = quantile(inverse_depths, 0.5)
        inliers = int(np.count_nonzero(location.inliers))
        self.usual_inliers = max(inliers, _FORGETTING * self.usual_inliers)
        self._focal = seen["bearing_scale"].max()

    def shared_drift(
        self, before: np.ndarray, after: np.ndarray, model: ObservationModel
    ) -> np.ndarray:
        """The covariance that the tracks' common drift adds to the motion between two poses."""
        depth = 1 / max(self.median, 1e-3)
        angle_variance = model.design_effect * (model.bearing_noise / self._focal) ** 2
        variances = _SHARED_DRIFT**2 * angle_variance * view_change(after, before, depth)
        variances[:3] *= depth**2
        return np.diag(variances)


def follow_noise(model: ObservationModel, location: Location) -> ObservationModel:
    """Move the model's noise towards that of a located frame, as far as that shows any."""

    def followed(old: float, new: float) -> float:
        return old * (max(new or old, _LEAST_NOISE) / old) ** _FOLLOWING

    assert location.noise
    return model._replace(
        bearing_noise=followed(model.bearing_noise, location.noise.bearing),
        depth_noise=followed(model.depth_noise, location.noise.depth),
        design_effect=followed(model.design_effect, location.noise.design_effect),
    )


def _background_of(inverse_depths: np.ndarray) -> float:
    """It is infinite if they are too few to tell."""
    enough = len(inverse_depths) >= LEAST_INLIERS
    return quantile(inverse_depths, _BACKGROUND) if enough else math.inf
