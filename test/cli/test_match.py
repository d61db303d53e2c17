from pathlib import Path

import cv2
import numpy as np

from ffd_ros import MATCH_DTYPE, Camera
from ffd_ros.recordings.scene import camera_pose
from ffd_ros.simulation.sensor import Sensor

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


def test_upright_matches_a_shift_but_no_turn(ffd, colour):
    for name, image in (("a", colour), ("shifted", colour[20:]), ("turned", np.rot90(colour))):
        cv2.imwrite(f"{name}.png", image)
    shift = np.loadtxt(ffd("match", "a.png", "shifted.png", "--upright").out.splitlines())
    np.testing.assert_allclose(shift[:2, 2], [0, -20], atol=0.2)
    assert ffd("match", "a.png", "turned.png", "--upright").code == 1


def test_refusals_name_the_file_and_print_no_matrix(ffd, colour):
    cv2.imwrite("a.png", colour)
    cv2.imwrite("wide.png", np.zeros((1, 500_001), np.uint8))
    before = Path("a.png").read_bytes()
    for name, arguments in (
        ("a.png", ("a.png", "-o", "a.png")),
        ("out.txt", ("a.png", "-o", "out.txt")),
        ("wide.png", ("wide.png",)),
        ("out.txt", ("a.png", "--matches", "out.txt")),
    ):
        result = ffd("match", "a.png", *arguments)
        assert (result.code, result.out, name in result.err) == (2, "", True)
    assert Path("a.png").read_bytes() == before


def test_a_scene_that_is_not_planar_is_drawn_and_saved(ffd):
    camera = Camera(640, 400, 400.0, 400.0, 320.0, 200.0)
    for name, index in (("a.png", 0), ("b.png", 12)):
        cv2.imwrite(name, Sensor(camera).see(camera_pose(index))[0])
    for name in ("out.csv", "out.npz"):
        result = ffd("match", "a.png", "b.png", "--matches", name)
        assert (result.code, "the scene is not planar" in result.err) == (0, True)
    saved, table = np.load("out.npz"), np.genfromtxt("out.csv", "f4", delimiter=",", names=True)
    assert (saved["version"], saved["image_sizes"].tolist()) == (1, [[640, 400]] * 2)
    assert table.dtype.names == ("first_x", "first_y", "second_x", "second_y", "score")
    assert np.array_equal(table.view(MATCH_DTYPE), saved["matches"])
    assert result.err.startswith(f"{len(table)} matches, drawn in matches.jpg")
    assert len(table) > 300


def test_the_homographys_tolerance_grows_with_the_photograph(ffd):
    first = cv2.resize(texture(0, 300, 400), (4800, 3600), interpolation=cv2.INTER_CUBIC)
    y, x = np.mgrid[:3600, :4800].astype(np.float32)
    cv2.imwrite("a.bmp", first)
    cv2.imwrite("b.bmp", cv2.remap(first, x + 6 * np.sin(y / 200), y, cv2.INTER_LINEAR))
    result = ffd("match", "a.bmp", "b.bmp")
    assert (result.code, "not planar" in result.err) == (0, False)


def test_a_small_part_of_a_large_image_is_found(ffd):
    large = texture(0, 1800, 2400)
    cv2.imwrite("part.png", large[700:850, 1000:1150])
    cv2.imwrite("large.png", large)
    homography = np.loadtxt(ffd("match", "part.png", "large.png").out.splitlines())
    np.testing.assert_allclose(homography[:2, 2], (1000, 700), atol=0.2)
    assert "absent does not exist" in ffd("match", "absent", "-o", "a.db").err
