"""A stereo pair of cameras, rectified or raw."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.camera import Camera, check_camera
from ffd_ros.cameras.rectification import RectifiedLayout, RectifiedView, angles

#: Disparities under this many pixels still help with rotation, but give no usable depth.
LEAST_DISPARITY = 1.0

LANDMARK_DTYPE = np.dtype([*((axis, np.float32) for axis in "xyz"), ("id", np.uint32)])

Rotation = tuple[float, ...]  # 3x3, row by row


def landmarks_at(tracks: np.ndarray, depths: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The chosen tracks at their depths, as LANDMARK_DTYPE."""
    landmarks = np.empty(len(tracks), LANDMARK_DTYPE)
    landmarks["id"], landmarks["z"] = tracks["id"], depths
    landmarks["x"], landmarks["y"] = tracks["x"] * depths, tracks["y"] * depths
    return landmarks.compress(chosen)


@dataclass(frozen=True)
class StereoRig:
    """Two rectified cameras, or any pair by `from_calibration`; checked when made."""

    left: Camera
    right: Camera
    #: For a pair whose rows do not line up: from each camera's axes to ones with x on the baseline.
    rotations: tuple[Rotation, Rotation] | None = None

    def __post_init__(self) -> None:
        left, right = self.left, self.right
        check_camera(left, "left")
        check_camera(right, "right")
        if not (left.calibrated and right.calibrated):
            raise ValueError("stereo needs the calibration of both cameras")
        if self.rotations is None:
            _check_rectified(left, right)
        if left.position == right.position != 0:
            raise ValueError(
                "the baseline is 0 m, as both cameras have the same P[3]: the left one's must be "
                "0, and the right one's -fx times the baseline"
            )
        if not self.baseline > 0:
            raise ValueError(
                f"the baseline is {self.baseline + 0:g} m: the right camera's P[3] must be "
                "-fx times the baseline" + "; are left and right swapped?" * (self.baseline < 0)
            )

    @classmethod
    def from_calibration(
        cls,
        left: Calibration,
        right: Calibration,
        size: tuple[int, int] | None = None,
        rectified: bool = False,
    ) -> StereoRig:
        """The pair of raw images, from K, D, R and P's baseline, or of rectified ones, from P."""
        cameras = [Camera.from_calibration(each, size, rectified) for each in (left, right)]
        places = [_place(each) for each in (left, right)]
        apart = np.abs(places[1] - places[0])
        vertical = bool(apart[1] > apart[0])
        first, second = (
            dataclasses.replace(camera, position=float(place[int(vertical)]))
            for camera, place in zip(cameras, places, strict=True)
        )
        if rectified and not vertical:
            return cls(first, second)
        turn = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]) if vertical else np.eye(3)
        a, b = (turn if rectified else turn @ rectifying_rotation(each) for each in (left, right))
        return cls(first, second, (tuple(a.ravel().tolist()), tuple(b.ravel().tolist())))

    @property
    def baseline(self) -> float:
        """Metres from the left camera to the right one."""
        # Some drivers put the baseline into the left P. Only pictures can tell that from a swap.
        if self.left.position > 0 and self.right.position == 0:
            return self.left.position
        return self.right.position - self.left.position

    @functools.cached_property
    def views(self) -> tuple[RectifiedView, RectifiedView] | None:
        """The views in which the rows line up; None if they do in the images themselves."""
        if self.rotations is None:
            return None
        left, right = np.reshape(self.rotations, (2, 3, 3))
        layout = RectifiedLayout.around(self.left, left)
        return RectifiedView(self.left, left, layout), RectifiedView(self.right, right, layout)

    def parallax(self, rays: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For left rays and right pixels: disparities, and their products with depth."""
        focal = self.left.fx
        if self.rotations is None:
            skewed = self.left.skew * rays[:, 1]
            disparities = focal * rays[:, 0] + skewed - (right[:, 0] - self.right.cx)
            return disparities, np.full(len(rays), focal * self.baseline)
        rotations = np.reshape(self.rotations, (2, 3, 3))
        others = self.right.rays(*right.T)
        return self.parallax_by_angles(
            rays, left=angles(rays, rotations[0])[:, 0], right=angles(others, rotations[1])[:, 0]
        )

    def parallax_by_angles(
        self, rays: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what `parallax` does, from both cameras' angles along the baseline."""
        # By the law of sines, the point is baseline cos(right) / sin(left - right) away.
        focal = self.left.fx
        length = np.sqrt(1 + rays[:, 0] ** 2 + rays[:, 1] ** 2)
        return focal * np.sin(left - right), focal * self.baseline * np.cos(right) / length

    def right_angles(
        self, rays: np.ndarray, left: np.ndarray, rho: np.ndarray | float
    ) -> np.ndarray:
        """The right camera's angles along the baseline, for points of these inverse depths."""
        length = np.sqrt(1 + rays[:, 0] ** 2 + rays[:, 1] ** 2)
        return np.arctan2(np.sin(left) - self.baseline * rho / length, np.cos(left))

    def disparities(self, tracks: np.ndarray) -> np.ndarray:
        """Return the disparities in pixels. They are 0 at infinity, and NaN without a match."""
        if self.rotations is None:
            return (tracks["u"] - self.left.cx) - (tracks["right_u"] - self.right.cx)
        return self._parallax_of(tracks)[0]

    def triangulate(self, tracks: np.ndarray, offset: float = 0.0) -> np.ndarray:
        """The matched tracks in metres, in the left optical frame, as LANDMARK_DTYPE.

        `offset` pixels are added to every disparity.
        """
        disparities, products = self._parallax_of(tracks)
        depths = products / np.maximum(disparities + offset, LEAST_DISPARITY)
        return landmarks_at(tracks, depths, disparities + offset >= LEAST_DISPARITY)

    def _parallax_of(self, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rays = np.column_stack([tracks["x"], tracks["y"]])
        return self.parallax(rays, np.column_stack([tracks["right_u"], tracks["right_v"]]))


def _check_rectified(left: Camera, right: Camera) -> None:
    if (left.width, left.height) != (right.width, right.height):
        raise ValueError(
            f"the left image is {left.width}x{left.height}, "
            f"the right one {right.width}x{right.height}"
        )
    rows = zip((left.fx, left.fy, left.cy), (right.fx, right.fy, right.cy), strict=True)
    bent = any(left.distortion + right.distortion) or "equidistant" in (left.model, right.model)
    if bent or not all(math.isclose(a, b, abs_tol=0.1) for a, b in rows):
        raise ValueError("the pair is not rectified: both P need the same fx, fy and cy")


def _place(calibration: Calibration) -> np.ndarray:
    """Metres to the right of and below the pair's origin."""
    p = calibration.p
    return np.array([-p[3] / p[0], -p[7] / p[5]]) if p[0] > 0 and p[5] > 0 else np.zeros(2)


def rectifying_rotation(calibration: Calibration) -> np.ndarray:
    """R, from the raw camera's axes to the rectified one's; ValueError if it is no rotation."""
    r = np.reshape(calibration.r, (3, 3)) if any(calibration.r) else np.eye(3)
    if not (np.abs(r @ r.T - np.eye(3)).max() < 2e-3 and np.linalg.det(r) > 0):
        raise ValueError("the calibration's R, its rectification matrix, is no rotation")
    return r
