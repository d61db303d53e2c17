"""Odometry's last frame, as a map needs it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.rig import StereoRig
from ffd_ros.odometry.estimation.residuals import ObservationModel
from ffd_ros.odometry.results import Estimate
from ffd_ros.odometry.sensors.observations import View


class Snapshot(NamedTuple):
    """Its images are the caller's or the tracker's, and last only until the next frame."""

    #: Also for the first frame after a loss, whose pose is a guess and is not reported.
    estimate: Estimate
    #: Another object for each odometry and each reset, whose segments are counted apart.
    source: object
    #: The covariance of the path to the window's newest keyframe, as a sum of independent steps.
    summed_steps: np.ndarray
    keyframe_position: np.ndarray  # that keyframe's
    frame_covariance: np.ndarray  # of this frame's pose from there
    view: View  # which another thread may use
    mask: np.ndarray | None
    tracks: np.ndarray  # their observations
    moving: np.ndarray  # which tracks are not of the still world
    depth: float  # metres to the median landmark
    model: ObservationModel  # with the learnt disparity offset and readout time
    rig: StereoRig | None = None  # if the view's partner is a right image
    mounting: np.ndarray | None = None  # the camera's on the wheels' base, if there are wheels

    def copy(self) -> Snapshot:
        """With images of its own."""
        mask = None if self.mask is None else self.mask.copy()
        return self._replace(view=self.view.copy(), mask=mask)
