"""Adding an angle and a descriptor to keypoints."""

from __future__ import annotations

import numpy as np

from ffd_ros.detection.keypoints import KEYPOINT_DTYPE
from ffd_ros.features.bits import BITS, to_bits
from ffd_ros.features.harmonics import harmonics
from ffd_ros.features.opencv import from_cv_keypoints, orb, root_sift, to_cv_keypoints
from ffd_ros.features.orientation import orientations
from ffd_ros.features.patches import sample_patches
from ffd_ros.features.settings import DescriptorSettings
from ffd_ros.images.checks import check_image, check_range
from ffd_ros.images.intensity import Range, to_grey

__all__ = [
    "describe",
    "describe_as_set",
    "from_cv_keypoints",
    "prepare_describing",
    "to_cv_keypoints",
]

_ANGLE = [*KEYPOINT_DTYPE.descr, ("angle", np.float32)]
_DTYPES = {
    "none": np.dtype(_ANGLE),
    "ffd": np.dtype([*_ANGLE, ("descriptor", np.uint8, BITS // 8)]),
    "orb": np.dtype([*_ANGLE, ("descriptor", np.uint8, 32)]),
    "rootsift": np.dtype([*_ANGLE, ("descriptor", np.float32, 128)]),
}
_FIELDS = KEYPOINT_DTYPE.names or ()
_LEAST_SCALE = 0.8


def describe(
    image: np.ndarray,
    keypoints: np.ndarray,
    descriptor: str = "orb",
    value_range: Range | None = None,
    *,
    upright: bool = False,
) -> np.ndarray:
    """The keypoints, all and in order, with the further fields `angle` and `descriptor`.

    Args:
        image: any that `Detector.detect` takes.
        keypoints: with the fields of KEYPOINT_DTYPE, inside the image. A scale under 0.8 or over
            the image's longer side is described as that limit.
        descriptor: "ffd" or "orb" (32 bytes, Hamming distance), "rootsift" (128 floats, Euclidean
            distance), or "none" for the angle alone.
        value_range: black and white; by default `measure_range` finds them.
        upright: for a camera that stays level: every angle is 0, and descriptors tell a pattern
            from the same one turned. They match only other upright ones.
    """
    settings = DescriptorSettings(descriptor=descriptor, upright=upright)
    check_image(image)
    value_range = check_range(value_range)
    result = _copy(keypoints, _DTYPES[settings.descriptor])
    if not len(result):
        return result
    places = np.array([result["x"], result["y"], result["scale"]])
    _check_places(places, *image.shape[:2])
    if descriptor == "none" and upright:  # no pixel is needed
        return result
    if not image.size:
        raise ValueError(f"keypoints cannot be described in an empty image, of shape {image.shape}")
    grey = to_grey(image, value_range)
    places[2] = np.minimum(np.maximum(places[2], _LEAST_SCALE), max(grey.shape))
    if descriptor == "ffd" or not upright:
        for chosen, patches in sample_patches(grey, places):
            part = result[chosen]
            if not upright:
                part["angle"] = orientations(patches)[: len(part)]
            if descriptor == "ffd":
                part["descriptor"] = to_bits(harmonics(patches), settings.upright)[: len(part)]
    if descriptor in ("orb", "rootsift"):
        limited = result.copy()
        limited["scale"] = places[2]
        result["descriptor"] = (orb if descriptor == "orb" else root_sift)(grey, limited)
    return result


def describe_as_set(
    image: np.ndarray,
    keypoints: np.ndarray,
    settings: DescriptorSettings,
    value_range: Range | None = None,
) -> np.ndarray:
    """The keypoints with what the settings add, which may be nothing."""
    if settings.descriptor == "none" and not settings.orientation:
        return keypoints
    return describe(image, keypoints, settings.descriptor, value_range, upright=settings.upright)


def prepare_describing(settings: DescriptorSettings) -> None:
    """Compile or load the kernels that these settings need, so that no frame waits for that."""
    describe_as_set(np.zeros((32, 32), np.uint8), np.ones(1, KEYPOINT_DTYPE), settings)


def _copy(keypoints: np.ndarray, dtype: np.dtype) -> np.ndarray:
    names = (keypoints.dtype.names or ()) if isinstance(keypoints, np.ndarray) else ()
    if not set(_FIELDS) <= set(names) or keypoints.ndim != 1:
        raise TypeError(
            f"keypoints must be a flat NumPy array with the fields {', '.join(_FIELDS)}; "
            "from_cv_keypoints makes one of OpenCV's"
        )
    result = np.zeros(len(keypoints), dtype)
    for name in _FIELDS:
        result[name] = keypoints[name]
    return result


def _check_places(places: np.ndarray, height: int, width: int) -> None:
    """Raise ValueError unless these rows of x, y and scale can be described."""
    x, y, scale = places
    # NaN fails every comparison.
    good = (x >= -1) & (x <= width) & (y >= -1) & (y <= height) & (scale > 0) & (scale < np.inf)
    if not good.all():
        bad = good.argmin()
        raise ValueError(
            f"keypoint {bad} has x={x[bad]:g}, y={y[bad]:g}, scale={scale[bad]:g}, but must lie in "
            f"the image of {width}x{height} and have a finite scale above 0"
        )
