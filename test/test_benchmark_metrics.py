"""The scores behind docs/paper-claims.md, on cases whose answer is known."""

import cv2
import numpy as np
import pytest

from benchmarks.paper import metrics
from benchmarks.paper.scenes import load_scenes
from ffd_ros import KEYPOINT_DTYPE, Detector, describe

from .compare import moved, texture

ZOOM = np.diag([2.0, 2.0, 1.0])
SHAPES = (200, 200), (400, 400)


def grid(scale, zoom=1, shift=0.0):
    keypoints = np.zeros(16, KEYPOINT_DTYPE)
    keypoints["scale"] = scale
    x, y = np.mgrid[25:200:50, 25:200:50].reshape(2, -1)
    return moved(keypoints, zoom * x + shift, zoom * y)


@pytest.mark.parametrize(("shift", "expected"), [(0.5, (1, 1)), (2, (0, 1)), (4, (0, 0))])
def test_points(shift, expected):
    pair = metrics.Pair(grid(2), grid(4, 2, shift)[:9], SHAPES, ZOOM)
    assert metrics.point_repeatability(pair) == expected


@pytest.mark.parametrize(
    ("scale", "shift", "expected"),
    [(4, 0, 1), (5, 0, 1), (5.3, 0, 0), (2, 0, 0), (4, 22, 1), (4, 26, 0)],
)
def test_regions(scale, shift, expected):
    pair = metrics.Pair(grid(2), grid(scale, 2, shift), SHAPES, ZOOM)
    assert metrics.region_repeatability(pair, 100) == expected


def test_matching_is_perfect_only_under_the_true_homography():
    image = texture(0, 200, 200)
    found = describe(image, Detector().detect(image), "rootsift")
    true, false = (metrics.Pair(found, found, SHAPES[:1] * 2, h) for h in (np.eye(3), ZOOM))
    assert metrics.matching(true) == (1, len(found))
    assert metrics.matching(false) == (0, 0)
    assert metrics.homography_error(true) < 0.01 < 100 < metrics.homography_error(false)


@pytest.mark.parametrize(("image", "homography"), [("img{}.png", "H1to{}p"), ("{}.ppm", "H_1_{}")])
def test_oxford_and_hpatches_layouts(tmp_path, colour, image, homography):
    (tmp_path / "v_wall").mkdir()
    for number in (1, 2, 3):
        cv2.imwrite(str(tmp_path / "v_wall" / image.format(number)), colour[: 100 + number])
        np.savetxt(tmp_path / "v_wall" / homography.format(number), number * np.eye(3))
    (scene,) = load_scenes(tmp_path)
    assert [picture.shape for picture in scene.images] == [(101, 320), (102, 320), (103, 320)]
    assert [matrix[0, 0] for matrix in scene.homographies] == [2, 3]
