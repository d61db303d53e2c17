"""The record of a point in two images, with the affine map between its surroundings."""

from __future__ import annotations

import numpy as np

CORRESPONDENCE = np.dtype(
    [
        ("first", np.float32, 2),  # x and y in pixels
        ("second", np.float32, 2),
        ("affine", np.float32, (2, 2)),  # takes offsets from `first` to offsets from `second`
        ("zncc", np.float32),  # of the aligned patches; 0 if they were not aligned
        ("deviation", np.float32),  # of the position, in pixels of the image that shows less detail
        ("point", np.int32),  # the index of the point whose patch was aligned
    ]
)

NONE = np.zeros(0, CORRESPONDENCE)

_RAW = np.dtype((np.void, CORRESPONDENCE.itemsize))


def guesses_of(
    first: np.ndarray, second: np.ndarray, affine: np.ndarray, point: np.ndarray
) -> np.ndarray:
    """Correspondences that are yet to be aligned."""
    guesses = np.zeros(len(second), CORRESPONDENCE)
    guesses["first"], guesses["second"] = first, second
    guesses["affine"], guesses["point"] = affine, point
    return guesses


def select(correspondences: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """correspondences[chosen], without NumPy's slow copying field by field."""
    return correspondences.view(_RAW)[chosen].view(CORRESPONDENCE)


def joined(*parts: np.ndarray) -> np.ndarray:
    """np.concatenate, likewise."""
    return np.concatenate([part.view(_RAW) for part in parts]).view(CORRESPONDENCE)


def transfer(correspondences: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where points of the first image are in the second, each by its correspondence's map."""
    affine, offsets = correspondences["affine"], points - correspondences["first"]
    moved = affine[..., 0] * offsets[..., :1] + affine[..., 1] * offsets[..., 1:]
    return correspondences["second"] + moved


def swapped(correspondences: np.ndarray) -> np.ndarray:
    """The same from the second image to the first."""
    result = joined(correspondences)
    result["first"], result["second"] = correspondences["second"], correspondences["first"]
    a, b, c, d = correspondences["affine"].reshape(-1, 4).T
    result["affine"] = (np.array([d, -b, -c, a]) / (a * d - b * c)).T.reshape(-1, 2, 2)
    return result
