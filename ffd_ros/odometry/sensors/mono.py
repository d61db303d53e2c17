"""One camera, which observes bearings alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ffd_ros.cameras.camera import Camera
from ffd_ros.odometry.sensors.depth import DepthSensor
from ffd_ros.odometry.sensors.observations import CameraKind


@dataclass(frozen=True)
class MonoSensor(DepthSensor):
    """A depth camera that never has a depth image."""

    kind: ClassVar[CameraKind] = CameraKind.MONO

    @property
    def calibration(self) -> tuple[Camera]:
        """Not that of a depth camera with the same lens."""
        return (self.camera,)
