"""A scan: what one view saw above the floor, beam by beam like a lidar's, but at every height.

It does not depend on the grid's settings, so a saved map can be drawn with any.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.poses import inverted, view_change
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.occupancy.dense import pixel_grid
from ffd_ros.mapping.occupancy.floor import FloorFinder

RANGE = 4.0  # metres; depths are too noisy beyond
#: The bit n of a column's `layers` is the height from n to n + 1 times this many metres. The floor
#: itself sets no bit, and bit 0 marks where a ray went beneath it, as down a stair.
LAYER = 0.04
LAYERS = 64
#: Map files hold the bytes of these three, so they must not change.
HEAD_DTYPE = np.dtype(
    [
        ("pose", "<f8", (4, 4)),  # of the floor beneath the camera, in the keyframe's frame
        ("height", "<f8"),  # of the camera
        ("first", "<f8"),  # the bearing at which the first beam begins
        ("width", "<f8"),  # of a beam, in radians
        ("beams", "<i8"),
    ]
)
#: How far a beam has seen anything, and the slopes of its lowest and its highest ray that did.
BEAM_DTYPE = np.dtype([("reach", "<f4"), ("bottom", "<f4"), ("top", "<f4")])
#: The heights at which a beam met something at one range, in millimetres. They are sorted by both.
COLUMN_DTYPE = np.dtype([("layers", "<u8"), ("beam", "<u4"), ("range", "<u4")])

_RANGE_STEP = 0.04
_DROP = 0.08  # metres beneath the floor
_BEAM_PIXELS = 1.25  # so that no beam falls between two columns of pixels
_NEW_METRES, _NEW_SHARE = 0.15, 0.03  # So many beams must differ by so much, to show a change.
SAME_VIEW = 0.03  # radians, or metres


class Scan(NamedTuple):
    """Its bearings and ranges are on the floor, from the point beneath the camera."""

    pose: np.ndarray
    height: float
    first: float
    width: float
    beams: np.ndarray
    columns: np.ndarray

    def to_bytes(self) -> bytes:
        """The head, the columns and the beams."""
        head = self.pose, self.height, self.first, self.width, len(self.beams)
        parts = np.array([head], HEAD_DTYPE), self.columns, self.beams
        return b"".join(part.tobytes() for part in parts)

    @classmethod
    def from_bytes(cls, data: bytes) -> Scan:
        """The inverse of `to_bytes`; ValueError if it is not of that."""
        pose, height, first, width, count = np.frombuffer(data, HEAD_DTYPE, 1)[0].tolist()
        split = len(data) - count * BEAM_DTYPE.itemsize
        columns = np.frombuffer(data[HEAD_DTYPE.itemsize : split], COLUMN_DTYPE).copy()
        beams = np.frombuffer(data[split:], BEAM_DTYPE).copy()
        is_sound = len(beams) == count and (columns["beam"] < count).all() and 0 < width < 1
        if not (is_sound and np.isfinite([*pose.ravel(), height, first]).all()):
            raise ValueError("a scan is malformed")
        return cls(pose.copy(), height, first, width, beams, columns)

    def resembles(self, other: Scan) -> bool:
        """Whether it shows nothing new: the view is the same, and so is what is nearest in it."""
        if view_change(self.pose, other.pose, 1.0) > SAME_VIEW:
            return False
        bearings = self.first + self.width * (np.arange(len(self.beams)) + 0.5)
        beside = ((bearings - other.first) / other.width).astype(int).clip(0, len(other.beams) - 1)
        changes = np.abs(self._nearest() - other._nearest()[beside])
        return bool(np.mean(changes > _NEW_METRES) < _NEW_SHARE)

    def _nearest(self) -> np.ndarray:
        nearest, standing = np.full(len(self.beams), RANGE), self.columns["layers"] > 3
        columns = self.columns[standing][::-1]
        nearest[columns["beam"]] = columns["range"] / 1000
        return nearest


def scan_of(keyframe: Keyframe, finder: FloorFinder) -> Scan | None:
    """None if the keyframe has no depths, or if it is not known where the floor is."""
    if keyframe.depths is None:
        return None
    camera = keyframe.features.camera
    points = _points(keyframe.depths, camera)
    floor = finder.find(points[points[:, 2] < RANGE], keyframe.pose, keyframe.mounting)
    if floor is None or not len(points):
        return None
    on_floor = inverted(floor)
    width = _BEAM_PIXELS * camera.width / keyframe.depths.shape[1] / camera.fx
    return _scan(points @ on_floor[:3, :3].T + on_floor[:3, 3], floor, on_floor[2, 3], width)


def _points(depths: np.ndarray, camera: Camera) -> np.ndarray:
    rays, z = pixel_grid(camera, depths.shape).rays, depths.ravel() / 1000
    known = (z > 0) & np.isfinite(rays[:, 0])
    return np.column_stack([rays[known] * z[known, None], z[known]])


def _scan(points: np.ndarray, floor: np.ndarray, height: float, width: float) -> Scan:
    """From n x 3 points in the floor's frame."""
    x, y, z = points.T
    ranges, bearings = np.maximum(np.hypot(x, y), 1e-3), np.arctan2(y, x)
    first = math.floor(bearings.min() / width) * width
    numbers, slopes = ((bearings - first) / width).astype(int), (z - height) / ranges
    order = numbers.argsort(kind="stable")
    used, starts = np.unique(numbers[order], return_index=True)
    beams = np.zeros(used[-1] + 1, BEAM_DTYPE)
    beams["reach"][used] = np.maximum.reduceat(ranges[order], starts).clip(max=RANGE)
    beams["bottom"][used] = np.minimum.reduceat(slopes[order], starts)
    beams["top"][used] = np.maximum.reduceat(slopes[order], starts)

    drops = (z < -_DROP) & (slopes < 0) & (ranges < 2 * RANGE)
    # A beam whose lowest ray already goes down a stair has seen no floor at all.
    beams["reach"][numbers[drops & (slopes.astype(np.float32) == beams["bottom"][numbers])]] = 0
    ranges[drops] = -height / slopes[drops]
    layers = np.where(drops, 0, z / LAYER).astype(int)
    kept = (drops | (layers > 0)) & (layers < LAYERS) & (ranges < RANGE) & (ranges > 0)
    return Scan(
        floor, height, first, width, beams, _columns(numbers[kept], ranges[kept], layers[kept])
    )


def _columns(beams: np.ndarray, ranges: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """Join the points of a beam that are at about one range."""
    keys = beams * round(RANGE / _RANGE_STEP + 1) + (ranges / _RANGE_STEP).astype(int)
    order = keys.argsort()
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    columns = np.zeros(len(starts), COLUMN_DTYPE)
    if len(starts):
        bits = np.uint64(1) << layers[order].astype(np.uint64)
        columns["layers"] = np.bitwise_or.reduceat(bits, starts)
        columns["beam"] = beams[order[starts]]
        columns["range"] = 1000 * np.add.reduceat(ranges[order], starts) / counts
    return columns
