"""A view's keypoints, with their descriptors and depths."""

from __future__ import annotations

import dataclasses
import functools

import cv2
import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.detection.detector import Detector
from ffd_ros.features.descriptors import describe
from ffd_ros.matching.neighbours import nearest_points
from ffd_ros.matching.settings import FOR_MATCHING
from ffd_ros.tracking.alignment.pyramid import Pyramid

#: A keypoint, and the landmark that it shows. Map files hold these bytes, so this must not change.
FEATURE_DTYPE = np.dtype(
    [
        ("u", "<f4"),
        ("v", "<f4"),
        ("scale", "<f4"),
        ("inverse_depth", "<f4"),  # along the camera's axis, in 1/m; NaN if unknown
        ("inverse_depth_deviation", "<f4"),
        ("descriptor", "u1", 32),
    ]
)

_PIXEL_NOISE, _NOISE_BY_SCALE = 0.4, 0.1  # of a keypoint's place, and its share of the scale
_LONGEST_SIDE = 1280  # pixels; larger pictures are shrunk, or their keypoints would all be fine
_LEAST_PRECISION = 0.25  # the share to which a depth must be known, to be drawn or exported


@dataclasses.dataclass(frozen=True, eq=False)
class Features:
    """The features of one image, with the fields of FEATURE_DTYPE."""

    camera: Camera
    table: np.ndarray
    #: The image, if it is at hand: in grey, or as JPEG, which is decoded whenever it is needed.
    image: np.ndarray | bytes = b""
    mask: np.ndarray | None = None  # zero where the image shows nothing of the place

    @classmethod
    def of(cls, grey: np.ndarray, camera: Camera, mask: np.ndarray | None = None) -> Features:
        """Detect and describe. No depth is known yet."""
        image, shrink = grey, max(max(grey.shape) / _LONGEST_SIDE, 1.0)
        if shrink > 1:
            grey = cv2.resize(
                grey, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA
            )
        allowed = None
        if mask is not None:
            size, nearest_pixel = grey.shape[::-1], cv2.INTER_NEAREST
            allowed = cv2.resize((mask != 0).view(np.uint8), size, interpolation=nearest_pixel)
        found = describe(grey, _detector().detect(grey, allowed), "ffd")
        table = np.zeros(len(found), FEATURE_DTYPE)
        table["u"], table["v"] = (shrink * (found[axis] + 0.5) - 0.5 for axis in "xy")
        table["scale"], table["descriptor"] = shrink * found["scale"], found["descriptor"]
        table["inverse_depth"] = table["inverse_depth_deviation"] = np.nan
        return dataclasses.replace(cls.usable(camera, table, image), mask=mask)

    @classmethod
    def usable(cls, camera: Camera, table: np.ndarray, image: np.ndarray | bytes = b"") -> Features:
        """Keep the features for whose pixels the camera has a ray."""
        return cls(camera, table[np.isfinite(camera.rays(table["u"], table["v"])[:, 0])], image)

    def __len__(self) -> int:
        return len(self.table)

    def grey(self) -> np.ndarray | None:
        """The image; None if there is none."""
        if isinstance(self.image, np.ndarray):
            return self.image
        data = np.frombuffer(self.image, np.uint8)
        return cv2.imdecode(data, cv2.IMREAD_GRAYSCALE) if len(data) else None

    def pyramid(self) -> Pyramid | None:
        """The image as alignment reads it."""
        grey = self.grey()
        return None if grey is None else Pyramid.of(grey)

    @functools.cached_property
    def kept_pyramid(self) -> Pyramid | None:
        """The same, made only once: for a view, since a map's keyframes would fill the memory."""
        return self.pyramid()

    @functools.cached_property
    def pixels(self) -> np.ndarray:
        """The keypoints' positions, as n x 2."""
        return np.column_stack([self.table["u"], self.table["v"]]).astype(float)

    @functools.cached_property
    def points(self) -> np.ndarray:
        """n x 3: the ray at z = 1, and the inverse depth."""
        return np.column_stack([self.camera.rays(*self.pixels.T), self.table["inverse_depth"]])

    @functools.cached_property
    def deviations(self) -> np.ndarray:
        """The deviations of `points`. A keypoint errs evenly in angle, and more if it is large."""
        x, y, _ = self.points.T
        pixels = _PIXEL_NOISE + _NOISE_BY_SCALE * self.table["scale"]
        bearing = pixels * (1 + x * x + y * y) / self.camera.fx
        return np.column_stack([bearing, bearing, self.table["inverse_depth_deviation"]])

    @functools.cached_property
    def depth(self) -> float:
        """The median depth in metres; NaN if no feature has one."""
        rho = self.points[:, 2]
        return 1 / float(np.median(rho[rho > 0])) if (rho > 0).any() else np.nan

    def landmarks(self, pose: np.ndarray) -> np.ndarray:
        """n x 3 places for a camera at this pose; NaN where the depth is unknown or vague."""
        x, y, rho = self.points.T
        depths = 1 / np.where(self.deviations[:, 2] < _LEAST_PRECISION * rho, rho, np.nan)
        return np.column_stack([x * depths, y * depths, depths]) @ pose[:3, :3].T + pose[:3, 3]


@functools.cache
def _detector() -> Detector:
    return Detector.of(dataclasses.replace(FOR_MATCHING, threads=1))


def nearest(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each of n x 2 points, the index of the nearest of m x 2 others."""
    return nearest_points(points, others, 1).indices[:, 0]


def is_ahead(rho: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether inverse depths are so much larger than others that they are of something else."""
    return rho > 1.5 * np.abs(other) + 0.02
