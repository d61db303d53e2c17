"""The parameter `mask`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ffd_ros.images.masks import MaskFile
from ffd_ros.ros.inputs.parameter_file import ParameterFile


class MaskInput(ParameterFile[MaskFile]):
    """It is stretched to the images' size, with a warning."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        super().__init__(MaskFile)
        self._warn = warn

    def fitted(self, path: str, width: int, height: int) -> np.ndarray | None:
        """The mask for an image of this size; None without a path."""
        mask = self.content(path)
        if mask is None:
            return None
        if mask.size != (width, height):
            self._warn(f"mask of {mask.size[0]}x{mask.size[1]} is stretched to {width}x{height}")
        return mask.fit(width, height)
