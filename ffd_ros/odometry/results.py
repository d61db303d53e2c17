"""What odometry gives."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ffd_ros.cameras.camera import Camera


@dataclass(frozen=True)
class InertialEstimate:
    """What is known of the IMU at a frame."""

    gravity: np.ndarray  # m/s^2, pointing down, along the world's axes
    velocity: np.ndarray  # the IMU's, likewise
    gyro_bias: np.ndarray
    accel_bias: np.ndarray
    mounting: np.ndarray  # 4x4, the camera in the IMU's frame, as refined
    time_offset: float  # as `ImuCalibration` has it, likewise
    trusted: bool  # whether the IMU has agreed with the images for long enough to predict by it


@dataclass(frozen=True)
class WheelEstimate:
    """What is known of the wheels at a frame."""

    scale: float  # true metres for one of the wheels'
    turning: float  # true radians for one of theirs
    mounting: np.ndarray  # 4x4, the camera in the base, as refined
    time_offset: float  # seconds to add to an image's stamp to get the wheels'
    trusted: bool  # False while they spin or slip, or the robot is carried


@dataclass(frozen=True)
class Estimate:
    """The (left) camera's state. The world is its optical frame at the start.

    Six-vectors are translation, then rotation: along the world's axes for the pose's covariance,
    along the camera's for the velocity.
    """

    stamp: float
    pose: np.ndarray  # 4x4, camera to world
    covariance: np.ndarray
    velocity: np.ndarray
    velocity_covariance: np.ndarray
    inertial: InertialEstimate | None = None  # while an IMU is used
    #: It changes exactly when the pose is not continuous with the last: after a reset or a loss.
    segment: int = 0
    wheels: WheelEstimate | None = None  # while they are used


@dataclass(frozen=True)
class OdometryResult:
    """What one frame gave."""

    tracks: np.ndarray
    landmarks: np.ndarray | None  # LANDMARK_DTYPE; None if the frame allows no odometry
    estimate: Estimate | None  # None while tracking is lost
    summary: str  # why there is no estimate, or what it rests on
    left_out: np.ndarray  # for each track, whether it was found not to stand still in the world
    camera: Camera  # of the image; nominal if it has no calibration that fits
    faults: tuple[str, ...] = ()  # what is wrong with the rig, or makes the motion ambiguous
    warnings: tuple[str, ...] = ()  # why the covariance is large, or a sensor is not used
    # The rest is filled in for the frames of a recording or a node.
    right_camera: Camera | None = None
    rig: str = ""  # what kind of rig it was taken for, and why
    values: dict[str, float] = field(default_factory=dict)  # figures for diagnostics

    @property
    def status(self) -> str:
        """The summary, the faults and the warnings in one line."""
        return "; ".join(dict.fromkeys((self.summary, *self.faults, *self.warnings)))
