"""What is accepted as an image, as its mask, and as its range of values."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import numpy as np

MAX_PIXELS = 100_000_000
#: The detector keeps over a hundred rows of floats, however few rows the image has.
MAX_WIDTH = 500_000
# From black to white. Pixels are scaled in single precision, where other spans would overflow.
_LEAST_SPAN, _MOST_SPAN = 1e-35, 1e38
#: Floats are taken to be of another scale if this share of them is far outside 0..1.
_MOST_STRAY_FLOATS = 0.01
_FLOAT_SAMPLES = 1000


def check_image(image: np.ndarray) -> None:
    """Raise unless this is a grey or colour image of a size and type that the detector takes."""
    if not isinstance(image, np.ndarray):
        raise TypeError(f"image must be a NumPy array, not {type(image).__name__}")
    if image.ndim != 2 and (image.ndim != 3 or image.shape[2] not in (1, 3, 4)):
        raise ValueError(
            f"image must be height x width, with 1, 3 or 4 channels; its shape is {image.shape}"
        )
    check_size(image.shape[1], image.shape[0])
    if image.dtype.kind not in "uif":
        raise TypeError(f"image must hold integers or floats, not {image.dtype}")


def check_size(width: int, height: int, max_pixels: float = MAX_PIXELS) -> None:
    """Raise ValueError for an image over the size limit."""
    if width * height > max_pixels:
        raise ValueError(
            f"image of {width}x{height} is over the limit of {max_pixels / 1e6:g} megapixels"
        )
    if width > MAX_WIDTH:
        raise ValueError(f"image of {width}x{height} is over the limit of {MAX_WIDTH} px in width")


def full_range(dtype: np.dtype) -> tuple[float, float]:
    """Black and white when nothing else is known: 0..1 for floats, an integer type's range."""
    if dtype.kind == "f":
        return 0.0, 1.0
    if dtype.itemsize > 2:
        raise TypeError(f"{dtype} pixels have no natural range: give value_range=(black, white)")
    low = -(1 << 8 * dtype.itemsize - 1) if dtype.kind == "i" else 0
    return float(low), float(low + (1 << 8 * dtype.itemsize) - 1)


def warn_of_unscaled_floats(image: np.ndarray, peak: float) -> None:
    """Warn the caller's caller if an image whose floats are taken to run from 0 to 1 does not.

    Filters overshoot a little and highlights are few, so neither is warned of. The `peak` is the
    farthest that a value is from mid-grey.
    """
    if peak <= 1:
        return
    step = max(1, int((image.size / _FLOAT_SAMPLES) ** 0.5))
    samples = image[step // 2 :: step, step // 2 :: step]
    stray = samples[(samples < -0.5) | (samples > 1.5)]
    if np.count_nonzero(np.isfinite(stray)) > _MOST_STRAY_FLOATS * samples.size:
        warnings.warn(
            "the image's floats lie far outside 0 to 1, which the contrast threshold takes for "
            "black and white: give value_range, such as (0, 255) or measure_range(image)",
            RuntimeWarning,
            stacklevel=3,
        )


def check_mask(mask: np.ndarray, shape: tuple[int, ...]) -> None:
    """Raise unless the mask fits an image of this height and width."""
    if not isinstance(mask, np.ndarray):
        raise TypeError(f"mask must be a NumPy array, not {type(mask).__name__}")
    if mask.shape != shape:
        raise ValueError(f"mask has shape {mask.shape}, but the image's is {shape}")


def check_range(value_range: Any, *, may_fall: bool = False) -> tuple[float, float] | None:
    """Black and white as plain floats, or None for None; ValueError if they are no range.

    Every entry that takes a range passes it through here, since NumPy's integers would overflow
    and its arrays have no truth value. With `may_fall`, black may be the larger of the two,
    which inverts the image.
    """
    if value_range is None:
        return None
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        ends = np.asarray(tuple(value_range))
        if len(ends) == ends.size == 2 and ends.dtype.kind in "buifO":
            black, white = map(float, ends.flat)
            if _LEAST_SPAN < (abs(white - black) if may_fall else white - black) < _MOST_SPAN:
                return black, white
    rule = "different" if may_fall else "rising"
    raise ValueError(f"value_range must be finite and {rule}, as (black, white), not {value_range}")
