"""From a frame to tracks and, with a partner picture, a pose. The command and the node share it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.rig import StereoRig
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.intensity import Range
from ffd_ros.kernels.jit import compile_kernels
from ffd_ros.odometry.results import Estimate
from ffd_ros.odometry.stereo_odometry import StereoOdometry
from ffd_ros.tracking.tracker import Tracker


@dataclass(frozen=True)
class Outcome:
    """What one frame gave."""

    tracks: np.ndarray  # with right_u and right_v if there is a `right_camera`
    camera: Camera  # of the main picture; nominal if it has no calibration that fits
    #: For each track, whether odometry left it out as not part of the still world.
    left_out: np.ndarray
    #: Why there is no estimate, or how many tracks agree; empty for a camera without a partner.
    status: str = ""
    estimate: Estimate | None = None
    landmarks: np.ndarray | None = None  # None if the calibration allows no odometry
    right_camera: Camera | None = None
    #: What kind of rig this was taken for, and why. Users are told when it changes.
    rig: str = ""
    #: What is wrong with the rig at present, a sentence each.
    faults: tuple[str, ...] = ()
    #: Figures for diagnostics.
    values: dict[str, float] = field(default_factory=dict)


class FrontEnd:
    """Tracks every frame. A calibration that allows no odometry is a status, not an error."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self._odometry = StereoOdometry(tracker)
        self._right: Picture | None = None

    def prepare(self) -> bool:
        """Make odometry's kernels ready before a frame needs them; True if all were cached."""
        return compile_kernels("ffd_ros.odometry", "ffd_ros.tracking", "ffd_ros.cameras")

    def reset(self) -> None:
        """Drop all tracks, and start again at the origin."""
        self._odometry.reset()

    def process(
        self,
        frame: Frame,
        rectification: str = "auto",
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> Outcome:
        """Take the next frame; ValueError if it cannot even be tracked."""
        seconds, status = frame.stamp / NANOSECONDS, ""
        self._right = frame.partner or self._right
        try:
            rig = self._rig(frame) if frame.partner_kind is Partner.RIGHT else None
        except ValueError as error:
            rig, status = None, str(error)
        if rig is None:
            camera, _ = frame.main.camera_or_nominal(rectification)
            tracks = self.tracker.track(frame.main.pixels, seconds, camera, mask, value_range)
            return Outcome(tracks, camera, np.zeros(len(tracks), bool), status)
        right = frame.partner.pixels if frame.partner else None
        result = self._odometry.update(frame.main.pixels, right, seconds, rig, mask, value_range)
        return Outcome(
            result.tracks,
            rig.left,
            np.zeros(len(result.tracks), bool),
            result.status,
            result.estimate,
            result.landmarks,
            rig.right,
            "a rectified stereo pair",
            values={"disparity_offset_px": self._odometry.offset.value},
        )

    def _rig(self, frame: Frame) -> StereoRig:
        if self._right is None:
            raise ValueError("no right image has come with a left one")
        return StereoRig(frame.main.camera("rectified"), self._right.camera("rectified"))
