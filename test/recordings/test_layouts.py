import re
import shutil

import cv2
import numpy as np
import pytest

from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.poses import make_pose
from ffd_ros.recordings import open_source
from ffd_ros.recordings.drift import aligned_error, drift
from ffd_ros.recordings.scene import BASELINE, raw_calibration

from .. import datasets
from ..datasets import DEPTH_DELAY, camchain, rendered, true_poses, write_layout, write_yaml
from ..sequences import START, write_calibration, write_folder


def read(folder, **options):
    source = open_source(str(folder), **options)
    return source, list(source.frames(pytest.fail))


def baseline(frame):
    return -frame.partner.calibration.p[3] / frame.partner.calibration.p[0]


def assert_truth(source, expected):
    """`drift` starts both at one pose, so it shows a wrong mounting as well as a wrong path."""
    error, length = drift(expected, source.ground_truth())
    assert error < 1e-4 < 0.2 < length


@pytest.mark.parametrize("first", [0, 2], ids=["grey", "colour"])
def test_kitti(tmp_path, first):
    originals = rendered("scene")
    source, frames = read(datasets.write_kitti(tmp_path, originals, first))
    assert [frame.stamp for frame in frames] == [frame.stamp for frame in originals]
    assert frames[0].main.calibration == originals[0].main.calibration
    assert (frames[0].main.rectified, baseline(frames[0])) == (True, pytest.approx(BASELINE))
    expected = list(true_poses(originals).values())
    np.testing.assert_allclose(list(source.ground_truth().values()), expected, atol=1e-9)


def test_a_part_of_kitti_keeps_its_own_times_and_poses(tmp_path):
    folder, originals = write_layout(tmp_path, "kitti")
    for path in folder.glob("image_?/00000[01].png"):
        path.unlink()
    source, frames = read(folder, calibration=str(folder / "calib.txt"))
    assert [frame.stamp for frame in frames] == [frame.stamp for frame in originals[2:]]
    assert_truth(source, true_poses(originals, 0))


@pytest.mark.parametrize("inside", ["", "mav0"])
def test_euroc(tmp_path, monkeypatch, inside):
    folder, originals = write_layout(tmp_path, "euroc")
    monkeypatch.chdir(folder / inside)
    source, frames = read(".")
    assert [frame.stamp - START for frame in frames] == [frame.stamp for frame in originals]
    assert (frames[0].main.rectified, baseline(frames[0])) == (False, pytest.approx(BASELINE))
    assert frames[0].partner.calibration.d == originals[0].partner.calibration.d
    assert_truth(source, true_poses(originals))


def test_one_camera_of_euroc_and_a_missing_right_frame(tmp_path):
    folder, originals = write_layout(tmp_path, "euroc")
    index = folder / "mav0/cam1/data.csv"
    index.write_text("".join(np.delete(index.read_text().splitlines(True), 2)))
    assert [bool(frame.partner) for frame in read(folder)[1]] == [1, 0, 1, 1, 1, 1]
    source, frames = read(index.parent)
    assert (source.partner_kind, len(frames)) == (None, 5)
    assert frames[0].main.calibration.k == originals[0].partner.calibration.k


def test_tum_vi(tmp_path):
    originals = rendered("scene:raw")
    folder = datasets.write_euroc(tmp_path, originals, truth="mocap0")
    for path in folder.glob("mav0/*/sensor.yaml"):
        path.unlink()
    lenses = raw_calibration(0), raw_calibration(BASELINE)
    write_yaml(folder / "dso/camchain.yaml", camchain(*lenses, model="equidistant"))
    for name in (folder, folder / "mav0"):
        source, frames = read(name)
        assert frames[0].partner.calibration.distortion_model == "equidistant"
        assert_truth(source, true_poses(originals))


def test_tum(tmp_path):
    folder, originals = write_layout(tmp_path, "tum")
    source, frames = read(folder)
    for frame, original in zip(frames, originals, strict=True):
        assert (frame.stamp - START, frame.partner.delay) == (original.stamp, DEPTH_DELAY)
        millimetres = original.partner.pixels
        expected = np.where(millimetres, millimetres / 1000, np.nan)
        np.testing.assert_allclose(frame.partner.pixels, expected, rtol=1e-6)
    assert (source.partner_kind, frames[0].partner.pixels.dtype) == (Partner.DEPTH, np.float32)
    assert frames[0].partner.calibration == originals[0].main.calibration
    assert_truth(source, true_poses(originals))
    assert read(folder, stereo=False)[1][0].partner is None


def test_a_picture_in_place_of_depth_is_reported(tmp_path):
    folder, _ = write_layout(tmp_path, "tum")
    cv2.imwrite(str(min(folder.glob("depth/*"))), np.ones((480, 752), np.uint8))
    problems = []
    assert next(open_source(str(folder)).frames(problems.append)).partner is None
    assert "is no depth image" in problems[0]


@pytest.mark.parametrize("layout", datasets.LAYOUTS)
def test_damaged_times_and_calibration_stop_only_a_job_that_needs_them(tmp_path, layout):
    folder, originals = write_layout(tmp_path, layout)
    for patterns, needed in (
        (("times.txt", "rgb.txt", "mav0/cam0/data.csv"), "need_times"),
        (("calib.txt", "camera.yaml", "mav0/cam0/sensor.yaml"), "need_calibration"),
    ):
        (path,) = (folder / name for name in patterns if (folder / name).exists())
        text = path.read_text()
        path.write_text("{ damaged")
        with pytest.raises(ValueError, match=path.name):
            read(folder)
        source, frames = read(folder, stereo=False, **{needed: False})
        assert (len(frames), path.name in source.warnings[0]) == (len(originals), True)
        path.write_text(text)


def test_given_calibrations_replace_damaged_ones(tmp_path):
    folder = write_folder(tmp_path / "run", rendered("scene:raw")[:1])
    lenses = raw_calibration(0), raw_calibration(BASELINE)
    both = str(write_yaml(tmp_path / "chain.yaml", camchain(*lenses)))
    (folder / "camera.yaml").write_text("{ damaged")
    write_calibration(tmp_path / "left.yaml", lenses[0])
    frame = read(folder, calibration=str(tmp_path / "left.yaml"))[1][0]
    assert baseline(frame) == BASELINE
    (folder / "camera_right.yaml").write_text("{ damaged")
    for options in ({"calibration": both}, {"calibration": both, "right_calibration": both}):
        source, (frame,) = read(folder, **options)
        assert (source.warnings, baseline(frame)) == ((), pytest.approx(BASELINE))
    shutil.copy(both, folder / "camera.yaml")
    (folder / "camera_right.yaml").unlink()
    assert baseline(read(folder)[1][0]) == pytest.approx(BASELINE)


def test_a_calibration_without_a_size_must_suit_the_images(tmp_path):
    folder, _ = write_layout(tmp_path, "kitti")
    for path in folder.glob("image_?/*"):
        cv2.imwrite(str(path), cv2.imread(str(path))[::2, ::2])
    with pytest.raises(ValueError, match="far from the middle of these 376x240 images"):
        read(folder)


@pytest.mark.parametrize(
    ("meant", "name"),
    [("times.txt", "Times.TXT"), ("times.txt", "times.txt.txt"), ("camera.yaml", "camera.yml")],
)
def test_a_file_that_is_nearly_named_right_is_not_ignored_in_silence(tmp_path, meant, name):
    folder = write_folder(tmp_path, rendered("scene"))
    shutil.copy(folder / meant, folder / name)
    assert not open_source(str(folder)).warnings
    (folder / meant).unlink()
    (warning,) = open_source(str(folder)).warnings
    assert warning == f"{folder / name} is not read, unless it is renamed to {meant}"


def test_a_calibration_that_is_given_may_have_any_name(tmp_path, monkeypatch):
    folder = write_folder(tmp_path, rendered("scene"))
    (folder / "camera.yaml").rename(folder / "camera.yml")
    monkeypatch.chdir(folder)
    assert not open_source(str(folder), calibration="camera.yml").warnings


def test_a_folder_that_is_not_understood(tmp_path):
    write_layout(tmp_path, "kitti")
    with pytest.raises(ValueError, match=r"(?s)KITTI.*EuRoC.*TUM.*Name one of.*sequences/07"):
        read(tmp_path / "kitti")


def test_ground_truth_that_cannot_be_placed(tmp_path):
    kitti, euroc = (write_layout(tmp_path, layout)[0] for layout in ("kitti", "euroc"))
    (body,) = euroc.glob("mav0/state*/data.csv")
    with pytest.raises(ValueError, match="poses of the body"):
        read(kitti)[0].truth_reader.read(body)
    poses = tmp_path / "kitti/poses/07.txt"
    poses.write_text("".join(poses.read_text().splitlines(True)[1:]))
    with pytest.raises(ValueError, match="5 poses for 6 images"):
        read(kitti)[0].ground_truth()


def test_aligned_error_is_what_no_rigid_motion_removes():
    corners = np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]]) * [3.0, 2, 0]
    truth = {10**9 * i: make_pose(np.zeros(3), corner) for i, corner in enumerate(corners)}
    world = make_pose(np.array([0.3, 2, -1]), np.array([5, 6, 7]))
    estimate = {}
    for index, (stamp, pose) in enumerate(truth.items()):
        wobble = make_pose(np.array([0.1, 0, 0]), np.array([0, 0, 0.05 * (-1) ** index]))
        estimate[stamp] = world @ pose @ wobble
    assert aligned_error(estimate, truth) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("name", "count", "metres"),
    [("kitti_0001", 108, 0.537), ("euroc_mh01", 80, 0.110), ("tum_fr1_xyz", 100, None)],
)
def test_real_data_sets(data, name, count, metres):
    source = open_source(str(data / "datasets" / name))
    frame = next(source.frames(pytest.fail))
    assert source.count == count
    assert metres is None or baseline(frame) == pytest.approx(metres, abs=1e-3)
    assert min(source.ground_truth()) <= frame.stamp


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: ("sep=;\n" + text.replace(",", ";") + "\n;;\n").encode("utf-8-sig"),
        lambda text: text.replace(",", ", ").removeprefix("#").encode(),
        lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
    ],
    ids=["utf16", "semicolons", "plain heading", "quotes"],
)
def test_euroc_as_other_programs_save_it(tmp_path, save):
    folder, originals = write_layout(tmp_path, "euroc")
    for path in folder.rglob("data.csv"):
        path.write_bytes(save(path.read_text()))
    source, frames = read(folder)
    assert [bool(frame.partner) for frame in frames] == [True] * len(originals)
    assert_truth(source, true_poses(originals))


@pytest.mark.parametrize("stamp", ["1.7E+18", "#N/A", "", "1700000000.05"])
def test_a_stamp_that_a_spreadsheet_has_ruined(tmp_path, stamp):
    index = write_layout(tmp_path, "euroc")[0] / "mav0/cam0/data.csv"
    index.write_text(index.read_text().replace(f"{START},", f"{stamp},"))
    with pytest.raises(ValueError, match=r"data\.csv, line 2: .* whole nanoseconds"):
        read(index.parent)
