"""How good a sequence's tracks are."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from benchmarks.tracking.sequences import Sequence, Tracks
from ffd_ros.cameras.poses import cross_matrix

_LAG = 5
_FIT_EVERY = 3


class Score(NamedTuple):
    """One tracker on one sequence. Errors are distances from epipolar lines, _LAG frames on."""

    life: float  # observations a track
    median: float  # pixels, by the ground truth
    over: float  # per cent of those errors over 3 px
    floor: float  # the median that remains if the tracks are moved onto their own geometry
    own: float  # the median by that geometry
    cover: float  # per cent of the cells of an 8 x 4 grid that hold a track


def _offsets(essential: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """From its epipolar line to each second ray, n x 2."""
    lines = np.insert(before, 2, 1, axis=1) @ essential.T
    lines /= np.hypot(*lines.T[:2])[:, None]
    return lines[:, :2] * (lines * np.insert(after, 2, 1, axis=1)).sum(axis=1, keepdims=True)


def score(sequence: Sequence, tracks: list[Tracks]) -> Score:
    """Score the tracks of every frame."""
    camera, by_truth, by_own, ideal = sequence.camera, [], [], []
    for index in range(len(tracks) - _LAG):
        (old_ids, old), (new_ids, new) = tracks[index], tracks[index + _LAG]
        _, a, b = np.intersect1d(old_ids, new_ids, return_indices=True)
        before, after = camera.rays(*old[a].T), camera.rays(*new[b].T)
        motion = np.linalg.inv(sequence.poses[index + _LAG]) @ sequence.poses[index]
        true = cross_matrix(motion[:3, 3]) @ motion[:3, :3]
        by_truth.append(_offsets(true, before, after))
        if index % _FIT_EVERY == 0 and len(a) >= 15:
            fit = np.eye(3), cv2.USAC_ACCURATE, 0.999, 1 / camera.fx
            if (own := cv2.findEssentialMat(before, after, *fit)[0]) is not None:
                by_own.append(_offsets(own[:3], before, after))
                ideal.append(_offsets(true, before, after - by_own[-1]))
    errors, own_errors, floors = (
        camera.fx * np.hypot(*np.concatenate(each).T) for each in (by_truth, by_own, ideal)
    )
    ids = np.concatenate([ids for ids, _ in tracks])
    extent = (0, camera.width), (0, camera.height)
    return Score(
        len(ids) / len(np.unique(ids)),
        np.median(errors),
        100 * np.mean(errors > 3),
        np.median(floors),
        np.median(own_errors),
        100 * np.mean([np.histogram2d(*pixels.T, (8, 4), extent)[0] > 0 for _, pixels in tracks]),
    )
