"""ffd map and ffd localize."""

import dataclasses
import subprocess
import sys

import cv2
import numpy as np
import pytest

from ffd_ros.recordings.scene import camera_pose
from ffd_ros.recordings.trajectory_files import read_trajectory

from ..compare import texture
from ..sequences import write_calibration, write_folder


def off(poses, indices):
    truth = np.linalg.inv(camera_pose(0)) @ np.array([camera_pose(index) for index in indices])
    return np.abs(np.array(list(poses.values())) - truth).max()


@pytest.fixture
def place(ffd, scene, tmp_path):
    result = ffd("map", write_folder(tmp_path / "first", scene[:10]), "-o", "place.ffdmap")
    assert (result.code, "10 of 10 frames have a pose" in result.out) == (0, True)
    return tmp_path / "place.ffdmap"


def test_a_later_recording_extends_the_map_and_all_is_written(ffd, place, scene, tmp_path):
    outputs = "--trajectory", "t.txt", "--plot", "m.png", "--ply", "m.ply", "--colmap", "model"
    result = ffd("map", write_folder(tmp_path / "second", scene[12:]), "-o", place, *outputs)
    assert (result.code, "(0 new)" in result.out) == (0, False)
    assert off(read_trajectory("t.txt"), range(12, 24)) < 0.03
    assert cv2.imread("m.png").std() > 10
    assert (tmp_path / "m.ply").stat().st_size > 15_000
    assert (tmp_path / "model/sparse/0/points3D.txt").read_text().count("\n") > 500


def test_frames_far_apart_in_time_are_placed_each_on_its_own(ffd, place, scene, tmp_path):
    blank = dataclasses.replace(scene[0].main, pixels=0 * scene[0].main.pixels)
    frames = [scene[20], dataclasses.replace(scene[1], main=blank), scene[3], scene[12]]
    frames = [dataclasses.replace(f, stamp=n * 10**10, name=f"{n}") for n, f in enumerate(frames)]
    before = place.read_bytes()
    result = ffd(
        "localize", write_folder(tmp_path / "s", frames), "--map", place, "--plot", "p.png"
    )
    assert (result.code, "3 of 4 frames placed" in result.out) == (0, True)
    assert list(poses := read_trajectory("poses.txt")) == [0, 2 * 10**10, 3 * 10**10]
    assert off(poses, (20, 3, 12)) < 0.04
    assert place.read_bytes() == before


def test_one_image_needs_its_calibration_and_another_site_gets_no_line(ffd, place, scene, tmp_path):
    cv2.imwrite("here.png", scene[15].main.pixels)
    cv2.imwrite("there.png", texture(0, 480, 752))
    write_calibration(tmp_path / "lens.yaml", scene[0].main.calibration)
    result = ffd("localize", "here.png", "--map", place)
    assert (result.code, "--calibration" in result.err) == (2, True)
    assert not (tmp_path / "poses.txt").exists()
    assert ffd("localize", "here.png", "--map", place, "--calibration", "lens.yaml").code == 0
    assert off(read_trajectory("poses.txt"), [15]) < 0.04
    result = ffd("localize", "there.png", "--map", place, "--calibration", "lens.yaml")
    assert (result.code, "1 not placed: nothing in view" in result.out) == (1, True)
    assert not read_trajectory("poses.txt")


def test_no_output_replaces_the_map_and_no_map_another_file(ffd, place, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    before = place.read_bytes()
    for *arguments, words in (
        ("localize", "first", "--map", place, "-o", place, "it is an input"),
        ("map", "first", "-o", place, "--ply", place, "are both"),
        ("map", "first", "-o", "notes.txt", "notes.txt is not a map"),
        ("map", "first", "-o", "new.ffdmap", "--colmap", "first", "it holds"),
        ("map", "first", "-o", "new.ffdmap", "--colmap", "x", "--ply", "x/y/a.ply", "is inside"),
        ("map", "first", "-o", "x/new.ffdmap", "--colmap", "./x/", "--output x/new.ffdmap is in"),
        ("map", "first", "-o", "new.ffdmap", "--colmap", "x/model", "--ply", "x", "is inside"),
        ("map", "first", "-o", "new.ffdmap", "--trajectory", "notes.txt/t", "cannot write"),
        ("localize", "first", "--map", "new.ffdmap", "No such file"),
    ):
        result = ffd(*arguments)
        assert (result.code, words in result.err) == (2, True), arguments
    assert (place.read_bytes(), (tmp_path / "notes.txt").read_text()) == (before, "mine")
    assert not (tmp_path / "new.ffdmap").exists()
    assert not (tmp_path / "x").exists()


def test_without_scipy_all_else_loads_and_the_map_says_what_it_needs():
    program = """if True:
        import sys
        sys.modules["scipy"] = None
        from ffd_ros.cli.__main__ import main
        import ffd_ros.mapping.selection
        sys.argv = ["ffd", "map", "scene", "-o", "unused.ffdmap"]
        sys.exit(main())
    """
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, "maps need SciPy" in result.stderr) == (2, True), result.stderr
