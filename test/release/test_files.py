"""What a release wrote still opens, and today's files have its form."""

import re
from pathlib import Path

import numpy as np
import pytest

from ffd_ros import KEYPOINT_DTYPE, load_calibration
from ffd_ros.recordings.trajectory_files import read_trajectory

from .interface import RELEASED

IMAGE = RELEASED / "sequence/images/0.png"
FLAGS = "--max-keypoints", 20, "--descriptor", "orb"


def test_npz(ffd):
    assert ffd("detect", IMAGE, "-o", "today.npz", *FLAGS).code == 0
    with np.load(RELEASED / "keypoints.npz") as old, np.load("today.npz") as new:
        assert {name: (new[name].dtype, new[name].shape) for name in new} == {
            name: (old[name].dtype, old[name].shape) for name in old
        }
        assert (old["version"], new["version"]) == (1, 1)
        assert new["image_size"].tolist() == old["image_size"].tolist()
        for name in KEYPOINT_DTYPE.names:
            np.testing.assert_allclose(new["keypoints"][name], old["keypoints"][name], atol=2e-3)
        # Stored descriptors still find today's.
        bits = np.unpackbits(new["keypoints"]["descriptor"] ^ old["keypoints"]["descriptor"], 1)
        assert np.median(bits.sum(axis=1)) < 32


@pytest.mark.parametrize(("name", "header"), [("keypoints.csv", 1), ("keypoints.txt", 2)])
def test_text(ffd, name, header):
    assert ffd("detect", IMAGE, "-o", name, *FLAGS).code == 0
    files = RELEASED / name, Path(name)
    old, new = (file.read_text().splitlines()[:header] for file in files)
    assert new == old
    old, new = (np.loadtxt(file, delimiter=",", skiprows=header) for file in files)
    assert new.shape == old.shape
    np.testing.assert_allclose(new[:, :4], old[:, :4], atol=2e-3)


def test_sequence_folder_and_trajectory(ffd):
    stored = RELEASED / "trajectory.txt"
    assert "end-point drift" in ffd("odometry", RELEASED / "sequence").out
    result = ffd("odometry", RELEASED / "sequence", "--ground-truth", stored)
    assert (result.code, "end-point drift" in result.out) == (0, True)
    old, new = read_trajectory(stored), read_trajectory("trajectory.txt")
    assert list(new) == list(old) == [0, 100_000_000, 200_000_000]
    np.testing.assert_allclose(list(new.values()), list(old.values()), atol=0.03)
    for file in (stored, Path("trajectory.txt")):
        assert re.fullmatch(r"(\d+\.\d{9}( -?\d+\.\d{9}){7}\n)+", file.read_text())


def test_a_calibration_that_names_no_model_and_repeats_a_key(tmp_path, caplog):
    lens = "image_width: 9\nimage_height: 9\ncamera_matrix: [5, 0, 4, 0, 5, 4, 0, 0, 1]\n"
    (tmp_path / "camera.yaml").write_text(2 * lens + "distortion_coefficients: [-0.2, 0.1, 0, 0]")
    calibration = load_calibration(tmp_path / "camera.yaml")
    assert (calibration.distortion_model, calibration.d) == ("plumb_bob", (-0.2, 0.1, 0, 0))
    assert "add distortion_model" in caplog.text
