"""What a calibration does not say, and the motion shows. Both are learnt in the window.

The offset: a pair that is 0.02 degrees out of true shifts all disparities by a quarter of a pixel,
which scales a car's motion by over 1%. Near and far points then disagree on the motion.

The readout: a rolling shutter takes the last row so much later than the first, so that a moving
picture is sheared. Each point is put back to where it was when the middle row was taken.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_OFFSET_PIXELS, _READOUT_SECONDS = 0.3, 0.01  # standard deviations, before anything is known
_WALK = 0.01  # of those, from one update to the next


@dataclass(frozen=True)
class Corrections:
    """What is believed about the two."""

    #: The angle to add to every disparity, in pixels of the middle of the picture.
    value: float
    #: Seconds from the first row to the last.
    readout: float
    covariance: np.ndarray
    stereo: bool  # a depth camera has no disparities to correct

    @classmethod
    def unknown(cls, stereo: bool) -> Corrections:
        """Before the first frame."""
        spreads = _OFFSET_PIXELS if stereo else 1e-6, _READOUT_SECONDS
        return cls(0.0, 0.0, np.diag(spreads) ** 2, stereo)

    @property
    def variance(self) -> float:
        """That of `value`."""
        return float(self.covariance[0, 0])

    def updated(self, normal: np.ndarray, gradient: np.ndarray, news: float) -> Corrections:
        """After a window's normal equations, of which only a share is `news`.

        A rig may bend with time, so the belief never becomes certain.
        """
        known = np.linalg.inv(self.covariance)
        change = np.linalg.solve(known + normal, gradient)
        covariance = np.linalg.inv(known + news * normal)
        covariance += _WALK**2 * (self.unknown(self.stereo).covariance - covariance)
        value, readout = np.add((self.value, self.readout), change).tolist()
        return Corrections(value, readout, covariance, self.stereo)
