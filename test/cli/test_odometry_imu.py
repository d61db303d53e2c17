import dataclasses
import shutil
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.odometry.results import OdometryResult
from ffd_ros.recordings import write_imu_calibration
from ffd_ros.recordings.scene import camera_path

from ..imus import frames_of, ramp, samples_in, table_lines, write_table
from ..sequences import write_calibration, write_folder


@pytest.fixture
def pair(scene, tmp_path):
    folder = write_folder(tmp_path / "run", scene[:6])
    write_table(folder / "imu.csv", table_lines(ramp()))
    write_imu_calibration(folder / "imu.yaml", ImuCalibration(np.eye(4)))
    return folder


@pytest.fixture
def single(pair):
    shutil.rmtree(pair / "images_right")
    return pair


@pytest.fixture
def estimator(monkeypatch):
    """Stands in for the front end, with poses for the frames in `posed`."""

    def process(frame, *_):
        stand_in.readings.append(frame.imu)
        estimate = SimpleNamespace(pose=np.eye(4)) if frame.index in stand_in.posed else None
        return OdometryResult(
            tracks=np.empty(0),
            landmarks=np.empty(0),
            estimate=estimate,
            summary=f"waiting for motion, {frame.index}",
            left_out=np.empty(0),
            camera=None,
        )

    stand_in = SimpleNamespace(process=process, readings=[], posed=range(6))
    monkeypatch.setattr(FrontEnd, "prepared", lambda *sensors, **_: stand_in)
    return stand_in


def test_an_imu_is_used_unless_it_is_left_out(ffd, pair, estimator, tmp_path):
    (tmp_path / "noise.yaml").write_text("gyroscope_noise_density: 0.5")
    assert ffd("odometry", pair, "--imu-calibration", "noise.yaml").code == 0
    assert estimator.readings[0].calibration.gyro_noise == 0.5
    assert (ffd("odometry", pair, "--no-imu").code, estimator.readings[-1]) == (0, None)
    for output in ("noise.yaml", pair / "imu.csv"):
        result = ffd("odometry", pair, "--imu-calibration", "noise.yaml", "-o", output)
        assert (result.code, "it is an input" in result.err) == (2, True)


def test_one_camera_and_an_imu_give_a_path_in_metres(ffd, tmp_path):
    frames, folder = frames_of("scene:mono", 70), tmp_path / "run"
    (folder / "images").mkdir(parents=True)
    for frame in frames:
        cv2.imwrite(str(folder / "images" / f"{frame.name}.bmp"), frame.main.pixels)
    (folder / "times.txt").write_text("".join(f"{frame.stamp / 1e9:.3f}\n" for frame in frames))
    write_calibration(folder / "camera.yaml", frames[0].main.calibration)
    write_table(folder / "imu.csv", table_lines(samples_in(frames).view(float).reshape(-1, 7)))
    write_imu_calibration(folder / "imu.yaml", frames[0].imu.calibration)

    result = ffd("odometry", folder, "-o", "path.txt")
    assert (result.code, "one camera, and an IMU" in result.err) == (0, True)
    rows = np.loadtxt(tmp_path / "path.txt")
    assert (len(rows) > 15, rows[-1, 0]) == (True, pytest.approx(3.45))
    way = (np.linalg.inv(camera_path(rows[0, 0])) @ camera_path(rows[-1, 0]))[:3, 3]
    assert np.linalg.norm(rows[-1, 1:4] - way) < 0.15 * np.linalg.norm(way)


@pytest.mark.parametrize(
    ("posed", "code", "words"),
    [
        ([3, 4, 5], 0, "3 poses for 6 frames"),
        ([2, 3, 5], 1, "tracking lost at frame 000004.png"),
        ([], 2, "no motion could be estimated: waiting for motion, 5"),
    ],
)
def test_one_camera_may_wait_for_its_first_pose(ffd, single, estimator, posed, code, words):
    estimator.posed = posed
    result = ffd("odometry", single)
    assert (result.code, words in result.out + result.err) == (code, True)
    assert result.err.count("ffd: waiting for motion") == 1


@pytest.mark.parametrize(
    ("missing", "flags", "words"),
    [
        ("imu.csv", [], "no right camera and no depth, and no IMU"),
        ("imu.yaml", [], "no file states its mounting"),
        ("camera.yaml", [], "the camera has no calibration"),
        ("camera_right.yaml", ["--no-imu"], "--no-imu leaves any IMU out"),
        ("camera_right.yaml", ["--no-imu", "--imu-topic", "a"], "no use for --imu-topic"),
        ("camera_right.yaml", ["--imu-calibration", "absent"], "absent does not exist"),
    ],
)
def test_what_one_camera_lacks_is_named(ffd, single, estimator, missing, flags, words):
    (single / missing).unlink()
    result = ffd("odometry", single, *flags)
    assert (result.code, words in result.err, estimator.readings) == (2, True, [])


def test_one_camera_does_not_wait_with_a_calibration_of_another_size(ffd, single, estimator, scene):
    lens = dataclasses.replace(scene[0].main.calibration, width=640)
    write_calibration(single / "camera.yaml", lens)
    result = ffd("odometry", single)
    assert (result.code, "640x480" in result.err, estimator.readings) == (2, True, [])
