"""The detector as users see it."""

from __future__ import annotations

import dataclasses
import functools
import os
import threading
from typing import Any

import numpy as np

from ffd_ros.detection import grey, isotropy, masking, selection
from ffd_ros.detection.bands import Allow, Bands, DetectionRequest, Layout
from ffd_ros.detection.keypoints import KEYPOINT_DTYPE, raw
from ffd_ros.detection.rule import FLOAT_PIXELS, RULE_DTYPE, describe_rule, pyramid_dtype
from ffd_ros.detection.scan import SCANNERS
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.images.checks import (
    check_image,
    check_mask,
    check_range,
    full_range,
    warn_of_unscaled_floats,
)
from ffd_ros.images.holes import fill_holes, find_holes, peak_of
from ffd_ros.kernels.jit import Kernel, declared_kernels


class Detector:
    """The FFD multiscale keypoint detector.

    Arguments are the fields of `DetectorSettings`, in its order. Threads may share a detector; they
    then take turns. The first detector of a process compiles the kernels or loads them from disk.
    """

    def __init__(self, *values: Any, **settings: Any) -> None:
        self._lock = threading.RLock()
        self.settings = DetectorSettings(*values, **settings)
        self._source = np.zeros(1, grey.SOURCE_DTYPE)
        self._layout: tuple[Layout, int] | None = None  # and the process that it was made in
        self._octaves: isotropy.Octaves | None = None
        self._workspace = selection.Workspace()

    @property
    def settings(self) -> DetectorSettings:
        """The settings in force."""
        return self._settings

    @settings.setter
    def settings(self, settings: DetectorSettings) -> None:
        for each in kernels_for(settings):
            each.prepare()
        if settings.profile == "matching":
            isotropy.in_eight_bits(np.zeros((1, 1), np.uint8), None)  # so that no frame imports
        with self._lock:
            self._rule = np.array([describe_rule(settings)], RULE_DTYPE)
            self._settings, self._dtype = settings, pyramid_dtype(settings)

    @classmethod
    def of(cls, settings: DetectorSettings) -> Detector:
        """With these settings; only their kernels are compiled."""
        return cls(*dataclasses.astuple(settings))

    def configure(self, **changes: Any) -> None:
        """Change settings from the next frame on. If one is refused, none changes."""
        with self._lock:  # or another thread's change meanwhile would be undone
            self.settings = dataclasses.replace(self.settings, **changes)

    def detect(
        self,
        image: np.ndarray,
        mask: np.ndarray | None = None,
        value_range: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """Find keypoints; returns a new array of KEYPOINT_DTYPE, strongest first.

        Args:
            image: grey, BGR or BGRA, of any strides. For RGB, pass `image[..., 2::-1]`.
            mask: height x width; keypoints are kept where it is not zero.
            value_range: the values of black and white, beyond which pixels are clipped. The default
                is 0..1 for floats, unclipped, and the whole range of an integer type. Floats
                far outside 0..1 then get a RuntimeWarning.
        """
        check_image(image)
        height, width = image.shape[:2]
        if mask is not None:
            check_mask(mask, (height, width))
        value_range = check_range(value_range)
        black, white = value_range or full_range(image.dtype)
        with self._lock:
            if min(height, width) <= 2 * max(self._settings.border, 1):
                return np.empty(0, KEYPOINT_DTYPE)
            bounded = value_range is not None or image.dtype.kind != "f"
            peak = None if bounded else peak_of(image)
            if peak is not None:
                warn_of_unscaled_floats(image, peak)
            holes = find_holes(image, peak)
            pixels = grey.readable(image if holes is None else fill_holes(image, holes))
            self._source[0] = grey.describe_source(pixels, black, white, clip=bool(value_range))
            allow = None
            if mask is not None or holes is not None:
                allow = functools.partial(_allowed, mask=mask, holes=holes)
            return self._find(pixels, value_range, allow, bounded)

    def __reduce__(self) -> tuple[type[Detector], tuple[object, ...]]:
        return type(self), dataclasses.astuple(self.settings)

    def _find(
        self,
        pixels: np.ndarray,
        value_range: tuple[float, float] | None,
        allow: Allow | None,
        bounded: bool,
    ) -> np.ndarray:
        height, width = pixels.shape[:2]
        settings, limit = self._settings, self._settings.max_keypoints
        border, dtype = max(settings.border, 1), self._dtype if bounded else FLOAT_PIXELS
        is_robust = settings.profile != "paper"
        layout = Layout(
            width, height, settings.num_levels, border, settings.threads, dtype, is_robust
        )
        if (layout, os.getpid()) != self._layout:  # threads do not survive a fork
            self._bands, self._layout = Bands(layout), (layout, os.getpid())
            self._octaves = None
        frame = self._source, self._rule
        if is_robust:
            # Merging needs every keypoint, and moves some, so the mask and the limit come after.
            found = self._bands.scan(DetectionRequest(*frame, 0, None))
            found = found[: selection.merge_duplicates(found, self._workspace.scratch(len(found)))]
            found = allow(found) if allow else found
        elif settings.spread:
            found = self._bands.scan(DetectionRequest(*frame, 0, allow))
        else:
            return self._bands.scan(DetectionRequest(*frame, limit, allow), owned=True)
        if settings.profile == "matching" and len(found):
            self._octaves = self._octaves or isotropy.Octaves(width, height, layout.num_levels)
            image = isotropy.in_eight_bits(pixels, value_range)
            unsorted = self._octaves.rescore(image, found, 0 if settings.spread else limit)
            found = self._workspace.keypoints(len(unsorted))
            selection.take_strongest(unsorted, found, self._workspace.scratch(len(found)))
        result = np.empty(min(len(found), limit or len(found)), KEYPOINT_DTYPE)
        if settings.spread and len(result) < len(found):
            selection.spread_evenly(
                found, result, width, height, self._workspace.scratch(len(found))
            )
        else:
            raw(result)[:] = raw(found)[: len(result)]
        return result


def kernels_for(settings: DetectorSettings) -> list[Kernel]:
    """The kernels that these settings need, for pixels that are bounded."""
    kernels: list[Any] = [SCANNERS[pyramid_dtype(settings)], selection.take_strongest]
    if settings.threads != 1:
        kernels.append(selection.interleave)
    if settings.spread:
        kernels.append(selection.spread_evenly)
    if settings.profile != "paper":
        kernels.append(selection.merge_duplicates)
    if settings.profile == "matching":
        kernels += declared_kernels(isotropy.__name__)
    return kernels


def _keep(keypoints: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return raw(keypoints)[chosen].view(KEYPOINT_DTYPE)


def _allowed(found: np.ndarray, mask: np.ndarray | None, holes: np.ndarray | None) -> np.ndarray:
    if mask is not None:
        found = _keep(found, mask[masking.nearest_pixels(found)] != 0)
    if holes is not None:
        found = _keep(found, masking.clear_of_holes(found, holes))
    return found
