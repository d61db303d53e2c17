"""A keyframe's small depth image, from a depth camera or a pair. This needs no SciPy."""

from __future__ import annotations

import functools
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.rig import StereoRig
from ffd_ros.odometry.snapshot import Snapshot

_COLUMNS = 128  # of the depth image
_NEAREST, _FARTHEST = 0.3, 60.0  # metres: that a pair looks for, and that millimetres can hold
# Inverse depths that differ by less, in 1 / m, are of one surface. One of fewer pixels is noise.
_SMOOTH, _SPECKLE = 0.05, 8
_MATCHED_COLUMNS, _MOST_DISPARITIES = 384, 96  # of the images that semi-global matching gets
_BLOCK = 5
_LEAST_GRADIENT = 1.0  # grey levels a pixel, along the rows of a block that can be matched


class PixelGrid(NamedTuple):
    """The centres of a small image's pixels in a camera's own, row by row."""

    pixels: np.ndarray
    rays: np.ndarray


@functools.lru_cache(4)
def pixel_grid(camera: Camera, shape: tuple[int, int]) -> PixelGrid:
    """For a small image of this shape that shows the camera's whole view."""
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    u, v = columns * camera.width / shape[1] - 0.5, rows * camera.height / shape[0] - 0.5
    return PixelGrid(np.column_stack([u, v]), camera.rays(u, v))


def dense_depths(frame: Snapshot) -> np.ndarray | None:
    """Millimetres as uint16, and 0 where unknown or masked. None without a partner image."""
    view, camera = frame.view, frame.view.camera
    if view.partner is None:
        return None
    columns = min(_COLUMNS, camera.width)
    shape = max(round(columns * camera.height / camera.width), 1), columns
    grid = pixel_grid(camera, shape)
    if frame.rig:
        rho = _by_pair(frame.rig, view.grey, view.partner, grid, frame.model.offset)
    else:
        rho = view.observe(view.grey, view.partner, grid.pixels)["inverse_depth"]
    rho = np.nan_to_num(rho).reshape(shape).clip(0, 30)
    if frame.mask is not None:
        hidden = (frame.mask == 0).astype(np.float32)
        rho[cv2.resize(hidden, shape[::-1], interpolation=cv2.INTER_AREA) > 0] = 0
    surfaces = np.where(rho > 1 / _FARTHEST, 1000 * rho, -1000).astype(np.int16)
    cv2.filterSpeckles(surfaces, -1000, _SPECKLE, round(1000 * _SMOOTH))
    return (
        np.where(surfaces > 0, 1000 / np.maximum(rho, 1 / _FARTHEST), 0).round().astype(np.uint16)
    )


def _by_pair(
    rig: StereoRig, left: np.ndarray, right: np.ndarray, grid: PixelGrid, offset: float
) -> np.ndarray:
    """Inverse depths by semi-global matching (Hirschmueller 2008); NaN where there is none."""
    views, span = rig.views, rig.left.fx * rig.baseline / _NEAREST
    if views:
        left, right = (
            cv2.remap(image, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
            for image, places in zip((left, right), _rectifying_maps(rig), strict=True)
        )
        places = views[0].places(grid.rays)
        found = _matches(left, right, places, 0.0, span)
        angles = views[0].along(places), views[1].along(found)
        disparities, scale = rig.parallax_by_angles(grid.rays, *angles)
        found = views[1].pixels(found)
    else:
        found = _matches(left, right, grid.pixels, rig.left.cx - rig.right.cx, span)
        disparities, scale = rig.parallax(grid.rays, found)
    disparities[~(_is_inside(grid.pixels, rig.left) & _is_inside(found, rig.right))] = np.nan
    return np.maximum(disparities + offset, 0.1) / scale


def _is_inside(pixels: np.ndarray, camera: Camera) -> np.ndarray:
    """Whether the blocks about these pixels are clear of the image's rim, which matches itself."""
    rim = _BLOCK * max(camera.width / _MATCHED_COLUMNS, 1)
    u, v = pixels.T
    return (u > rim) & (v > rim) & (u < camera.width - rim) & (v < camera.height - rim)


@functools.lru_cache(1)
def _rectifying_maps(rig: StereoRig) -> list[np.ndarray]:
    assert rig.views
    width, height = rig.views[0].size
    places = np.indices((width, height), float).T.reshape(-1, 2)
    maps = (np.nan_to_num(view.pixels(places), nan=-9) for view in rig.views)
    return [each.astype(np.float32).reshape(height, width, 2) for each in maps]


def _matches(
    left: np.ndarray, right: np.ndarray, places: np.ndarray, least: float, span: float
) -> np.ndarray:
    """Where n x 2 left places are on their rows, at `span` disparities from `least` on; or NaN."""
    scale = min(_MATCHED_COLUMNS / left.shape[1], 1)
    first = int(np.floor(scale * least)) - 1
    count = min(16 * int(np.ceil(scale * span / 16)), _MOST_DISPARITIES)
    # OpenCV leaves out a margin as wide as the search, so that is added.
    margin = count + abs(first) + _BLOCK
    small = [
        cv2.copyMakeBorder(
            cv2.resize(image, None, None, scale, scale, cv2.INTER_AREA),
            *(0, 0, margin, abs(first)),
            cv2.BORDER_REPLICATE,
        )
        for image in (left, right)
    ]
    area = _BLOCK**2
    matcher = cv2.StereoSGBM.create(
        minDisparity=first,
        numDisparities=count,
        blockSize=_BLOCK,
        P1=8 * area,
        P2=32 * area,
        disp12MaxDiff=1,
        preFilterCap=31,
        uniquenessRatio=15,
        speckleWindowSize=100,
        speckleRange=1,
    )
    sixteenths = matcher.compute(small[0], small[1])
    # The matcher fills blank surfaces from their rims, which is often wrong.
    gradients = np.abs(cv2.Sobel(small[0], cv2.CV_32F, 1, 0, scale=1 / 8))
    is_matched = (sixteenths >= 16 * first) & (cv2.blur(gradients, (9, 9)) > _LEAST_GRADIENT)
    disparities = np.where(is_matched, sixteenths / (16 * scale), np.nan).astype(np.float32)
    at = np.nan_to_num((places + 0.5) * scale - 0.5 + (margin, 0), nan=-9).astype(np.float32)
    found = cv2.remap(disparities, at[None], None, cv2.INTER_NEAREST, borderValue=np.nan)[0]
    return places - np.outer(found, (1, 0))
