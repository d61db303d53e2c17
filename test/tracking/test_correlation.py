"""The kernel for template matching, against OpenCV's."""

import cv2
import numpy as np
import pytest

from ffd_ros.tracking.alignment.lucas_kanade import LEAST_ZNCC
from ffd_ros.tracking.search.correlation import PATCH_SIDE, PEAKS, RADIUS, find_peaks
from test.compare import texture


def plain_peaks(first, second, start, guess):
    side = PATCH_SIDE + 2 * RADIUS
    patch = cv2.getRectSubPix(first, (PATCH_SIDE, PATCH_SIDE), start)
    area = cv2.getRectSubPix(second, (side, side), guess)
    zncc = cv2.matchTemplate(area - patch.mean(), patch, cv2.TM_CCOEFF_NORMED)
    is_peak = (zncc >= LEAST_ZNCC) & (zncc == cv2.dilate(zncc, np.ones((3, 3), np.uint8)))
    shifts = np.argwhere(is_peak)[:, ::-1] - RADIUS
    highest = np.argsort(-zncc[is_peak])[:PEAKS]
    nearest = np.argsort((shifts**2).sum(axis=1), kind="stable")[:PEAKS]
    return shifts[np.union1d(highest, nearest)]


@pytest.mark.parametrize("period", [9, 23, 240])
def test_it_finds_opencvs_peaks(period):
    rng = np.random.default_rng(period)
    pattern = np.tile(texture(0, 240, 240)[:period, :period], (30, 30))[:240, :240]
    first, second = (
        (14.0 * pattern + rng.uniform(0, 200, pattern.shape)).astype(np.float32) for _ in range(2)
    )
    starts = rng.uniform(70, 170, (20, 2))
    guesses = starts + rng.uniform(-20, 20, starts.shape)
    found = find_peaks(first, second, starts, guesses)
    for own, start, guess in zip(found, starts.tolist(), guesses.tolist(), strict=True):
        expected = plain_peaks(first, second, start, guess)
        assert len(expected)
        np.testing.assert_array_equal(own[np.isfinite(own[:, 0])], expected)


@pytest.mark.parametrize("flat", [0, 1])
def test_a_flat_patch_or_area_has_no_peak(flat):
    images = [16.0 * texture(0, 60, 60)] * 2
    images[flat] = np.full((60, 60), 4080.0)
    places = np.array([[30.3, 29.6], [0, 59]])
    assert np.isnan(find_peaks(*images, places, places)).all()
