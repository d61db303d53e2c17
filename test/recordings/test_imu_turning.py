"""The mounting of a camera that was calibrated raw, and whose images are rectified."""

import dataclasses

import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.calibration.inertial import read_imu_facts
from ffd_ros.recordings import write_imu_calibration
from ffd_ros.recordings.imu.turning import MountingTurn
from ffd_ros.recordings.scene import mounting, raw_calibration
from ffd_ros.recordings.scene.imu import IMU_FROM_RIG

from ..imus import frames_of, ramp, table_lines, turned, write_camchain, write_table
from ..sequences import write_folder

RAW = IMU_FROM_RIG @ mounting(raw_calibration(0.0))


@pytest.mark.parametrize(
    ("pair", "named", "rectification", "expected"),
    [
        (True, None, "auto", IMU_FROM_RIG),
        (True, True, "raw", RAW),
        (False, True, "auto", IMU_FROM_RIG),
        (False, None, "auto", RAW),
        (False, None, "rectified", IMU_FROM_RIG),
    ],
)
def test_rectified_pictures_turn_it(scene, pair, named, rectification, expected):
    frame = turned(scene[0], named)
    frame = frame if pair else dataclasses.replace(frame, partner=None, partner_kind=None)
    found = MountingTurn().apply(ImuCalibration(RAW), frame, rectification)
    np.testing.assert_allclose(found.pose, expected, atol=1e-12)


def test_a_raw_pair_does_not_whatever_its_name():
    (frame,) = frames_of("scene:raw", 1)
    frame = dataclasses.replace(frame, main=dataclasses.replace(frame.main, rectified=True))
    assert MountingTurn().apply(ImuCalibration(RAW), frame, "auto") == ImuCalibration(RAW)


def test_only_a_file_of_a_raw_camera_is_turned(scene, tmp_path):
    folder = write_folder(tmp_path / "run", [turned(scene[0])])
    write_table(folder / "imu.csv", table_lines(ramp()))

    def pose(**options):
        return frames_of(folder, **options)[0].imu.calibration.pose

    write_camchain(folder / "imu.yaml", (RAW, "/left/image_raw"))
    np.testing.assert_allclose(pose(), IMU_FROM_RIG, atol=1e-9)
    np.testing.assert_allclose(pose(rectification="raw"), RAW, atol=1e-9)
    write_camchain(folder / "imu.yaml", (IMU_FROM_RIG, "/left/image_rect"))
    np.testing.assert_allclose(pose(), IMU_FROM_RIG, atol=1e-9)
    write_imu_calibration(folder / "imu.yaml", ImuCalibration(IMU_FROM_RIG))
    np.testing.assert_allclose(pose(), IMU_FROM_RIG, atol=1e-9)


@pytest.mark.parametrize(
    ("topic", "camera", "raw"), [("/b/image", 1, False), ("/b/image_rect", 1, True), ("c", 0, True)]
)
def test_a_topic_finds_its_camera_and_tells_if_it_was_calibrated_itself(
    tmp_path, topic, camera, raw
):
    cameras = (np.eye(4), "/a/image"), (RAW, "/b/image")
    facts = read_imu_facts(write_camchain(tmp_path / "chain.yaml", *cameras), topic=topic)
    assert (np.allclose(facts.camera, cameras[camera][0]), facts.raw) == (True, raw)
