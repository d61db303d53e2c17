"""What is added to keypoints. Launch files import this, so it loads neither OpenCV nor Numba."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ffd_ros.settings import Settings, setting

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True)
class DescriptorSettings(Settings):
    """What is added to each keypoint."""

    orientation: bool = setting(False, "Add the field `angle`; any descriptor adds it too")
    descriptor: str = setting(
        "none",
        "Add the field `descriptor`: ffd is fastest and best; orb and rootsift are OpenCV's",
        choices=("none", "ffd", "orb", "rootsift"),
    )
    upright: bool = setting(
        False, "The camera stays level: every angle is 0, and descriptors match better"
    )

    @property
    def wanted(self) -> bool:
        """Whether there is anything to add."""
        return self.orientation or self.descriptor != "none"

    def prepare(self) -> None:
        """Compile or load the kernels that `apply` needs, so that no frame waits for that."""
        if self.wanted:
            import numpy as np

            from ffd_ros.detection.keypoints import KEYPOINT_DTYPE

            self.apply(np.zeros((32, 32), np.uint8), np.ones(1, KEYPOINT_DTYPE))

    def apply(
        self,
        image: np.ndarray,
        keypoints: np.ndarray,
        value_range: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """The keypoints with what these settings add."""
        if not self.wanted:
            return keypoints
        from ffd_ros.features.descriptors import describe

        return describe(image, keypoints, self.descriptor, value_range, upright=self.upright)
