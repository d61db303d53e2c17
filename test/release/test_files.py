"""What a release wrote still opens, and today's files have its form."""

import re
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from ffd_ros import KEYPOINT_DTYPE, Map, describe, load_calibration
from ffd_ros.recordings import open_source
from ffd_ros.recordings.trajectory_files import read_trajectory

from .interface import SEQUENCE, written

IMAGE = SEQUENCE / "images/0.png"
#: How the keypoint files of each name were described.
DESCRIPTORS = {
    "keypoints": ["orb"],
    "keypoints_ffd": ["ffd"],
    "keypoints_ffd_upright": ["ffd", "--upright"],
}


def write_again(ffd, stored):
    flags = "--max-keypoints", 20, "--descriptor", *DESCRIPTORS[stored.stem]
    assert ffd("detect", IMAGE, "-o", stored.name, *flags).code == 0
    return Path(stored.name)


def assert_still_match(old, new, kind):
    """`ffd`'s bits are fixed, but for one that another processor rounds the other way."""
    bits = np.unpackbits(old.astype(np.uint8) ^ new.astype(np.uint8), 1).sum(axis=1)
    assert bits.sum() <= 4 if kind == "ffd" else np.median(bits) < 32


@pytest.mark.parametrize("stored", written("keypoints*.npz"))
def test_npz(ffd, stored):
    with np.load(stored) as old, np.load(write_again(ffd, stored)) as new:
        assert {name: (new[name].dtype, new[name].shape) for name in new} == {
            name: (old[name].dtype, old[name].shape) for name in old
        }
        assert (old["version"], new["version"]) == (1, 1)
        assert new["image_size"].tolist() == old["image_size"].tolist()
        for name in KEYPOINT_DTYPE.names:
            np.testing.assert_allclose(new["keypoints"][name], old["keypoints"][name], atol=2e-3)
        descriptors = (file["keypoints"]["descriptor"] for file in (old, new))
        assert_still_match(*descriptors, DESCRIPTORS[stored.stem][0])


@pytest.mark.parametrize("stored", written("keypoints_ffd*.npz"))
def test_stored_keypoints_get_their_ffd_bits_again(stored):
    with np.load(stored) as file:
        old = file["keypoints"]
    new = describe(cv2.imread(str(IMAGE)), old, "ffd", upright="upright" in stored.stem)
    assert_still_match(old["descriptor"], new["descriptor"], "ffd")


@pytest.mark.parametrize("stored", written("keypoints*.csv") + written("keypoints*.txt"))
def test_text(ffd, stored):
    files, header = (stored, write_again(ffd, stored)), 1 if stored.suffix == ".csv" else 2
    old, new = (file.read_text().splitlines()[:header] for file in files)
    assert new == old
    old, new = (np.loadtxt(file, delimiter=",", skiprows=header) for file in files)
    assert new.shape == old.shape
    np.testing.assert_allclose(new[:, :4], old[:, :4], atol=2e-3)
    if stored.suffix == ".csv":
        assert_still_match(old[:, -32:], new[:, -32:], DESCRIPTORS[stored.stem][0])


@pytest.mark.parametrize("stored", written("trajectory.txt"))
def test_sequence_folder_and_trajectory(ffd, stored):
    assert "end-point drift" in ffd("odometry", SEQUENCE).out
    result = ffd("odometry", SEQUENCE, "--ground-truth", stored)
    assert (result.code, "end-point drift" in result.out) == (0, True)
    old, new = read_trajectory(stored), read_trajectory("trajectory.txt")
    assert list(new) == list(old) == [0, 100_000_000, 200_000_000]
    np.testing.assert_allclose(list(new.values()), list(old.values()), atol=0.03)
    for file in (stored, Path("trajectory.txt")):
        assert re.fullmatch(r"(\d+\.\d{9}( -?\d+\.\d{9}){7}\n)+", file.read_text())


@pytest.mark.parametrize("stored", written("imu_sequence"))
def test_a_folder_with_an_imu(ffd, stored):
    readings = [frame.imu for frame in open_source(str(stored), imu=True).frames(pytest.fail)]
    samples = np.concatenate([each.samples for each in readings]).view(float).reshape(-1, 7)
    table = np.loadtxt(stored / "imu.csv", delimiter=",") * [1e-9, 1, 1, 1, 1, 1, 1]
    np.testing.assert_allclose(samples, table[: len(samples)], atol=1e-9)
    assert samples[-1, 0] >= 0.7
    stated = yaml.safe_load((stored / "imu.yaml").read_text())
    calibration = readings[0].calibration
    np.testing.assert_allclose(np.linalg.inv(calibration.pose), stated["cam0"]["T_cam_imu"])
    assert calibration.gyro_noise == stated["imu0"]["gyroscope_noise_density"]
    result = ffd("odometry", stored)
    assert (result.code, "and an IMU" in result.err) == (0, True)
    old, new = read_trajectory(stored / "poses.txt"), read_trajectory("trajectory.txt")
    np.testing.assert_allclose(list(new.values()), list(old.values()), atol=0.03)


@pytest.mark.parametrize("stored", written("place.ffdmap"))
def test_a_map_places_its_own_recording_unchanged_and_can_be_extended(ffd, stored):
    folder, own = stored.parent / "imu_sequence", Path(shutil.copyfile(stored, "place.ffdmap"))
    old = read_trajectory(folder / "poses.txt")
    assert ffd("localize", folder, "--map", own).code == 0
    new = read_trajectory("poses.txt")
    np.testing.assert_allclose(list(new.values()), list(old.values()), atol=0.03)
    assert own.read_bytes() == stored.read_bytes()
    assert ffd("map", folder, "-o", own).code == 0
    with Map(own) as place:
        for stamp, pose in place.keyframes()[:2]:
            np.testing.assert_allclose(pose, old[stamp], atol=0.01)
        assert len(place.landmarks()) > 300


def test_a_calibration_that_names_no_model_and_repeats_a_key(tmp_path, caplog):
    lens = "image_width: 9\nimage_height: 9\ncamera_matrix: [5, 0, 4, 0, 5, 4, 0, 0, 1]\n"
    (tmp_path / "camera.yaml").write_text(2 * lens + "distortion_coefficients: [-0.2, 0.1, 0, 0]")
    calibration = load_calibration(tmp_path / "camera.yaml")
    assert (calibration.distortion_model, calibration.d) == ("plumb_bob", (-0.2, 0.1, 0, 0))
    assert "add distortion_model" in caplog.text
