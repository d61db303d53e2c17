"""Which values are black and white in images that do not fill their type's range."""

from __future__ import annotations

import cv2
import numpy as np

from ffd_ros.images.checks import check_mask, check_range, full_range
from ffd_ros.images.holes import fill_holes, find_holes
from ffd_ros.images.samples import LEAST_COUNTS, Samples, span_of

Range = tuple[float, float]


def measure_range(image: np.ndarray, mask: np.ndarray | None = None) -> Range | None:
    """The `value_range` to detect with; None for 8-bit images, which are never stretched.

    It runs between the 0.1% quantiles, so 10- and 12-bit data and thermal frames get full contrast.
    Pixels where the mask is zero do not count, and nor does a value that stands for no data, such
    as 0, 65535 or -9999, if it lies apart from the others.
    Data that spans over half of 16 bits, or of 0..1, keeps that range; between a quarter and a
    half the gain blends, so that it does not jump from one frame to the next.
    """
    if mask is not None:
        check_mask(mask, image.shape[:2])
    return _measure(image, mask, parallax=0.0)


def _measure(image: np.ndarray, mask: np.ndarray | None, parallax: float) -> Range | None:
    if image.dtype.itemsize == 1:
        return None
    if min(image.shape[:2]) < 3 or not image.size:
        finite = image[np.isfinite(image)]
        span = span_of(finite) if len(finite) else None
    else:
        samples = Samples(image)
        if mask is not None:
            samples.exclude_masked(mask, parallax)
        span = samples.span()
    if span is None:
        return 0.0, 1.0
    low, high = span
    least = LEAST_COUNTS if image.dtype.kind != "f" else 1e-5 * max(abs(low), abs(high), 1e-20)
    high = max(high, low + least)
    if image.dtype.kind == "f" or image.dtype.itemsize == 2:
        black, white = full_range(image.dtype)
        if black <= low and high <= white + least:
            blend = min(max(4 * (high - low) / (white - black) - 1, 0), 1)
            return low + blend * (black - low), high + blend * (white - high)
    return low, high


class SteadyRange:
    """`measure_range` for a stream. It follows slowly, since tracking needs a steady gain."""

    def __init__(self, parallax: float = 0.0) -> None:
        """With `parallax`, masks are a left camera's, as `Samples.exclude_masked` takes them."""
        self._parallax = parallax
        self._range: Range | None = None

    def __call__(self, image: np.ndarray, mask: np.ndarray | None = None) -> Range | None:
        """The range for the next image."""
        old, new = self._range, _measure(image, mask, self._parallax)
        if old and new:
            low, high = new[0] - old[0], new[1] - old[1]
            if max(abs(low), abs(high)) < 0.5 * (old[1] - old[0]):  # else it is another picture
                new = old[0] + 0.1 * low, old[1] + 0.1 * high
        self._range = new
        return new


def to_uint8(
    image: np.ndarray, value_range: Range | None = None, mask: np.ndarray | None = None
) -> np.ndarray:
    """A contiguous 8-bit grey or BGR image; deeper ones are scaled as `measure_range` says."""
    value_range = check_range(value_range, may_fall=True)
    if image.dtype == np.uint8 and image.shape[2:] == (4,) and image.size:
        image = cv2.cvtColor(np.ascontiguousarray(image), cv2.COLOR_BGRA2BGR)  # NumPy is slow at it
    if image.ndim == 3:
        image = image[..., :3] if image.shape[2] > 2 else image[..., 0]
    if image.dtype != np.uint8 or value_range:
        black, white = value_range or measure_range(image, mask) or full_range(image.dtype)
        holes = find_holes(image)
        with np.errstate(over="ignore"):  # a fill may be the largest float, and is clipped
            values = image.astype(np.float32) if holes is None else fill_holes(image, holes)
            values -= black
            values *= 255 / (white - black)
            values += 0.5
        return np.clip(values, 0, 255, out=values).astype(np.uint8)
    if image.ndim == 3 and image.strides[1:] == (3, -1):  # NumPy copies reversed channels slowly
        return cv2.cvtColor(np.ascontiguousarray(image[..., ::-1]), cv2.COLOR_RGB2BGR)
    return np.ascontiguousarray(image)


def to_grey(
    image: np.ndarray, value_range: Range | None = None, mask: np.ndarray | None = None
) -> np.ndarray:
    """The image as contiguous 8-bit grey, which OpenCV's trackers and descriptors need."""
    image = to_uint8(image, value_range, mask)
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def to_bgr(image: np.ndarray, value_range: Range | None = None) -> np.ndarray:
    """A new 8-bit BGR copy of the image, to draw on."""
    image = to_uint8(image, value_range)
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
