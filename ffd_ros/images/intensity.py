"""Which values are black and white in images that do not fill their type's range."""

from __future__ import annotations

import cv2
import numpy as np

from ffd_ros.images.checks import full_range
from ffd_ros.images.holes import fill_holes, find_holes

Range = tuple[float, float]

_SAMPLES = 20_000
_TAIL = 0.001
# Fewer counts than this are taken for the noise of a covered sensor, and are not stretched further.
_LEAST_COUNTS = 64


def measure_range(image: np.ndarray) -> Range | None:
    """The `value_range` to detect with; None for 8-bit images, which are never stretched.

    It runs between the 0.1% quantiles, so 10- and 12-bit data and thermal frames get full contrast.
    Data that spans over half of 16 bits, or of 0..1, keeps that range; between a quarter and a
    half the gain blends, so that it does not jump from one frame to the next.
    """
    if image.dtype.itemsize == 1:
        return None
    samples = _samples(image)
    if not len(samples):
        return 0.0, 1.0
    tail = int(_TAIL * len(samples))
    ends = np.partition(samples, (tail, len(samples) - 1 - tail))
    low, high = float(ends[tail]), float(ends[-1 - tail])
    least = _LEAST_COUNTS if image.dtype.kind != "f" else 1e-5 * max(abs(low), abs(high), 1e-20)
    high = max(high, low + least)
    if image.dtype.kind == "f" or image.dtype.itemsize == 2:
        black, white = full_range(image.dtype)
        if black <= low and high <= white + least:
            blend = min(max(4 * (high - low) / (white - black) - 1, 0), 1)
            return low + blend * (black - low), high + blend * (white - high)
    return low, high


class SteadyRange:
    """`measure_range` for a stream. It follows slowly, since tracking needs a steady gain."""

    def __init__(self) -> None:
        self._range: Range | None = None

    def __call__(self, image: np.ndarray) -> Range | None:
        """The range for the next image."""
        old, new = self._range, measure_range(image)
        if old and new:
            low, high = new[0] - old[0], new[1] - old[1]
            if max(abs(low), abs(high)) < 0.5 * (old[1] - old[0]):  # else it is another picture
                new = old[0] + 0.1 * low, old[1] + 0.1 * high
        self._range = new
        return new


def _samples(image: np.ndarray) -> np.ndarray:
    """Finite values on a grid, each the median of three diagonal neighbours against hot pixels."""
    if min(image.shape[:2]) < 3:
        return image[np.isfinite(image)]
    image = image[..., :3] if image.ndim == 3 else image
    step = max(1, int((image.size / _SAMPLES) ** 0.5))
    a, b, c = image[:-2:step, :-2:step], image[1:-1:step, 1:-1:step], image[2::step, 2::step]
    median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return median[np.isfinite(median)]


def to_uint8(image: np.ndarray, value_range: Range | None = None) -> np.ndarray:
    """A contiguous 8-bit grey or BGR image; deeper ones are scaled as `measure_range` says."""
    if image.ndim == 3:
        image = image[..., :3] if image.shape[2] > 2 else image[..., 0]
    if image.dtype != np.uint8 or value_range:
        black, white = value_range or measure_range(image) or full_range(image.dtype)
        holes = find_holes(image)
        values = image.astype(np.float32) if holes is None else fill_holes(image, holes)
        return np.clip((values - black) * (255 / (white - black)) + 0.5, 0, 255).astype(np.uint8)
    if image.ndim == 3 and image.strides[1:] == (3, -1):  # NumPy copies reversed channels slowly
        return cv2.cvtColor(np.ascontiguousarray(image[..., ::-1]), cv2.COLOR_RGB2BGR)
    return np.ascontiguousarray(image)


def to_grey(image: np.ndarray, value_range: Range | None = None) -> np.ndarray:
    """The image as contiguous 8-bit grey, which OpenCV's trackers and descriptors need."""
    image = to_uint8(image, value_range)
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def to_bgr(image: np.ndarray, value_range: Range | None = None) -> np.ndarray:
    """A new 8-bit BGR copy of the image, to draw on."""
    image = to_uint8(image, value_range)
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
