"""The parameter `base_calibration`: the camera's mounting on the robot, from a file."""

from __future__ import annotations

import functools

import numpy as np

from ffd_ros.calibration.base import read_mounting


class BaseCalibration:
    """Reads the file when the parameter is set, so that no frame has to."""

    def __init__(self) -> None:
        self._load = functools.lru_cache(maxsize=2)(read_mounting)

    def check(self, path: str) -> None:
        """Read the file anew; ValueError if it holds no mounting."""
        if path:
            read_mounting(path)  # before the cache is cleared, so that a refusal changes nothing
            self._load.cache_clear()
            self._load(path)

    def mounting(self, path: str) -> np.ndarray | None:
        """T_base_cam, or None if no file is given."""
        return self._load(path) if path else None
