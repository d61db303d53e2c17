"""Whether the rest of a view bears out a pose. A sign that hangs in two rooms matches well.

Patches are aligned where the pose puts them, whether or not a keypoint was detected there. One that
is found speaks for the place. One that is missed speaks against it only if nothing else explains
that. A shadow, darkness, glare, blur and most things in front all change a patch's contrast, so a
miss counts only where both images have about the same.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ffd_ros.matching.correspondences import NONE, guesses_of, joined, select, swapped, transfer
from ffd_ros.matching.growth import grow
from ffd_ros.matching.neighbours import nearest_points
from ffd_ros.matching.views import Points
from ffd_ros.registration.alignment import aligned, predicted, shared_points
from ffd_ros.registration.features import Features, is_ahead, nearest
from ffd_ros.registration.fitting import INLIER, Fit, chi_squares, fit_pose
from ffd_ros.registration.pose import CELLS, Registration, by_cell, focal_prior, seen_from
from ffd_ros.tracking.alignment.pyramid import GAIN, Pyramid

#: Of the cells in which so many patches are expected, this share must have some that are found.
LEAST_EXPECTED, LEAST_COVERAGE = 10, 0.5
_BY_CHANCE = 0.15  # so many are found for each that is missed, even of another place
#: Over the cells in which so many patches tell, the mean share of those found must reach this.
LEAST_TELLING, LEAST_AGREEMENT = 5, 0.72
# A miss weighs less with the parallax in radians, which hides some patches and bends others. It
# also does if those that are found fall short of a ZNCC of 1 by more than this, as in a blur.
_PARALLAXES, _MISS_WEIGHTS, _USUAL_SHORTFALL = (0.0, 0.35), (1.0, 0.2), 0.033
_NEAR_THE_POSE = 4 * INLIER  # the chi^2 of a patch that is found; a depth may well be a little off
_MOST_ROUNDS, _SETTLED_FOCAL = 10, 0.005
_MOST_CONTRAST_RATIO = 1.5
_BESIDE = 20  # pixels from the nearest keypoint, beyond which an image is blank
_BARE = 30  # pixels from the nearest landmark, beyond which the view's keypoints are tried
_GRID = np.arange(-6, 7, 2, dtype=np.float32)  # of the samples for a contrast, in pixels
_SATURATED = 250
_BLACK = 4  # added to a mean, so that noise in the dark is no contrast

Pyramids = tuple[Pyramid, Pyramid]  # the keyframe's, and the view's


class Evidence(NamedTuple):
    """What a view shows of one keyframe. The arrays are n x 2 pixels of the view."""

    fit: Fit
    found: np.ndarray
    missed: np.ndarray  # although the view has something there
    contradicting: np.ndarray  # those misses that the light does not explain
    miss_weight: float  # of each of those, beside 1 for a patch that is found


def examine(view: Features, keyframe: Features, registration: Registration) -> Evidence:
    """Refine a registration by alignment. Without both images, its own matches are all there is."""
    fit, (own, matched) = registration.fit, registration.pairs.T
    first = keyframe.pyramid()
    second = first and view.kept_pyramid
    if not (first and second):
        predictions = _inside(predicted(view, keyframe, fit), view)
        missed = select(predictions, ~np.isin(predictions["point"], matched))
        missed = _uncovered(view, keyframe, fit, missed)["second"]
        return Evidence(fit, view.pixels[own], missed, missed[:0], 0.0)
    for _ in range(_MOST_ROUNDS):  # a wrong focal length lets only a part of the view align
        predictions, before = _inside(predicted(view, keyframe, fit), view), fit
        matches = _inside(aligned(keyframe, (first, second), predictions), view)
        shared = shared_points(view, keyframe, matches)
        fit = fit_pose(shared, fit, focal_prior(view, keyframe)) or fit
        if abs(fit.focal_error - before.focal_error) < _SETTLED_FOCAL:
            break
    missed = select(predictions, ~np.isin(predictions["point"], matches["point"]))
    missed = _uncovered(view, keyframe, fit, missed)
    matches = select(matches, chi_squares(shared, fit) < _NEAR_THE_POSE)
    if not len(matches):
        return Evidence(fit, matches["second"], missed["second"], missed["second"], 1.0)
    more, more_missed = _beyond_landmarks(view, keyframe, (first, second), predictions, matches)
    matches, missed = joined(matches, more), joined(missed, more_missed)
    return Evidence(
        fit=fit,
        found=matches["second"],
        missed=missed["second"],
        contradicting=missed["second"][_is_lit_alike((first, second), missed)],
        miss_weight=_miss_weight(np.linalg.norm(fit.pose[:3, 3]) / keyframe.depth, matches["zncc"]),
    )


def confirms(view: Features, evidence: Sequence[Evidence]) -> bool:
    """Whether the evidence of some keyframes at one place is that the view shows it.

    It is summed up in the view's cells, so that a crowd of patches on one thing counts for little.
    """
    found, missed, against = np.zeros((3, len(evidence), CELLS**2))
    for row, each in enumerate(evidence):
        found[row] = by_cell(each.found, view.camera)
        missed[row] = by_cell(each.missed, view.camera)
        against[row] = each.miss_weight * by_cell(each.contradicting, view.camera)
    covered = (found > _BY_CHANCE * missed).any(axis=0)
    expected = covered | (missed >= LEAST_EXPECTED).any(axis=0)
    if covered.sum() < LEAST_COVERAGE * expected.sum():
        return False
    found, telling = found.sum(axis=0), (found + against).sum(axis=0)
    shares = found[telling >= LEAST_TELLING] / telling[telling >= LEAST_TELLING]
    return bool(shares.sum() >= LEAST_AGREEMENT * len(shares))


def _miss_weight(parallax: float, znccs: np.ndarray) -> float:
    shortfall = max(1 - float(np.median(znccs)), _USUAL_SHORTFALL)
    return (
        float(np.interp(parallax, _PARALLAXES, _MISS_WEIGHTS)) * (_USUAL_SHORTFALL / shortfall) ** 2
    )


def _inside(correspondences: np.ndarray, second: Features) -> np.ndarray:
    """Those whose second position is in that image, and not under its mask."""
    (x, y), camera = correspondences["second"].T, second.camera
    inside = (x >= 0) & (x < camera.width) & (y >= 0) & (y < camera.height)
    if second.mask is not None:
        inside[inside] = second.mask[y[inside].astype(int), x[inside].astype(int)] != 0
    return select(correspondences, inside)


def _pixel(features: Features) -> float:
    """The size of a pixel of a usual camera, in an image that may have many more."""
    return max(features.camera.width / 750, 1)


def _uncovered(view: Features, keyframe: Features, fit: Fit, missed: np.ndarray) -> np.ndarray:
    """Those beside which the view has a keypoint that is not known to be well in front."""
    beside, distances = nearest_points(missed["second"], view.pixels, 1)
    rho = seen_from(keyframe.points[missed["point"]], fit.pose)[0][:, 2]
    is_hidden = is_ahead(view.points[beside[:, 0], 2], rho)
    return select(missed, (distances[:, 0] < _BESIDE * _pixel(view)) & ~is_hidden)


def _beyond_landmarks(
    view: Features,
    keyframe: Features,
    pyramids: Pyramids,
    predictions: np.ndarray,
    matches: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Where the keyframe has no landmarks, look for the view's keypoints: found, and missed.

    Landmarks need a depth, and in older maps they crowd on the strongest contrasts.
    """
    distances = nearest_points(view.pixels, predictions["second"], 1).distances[:, 0]
    bare = np.flatnonzero(distances > _BARE * _pixel(view))
    known, positions = swapped(matches), view.pixels[bare]
    source = Points(pyramids[1], positions, view.table["scale"][bare])
    found = grow(source, pyramids[0], known, NONE, fresh=0)
    known, lacking = joined(known, found), np.delete(positions, found["point"], axis=0)
    beside = select(known, nearest(lacking, known["first"]))
    missed = guesses_of(lacking, transfer(beside, lacking), beside["affine"], beside["point"])
    return swapped(found), swapped(_inside(missed, keyframe))


def _is_lit_alike(pyramids: Pyramids, patches: np.ndarray) -> np.ndarray:
    """For correspondences, whether both images have about one contrast there, and no glare."""
    if not len(patches):
        return np.zeros(0, bool)
    zoom = float(np.sqrt(np.nanmedian(np.abs(np.linalg.det(patches["affine"])))))
    size = max(1 / zoom, 1)  # of a pixel of the coarser image, in the first
    first = _samples(pyramids[0], patches["first"], np.eye(2)[None] * size, size)
    second = _samples(pyramids[1], patches["second"], patches["affine"] * size, size * zoom)
    ratios = _contrasts(first) / _contrasts(second)
    has_glare = np.maximum(first, second).max(axis=(1, 2)) >= _SATURATED
    return (ratios < _MOST_CONTRAST_RATIO) & (ratios > 1 / _MOST_CONTRAST_RATIO) & ~has_glare


def _samples(pyramid: Pyramid, centres: np.ndarray, axes: np.ndarray, size: float) -> np.ndarray:
    """A square of grey values about each centre, along its axes, whose length is about `size`."""
    level = min(round(np.log2(2 * size)), len(pyramid) - 1)
    u, v = (each.ravel() for each in np.meshgrid(_GRID, _GRID))
    x, y = (centres[:, [i]] + axes[:, i, :1] * u + axes[:, i, 1:] * v for i in range(2))
    places = (np.dstack([x, y]) / (1 << level)).astype(np.float32)
    samples = cv2.remap(pyramid[level], places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    return samples.reshape(-1, len(_GRID), len(_GRID)) / np.float32(GAIN)


def _contrasts(samples: np.ndarray) -> np.ndarray:
    """The mean gradient over the mean value, which a change of exposure leaves as it is."""
    squares = sum(np.square(np.diff(samples, axis=axis)).mean(axis=(1, 2)) for axis in (1, 2))
    return np.sqrt(squares + 1e-6) / (samples.mean(axis=(1, 2)) + _BLACK)
