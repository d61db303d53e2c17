from pathlib import Path

import cv2
import numpy as np

from ..compare import texture


def test_prints_the_homography_and_draws(ffd, colour):
    cv2.imwrite("a.png", colour)
    cv2.imwrite("b.png", np.rot90(colour))
    result = ffd("match", "a.png", "b.png")
    expected = [[0, 1, 0], [-1, 0, 319], [0, 0, 1]]
    np.testing.assert_allclose(np.loadtxt(result.out.splitlines()), expected, atol=0.1)
    assert cv2.imread("matches.jpg").shape == (320, 560, 3)


def test_unrelated_images(ffd, colour):
    cv2.imwrite("a.png", colour)
    for other in (texture(0), np.zeros((50, 50), np.uint8)):
        cv2.imwrite("b.png", other)
        result = ffd("match", "a.png", "b.png", "--descriptor", "orb")
        assert (result.code, result.out, Path("matches.jpg").exists()) == (1, "", False)
        assert "no homography" in result.err
