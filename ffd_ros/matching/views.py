"""An image as matching needs it."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ffd_ros.tracking.alignment.pyramid import Pyramid

_REACH = 3.5  # of a prediction, in mean spacings of the points


@dataclasses.dataclass(frozen=True, eq=False)
class Points:
    """An image with the points that are to be found in another."""

    pyramid: Pyramid
    positions: np.ndarray  # n x 2, in pixels
    scales: np.ndarray

    @property
    def reach(self) -> float:
        """The distance in pixels over which a match says something of a point."""
        return _REACH * math.sqrt(math.prod(self.pyramid.shape) / max(len(self.positions), 1))


@dataclasses.dataclass(frozen=True, eq=False)
class View(Points):
    """The same with what it takes to begin without knowing where any of them is."""

    descriptors: np.ndarray
    allowed: np.ndarray | None  # the pixels in which a match may lie, unless all may

    def allows(self, positions: np.ndarray) -> np.ndarray:
        """Whether a match may lie at each of n x 2 positions in the image."""
        if self.allowed is None:
            return np.ones(len(positions), bool)
        columns, rows = np.rint(positions).astype(int).T
        return self.allowed[rows, columns]
