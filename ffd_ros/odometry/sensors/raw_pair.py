"""What the stereo matcher needs of a pair whose rows do not line up."""

from __future__ import annotations

import cv2
import numpy as np

from ffd_ros.cameras.rectification import RectifiedView, project
from ffd_ros.tracking.stereo.curves import Curves

# How much a patch at infinity may be turned or stretched from one image to the other, in radians or
# as a share, for Lucas-Kanade to take it as merely shifted.
_MOST_WARP = 0.05


class RawPair:
    """Patches are compared in the images as they came, unless the cameras are too unlike.

    In that case the right image is redrawn as the left camera would take it from the right's place.
    """

    def __init__(self, left: RectifiedView, right: RectifiedView) -> None:
        self._right, self._redrawing = right, None
        #: The view that belongs to the image of `comparable`.
        self.partner = right if _are_alike(left, right) else left
        self.curves = Curves(left.size, left.pixels), Curves(left.size, self.partner.pixels)
        if self.partner is left:
            v, u = np.indices((left.camera.height, left.camera.width)).reshape(2, -1)
            pixels = right.pixels(left.places(left.camera.rays(u, v))).astype(np.float32)
            self._redrawing = np.nan_to_num(pixels).reshape(left.camera.height, -1, 2)

    def comparable(self, right: np.ndarray) -> np.ndarray:
        """The right image for the matcher."""
        if self._redrawing is None:
            return right
        return cv2.remap(right, self._redrawing, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)

    def locate(self, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For pixels of that image, their places and their pixels in the right one as it came."""
        places = self.partner.places(self.partner.camera.rays(*found.T))
        if self._redrawing is not None:
            camera = self._right.camera
            found = project(camera, self._right.rays(places))
            outside = ((found < 0) | (found > (camera.width - 1, camera.height - 1))).any(axis=1)
            found[outside] = places[outside] = np.nan
        return places, found


def _are_alike(left: RectifiedView, right: RectifiedView) -> bool:
    """Whether the images have one size, and a step in the views is nearly the same step in both."""
    if (left.camera.width, left.camera.height) != (right.camera.width, right.camera.height):
        return False
    places = left.places(left.rays_in_view)
    a, b = (
        np.hstack([view.pixels(places + step) - view.pixels(places) for step in np.eye(2)])
        for view in (left, right)
    )
    warps = np.linalg.norm(a - b, axis=1) / (np.linalg.norm(a, axis=1) + 1e-9)
    return bool(np.quantile(warps, 0.8) < _MOST_WARP)
