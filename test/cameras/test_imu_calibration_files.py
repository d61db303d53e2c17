import dataclasses

import numpy as np
import pytest

from ffd_ros import ImuCalibration, load_imu_calibration
from ffd_ros.cameras.poses import make_pose
from ffd_ros.recordings import write_imu_calibration

from ..datasets import write_yaml

POSES = [make_pose(np.array([0.3, 0.2, -1.0]), np.array([x, 0.02, -0.05])) for x in (0.1, 0.2)]
NOISE = {
    "gyroscope_noise_density": 1.0,
    "accelerometer_noise_density": 2.0,
    "gyroscope_random_walk": 3.0,
    "accelerometer_random_walk": 4.0,
}


@pytest.mark.parametrize(
    ("chain", "key", "imu", "noise"),
    [
        ("camchain-imucam-run.yaml", "T_cam_imu", "imu-run.yaml", {"imu0": NOISE}),
        ("imu_run-camchain-imucam.yaml", "T_cam_imu", "imu_run-imu.yaml", NOISE),
        ("kalibr_imucam_chain.yaml", "T_imu_cam", "kalibr_imu_chain.yaml", {"imu0": NOISE}),
        ("camchain.yaml", "T_cam_imu", "imu_config.yaml", NOISE),
    ],
)
def test_either_of_two_files_gives_both(tmp_path, chain, key, imu, noise):
    poses = POSES if key == "T_imu_cam" else np.linalg.inv(POSES)
    cameras = {f"cam{i}": {key: poses[i].tolist(), "timeshift_cam_imu": i / 8} for i in (0, 1)}
    for path in (write_yaml(tmp_path / chain, cameras), write_yaml(tmp_path / imu, noise)):
        found = load_imu_calibration(path, camera=1)
        np.testing.assert_allclose(found.pose, POSES[1], atol=1e-12)
        assert dataclasses.astuple(found)[1:] == (0.125, 1, 2, 3, 4)
    with pytest.raises(ValueError, match="no camera 2"):
        load_imu_calibration(tmp_path / chain, camera=2)


def test_what_is_written_is_read_again(tmp_path):
    written = ImuCalibration(POSES[0], -1e-5, 1e-6, 2e-3, 3e-7, 0)
    write_imu_calibration(tmp_path / "a.yaml", written)
    found = load_imu_calibration(tmp_path / "a.yaml")
    np.testing.assert_allclose(found.pose, written.pose, atol=1e-12)
    assert dataclasses.astuple(found)[1:] == dataclasses.astuple(written)[1:]


PLAIN = {"T_imu_cam": POSES[0].tolist()}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (NOISE, "no mounting"),
        ({"sensor_type": "imu", "T_BS": np.eye(4).tolist()}, "no mounting"),
        ({"T_imu_cam": np.zeros((4, 4)).tolist()}, "all zeros"),
        ({"T_imu_cam": np.diag([1, 1, -1, 1]).tolist()}, "no rotation"),
        ({"T_imu_cam": POSES[0].T.tolist()}, "last row"),
        (PLAIN | {"T_cam_imu": POSES[0].tolist()}, "not the inverse"),
        (PLAIN | {"timeshift_cam_imu": "5 ms"}, "one finite number"),
        (PLAIN | {"timeshift_cam_imo": 0.1}, "is it timeshift_cam_imu"),
        (PLAIN | {"gyroscope_noise_densty": 0.1}, "is it gyroscope_noise_density"),
        (PLAIN | {"gyroscope_random_walk": -1}, "0 or more"),
        ({"cam0": PLAIN, "timeshift_cam_imu": 0.1}, "put it under its camera"),
        ({"cam0": PLAIN, "imu0": NOISE | {"timeshift_cam_imu": 0.1}}, "put it under its camera"),
        ({"cam0": PLAIN | NOISE}, "put it under imu0"),
        (PLAIN | NOISE | {"imu0": {"rostopic": "/imu"}}, "put it under imu0"),
        ({"T_imu_cam": make_pose(np.zeros(3), np.array([20, 5, 0])).tolist()}, "millimetres"),
    ],
)
def test_faults_are_named(tmp_path, content, words):
    with pytest.raises(ValueError, match=f"a.yaml: .*{words}"):
        load_imu_calibration(write_yaml(tmp_path / "a.yaml", content))


def test_real_files(data):
    euroc = data / "datasets/euroc_mh01"
    for camera in (0, 1):
        own = load_imu_calibration(euroc, camera)
        theirs = load_imu_calibration(data / "calibrations/kalibr_euroc_openvins.yaml", camera)
        np.testing.assert_allclose(own.pose, theirs.pose, atol=1e-9)
        assert own == load_imu_calibration(euroc / f"mav0/cam{camera}/sensor.yaml")
        assert (own.gyro_noise, own.accel_walk) == (1.6968e-4, 3e-3)
    d455 = load_imu_calibration(data / "calibrations/kalibr_imucam_d455.yaml")
    assert (d455.time_offset, d455.pose[0, 3]) == pytest.approx((0.002524, 0.0276), abs=1e-4)
