"""The matcher as users see it."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ffd_ros.detection.detector import Detector
from ffd_ros.detection.keypoints import KEYPOINT_DTYPE, positions
from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.features.descriptors import describe
from ffd_ros.features.matching import match
from ffd_ros.features.settings import DescriptorSettings
from ffd_ros.images.checks import check_image, check_mask
from ffd_ros.images.intensity import Range
from ffd_ros.kernels.jit import compile_kernels
from ffd_ros.matching.pair import match_views
from ffd_ros.matching.settings import FOR_MATCHING
from ffd_ros.matching.views import View
from ffd_ros.matching.working_image import WorkingImage
from ffd_ros.tracking.alignment.pyramid import Pyramid

MATCH_DTYPE = np.dtype(
    [
        ("first", np.float32, 2),  # x and y in pixels; pixel centres are at integers
        ("second", np.float32, 2),
        ("score", np.float32),  # the ZNCC of the aligned patches
    ]
)

# An image is shrunk to so many pixels for each keypoint, within these limits. With more, all its
# keypoints would be fine ones, too far apart to predict each other.
_PIXELS_A_KEYPOINT, _LEAST_PIXELS, _MOST_PIXELS = 1250, 1_250_000, 12_500_000


@dataclasses.dataclass(frozen=True, eq=False)
class PreparedImage:
    """What `Matcher.extract` makes of an image."""

    view: View
    image: WorkingImage
    described_as: DescriptorSettings


class Matcher:
    """Finds the same points in two images, to about a tenth of a pixel.

    Keyword arguments are the fields of `DetectorSettings`, and `describe`'s `descriptor` and
    `upright`. Threads may share a matcher.
    """

    def __init__(self, *, descriptor: str = "ffd", upright: bool = False, **settings: Any) -> None:
        self._described_as = DescriptorSettings(descriptor=descriptor, upright=upright)
        if descriptor == "none":
            raise ValueError("a matcher needs a descriptor: ffd, orb or rootsift")
        self._detector = Detector.of(dataclasses.replace(FOR_MATCHING, **settings))
        described = self._describe(np.zeros((32, 32), np.uint8), np.ones(2, KEYPOINT_DTYPE))
        match(described, described)  # so that no later call has to compile
        compile_kernels("ffd_ros.matching", Pyramid.__module__)

    @property
    def settings(self) -> DetectorSettings:
        """The detector's settings."""
        return self._detector.settings

    def extract(
        self, image: np.ndarray, mask: np.ndarray | None = None, value_range: Range | None = None
    ) -> PreparedImage:
        """Prepare an image once, to match it with many.

        Args:
            image: any that `Detector.detect` takes.
            mask: height x width; matches lie only where it is not zero.
            value_range: black and white; by default `measure_range` finds them.
        """
        check_image(image)
        if mask is not None:
            check_mask(mask, image.shape[:2])
        wanted = _PIXELS_A_KEYPOINT * self.settings.max_keypoints or _MOST_PIXELS
        most_pixels = min(max(wanted, _LEAST_PIXELS), _MOST_PIXELS)
        working = WorkingImage.of(image, mask, value_range, most_pixels)
        found = self._describe(working.grey, self._detector.detect(working.grey, working.allowed))
        own = positions(found), found["scale"].copy(), found["descriptor"].copy()
        view = View(Pyramid.of(working.grey), *own, working.allowed)
        return PreparedImage(view, working, self._described_as)

    def match(
        self, first: np.ndarray | PreparedImage, second: np.ndarray | PreparedImage
    ) -> np.ndarray:
        """The matches of two images, or of what `extract` made of them, as MATCH_DTYPE.

        The best come first. Unrelated images give none, or next to none.
        """
        one, other = self._prepared(first), self._prepared(second)
        found = match_views(one.view, other.view)
        order = np.argsort(-found["zncc"], kind="stable")
        matches = np.zeros(len(found), MATCH_DTYPE)
        matches["first"] = one.image.to_original(found["first"][order])
        matches["second"] = other.image.to_original(found["second"][order])
        matches["score"] = found["zncc"][order]
        return matches

    def _describe(self, grey: np.ndarray, keypoints: np.ndarray) -> np.ndarray:
        own = self._described_as
        return describe(grey, keypoints, own.descriptor, upright=own.upright)

    def _prepared(self, image: np.ndarray | PreparedImage) -> PreparedImage:
        if not isinstance(image, PreparedImage):
            return self.extract(image)
        if image.described_as != self._described_as:
            raise ValueError("the image was extracted with another descriptor or another upright")
        return image
