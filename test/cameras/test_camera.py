import dataclasses

import cv2
import numpy as np
import pytest

from ffd_ros import Calibration, Camera, load_calibration

from ..sequences import write_calibration

K = (400.0, 0.0, 322.0, 0.0, 410.0, 238.0, 0.0, 0.0, 1.0)
P = (350.0, 0.0, 315.0, -35.0, 0.0, 350.0, 244.0, 0.0, 0.0, 0.0, 1.0, 0.0)
LENS = Calibration(640, 480, K, "plumb_bob", (-0.28, 0.07, 2e-4, 2e-05, 0.0), p=P)


@pytest.mark.parametrize(
    ("model", "d"),
    [
        ("plumb_bob", ()),
        ("plumb_bob", LENS.d),
        ("plumb_bob", (0.26, -0.95, -0.005, 0.003, 1.16)),
        ("rational_polynomial", (0.6, -2.7, 1e-3, -2e-4, 1.5, 0.5, -2.5, 1.45)),
        ("equidistant", (-0.01, 0.04, -0.04, 0.007)),
        ("equidistant", (0, 0, 0, 0)),
    ],
)
def test_rays_project_back_onto_their_pixels(model, d):
    camera = Camera.from_calibration(dataclasses.replace(LENS, distortion_model=model, d=d))
    pixels = np.vstack([np.mgrid[0:641:32, 0:481:32].reshape(2, -1).T, [322, 238]])
    points = np.insert(camera.rays(*pixels.T), 2, 1, axis=1)[None]
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    back = project(points, np.zeros(3), np.zeros(3), camera.matrix, np.array(d or [0] * 4, float))
    np.testing.assert_allclose(back[0].reshape(-1, 2), pixels, atol=1e-3)


@pytest.mark.parametrize(("model", "d"), [("equidistant", ()), ("plumb_bob", (-0.5,))])
def test_a_pixel_without_a_ray_in_front_is_nan(model, d):
    camera = Camera(640, 480, 150, 150, 320, 240, model, d)
    rays = camera.rays(np.array([330, 639]), np.array([240, 479]))
    assert np.isfinite(rays).all(axis=1).tolist() == [True, False]


def test_roi_then_binning():
    cropped = dataclasses.replace(LENS, roi=(100, 60, 400, 300), binning=(2, 2))
    rays = Camera.from_calibration(cropped, (200, 150)).rays([10], [20])
    np.testing.assert_allclose(rays, Camera.from_calibration(LENS).rays([120], [100]))


def test_rectified_images_take_p_and_no_distortion():
    camera = Camera.from_calibration(LENS, rectified=True)
    np.testing.assert_allclose(camera.rays([665], [69]), [[1, -0.5]])
    assert camera.position == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"k": (0.0,) * 9}, "no valid focal length"),
        ({"k": (np.nan,) * 9}, "no valid focal length"),
        ({"width": 1280, "height": 960}, "for 1280x960 images, but they are 640x480"),
        ({"distortion_model": "omni"}, "'omni'"),
        ({"d": (np.inf,)}, "finite"),
        ({"d": (0.1,) * 14}, "at most 8"),
    ],
)
def test_unusable_calibrations(change, words):
    with pytest.raises(ValueError, match=words):
        Camera.from_calibration(dataclasses.replace(LENS, **change), (640, 480))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_file_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "camera.yaml"
    write_calibration(path, LENS)
    text = "# Kamera f\xfcr vorn\n" + path.read_text().replace("2.0e-05", "2e-05")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_calibration(path) == LENS


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("400.0", "400,0", "camera_matrix must hold 9 numbers, not 10"),
        ("-0.28", "-0,28", "distortion_coefficients must hold 5 numbers"),
        ("400.0", "abc", "list of numbers"),
        ("400.0", ".nan", "not finite"),
        ("image_width", "width", "image_width"),
        ("camera_matrix:", "camera_matrix: [", "not valid YAML"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, old, new, words):
    path = tmp_path / "camera.yaml"
    write_calibration(path, LENS)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=words):
        load_calibration(path)


def test_a_calibration_without_a_size_takes_the_image_s():
    calibration = Calibration(0, 0, K)
    assert Camera.from_calibration(calibration, (640, 480)) == Camera(640, 480, 400, 410, 322, 238)
    with pytest.raises(ValueError, match="no image size"):
        Camera.from_calibration(calibration)
