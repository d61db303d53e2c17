"""Depth is read at the pixel that shows the track, whichever of the two images is rectified."""

import dataclasses

import cv2
import numpy as np
import pytest

from ffd_ros import Calibration
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.odometry.sensors.depth import registered_depth
from ffd_ros.recordings.plain_calibrations import PlainCalibrations

K = (150.0, 0, 100, 0, 150, 75, 0, 0, 1)
LENS = Calibration(200, 150, K, d=(-0.25, 0.06, 0, 0, 0), p=(*K[:3], 0, *K[3:6], 0, *K[6:], 0))
TURNED = dataclasses.replace(LENS, r=tuple(cv2.Rodrigues(np.array([0.01, 0.03, 0]))[0].ravel()))
PIXELS = np.random.default_rng(0).uniform((30, 25), (170, 125), (200, 2))
WALL = np.array([0.3, 0.2, 0.5])  # a slanted plane's inverse depth by the ray, in the raw camera


def inverse_depths(lens, rectified, pixels):
    """By OpenCV's account of the lens."""
    k, d, r = np.reshape(K, (3, 3)), np.array(lens.d), np.reshape(lens.r, (3, 3))
    rays = cv2.undistortPoints(pixels[:, None], k, None if rectified else d)[:, 0]
    return np.column_stack([rays, np.ones(len(rays))]) @ (r @ WALL if rectified else WALL)


def pictures(lens, image, depth, shown):
    """Named `image` and `depth`, where the depths truly are as `shown` says."""
    grid = np.indices((150, 200))[::-1].reshape(2, -1).T.astype(float)
    metres = 1 / inverse_depths(lens, shown, grid).reshape(150, 200).astype(np.float32)
    main = Picture(np.zeros((150, 200), np.uint8), lens, rectified=image)
    return main, Picture(metres, lens, rectified=depth)


def error(main, depth, truth, rectification="auto"):
    sensor = registered_depth(main, depth, rectification)
    return np.abs(sensor.observer(None, depth.pixels, PIXELS)["inverse_depth"] / truth - 1).max()


@pytest.mark.parametrize(
    ("lens", "image", "depth", "shown"),
    [
        (LENS, None, True, True),
        (LENS, True, False, False),
        (TURNED, None, True, True),
        (TURNED, True, False, True),  # a stereo pair's depth, whatever it is called
        (LENS, True, None, True),
        (LENS, None, None, False),
    ],
)
def test_raw_and_rectified_in_any_mix(lens, image, depth, shown):
    main, partner = pictures(lens, image, depth, shown)
    truth = inverse_depths(lens, image, PIXELS)
    assert error(main, partner, truth) < 0.001
    half = cv2.resize(partner.pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    assert error(main, Picture(half, rectified=depth), truth) < 0.001
    # The player takes the nearest pixel, and half a pixel of this wall is up to 0.6%.
    played = PlainCalibrations().pictures(Frame(0, main, partner, Partner.DEPTH))
    assert error(*(dataclasses.replace(each, rectified=None) for each in played), truth) < 0.006


def test_the_player_moves_millimetres_as_it_does_metres():
    main, metres = pictures(TURNED, None, True, True)
    counts = dataclasses.replace(metres, pixels=np.rint(metres.pixels * 1000).astype(np.uint16))
    frames = (Frame(0, main, depth, Partner.DEPTH) for depth in (metres, counts))
    floats, integers = (PlainCalibrations().pictures(frame)[1].pixels for frame in frames)
    np.testing.assert_allclose(integers, np.nan_to_num(floats) * 1000, atol=1.1)


def test_a_given_rectification_holds_for_both():
    main, depth = pictures(LENS, None, True, False)
    truth = inverse_depths(LENS, False, PIXELS)
    assert error(main, depth, truth, "raw") < 0.001 < 0.01 < error(main, depth, truth)


def test_depth_is_in_the_place_of_the_left_infrared_camera_and_no_other():
    main, depth = pictures(LENS, True, True, True)
    depth = dataclasses.replace(depth, frame_id="front_depth_optical_frame")
    left = dataclasses.replace(main, frame_id="/front_infra1_optical_frame")
    assert error(left, depth, inverse_depths(LENS, True, PIXELS)) < 0.001
    for other in ("front_infra2", "front_right_ir", "front_color", "rear_infra1"):
        with pytest.raises(ValueError, match="is in the frame front_depth"):
            error(dataclasses.replace(main, frame_id=f"{other}_optical_frame"), depth, 1)
