"""Files that are huge, oddly named or on a full disk."""

import contextlib
import os
import resource
import struct
import subprocess
import sys
import tracemalloc
import zlib
from pathlib import Path

import cv2
import numpy as np
import pytest

from ffd_ros import load_calibration, load_imu_calibration
from ffd_ros.files import read_text, read_yaml, replacing, user_path
from ffd_ros.images.files import read_image
from ffd_ros.images.masks import MaskFile
from ffd_ros.recordings import open_source
from ffd_ros.recordings.imu.table import read_imu_table

from ..compare import texture
from ..sequences import write_folder

PNG = cv2.imencode(".png", texture(0))[1].tobytes()
READERS = [read_image, MaskFile, read_imu_table, read_text, read_yaml, load_calibration]


def sparse(path, start, size):
    path.write_bytes(start)
    os.truncate(path, size)
    return path


@contextlib.contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("read", [*READERS, load_imu_calibration])
@pytest.mark.parametrize(("start", "size"), [(PNG, 8 << 30), (b"0,1\n", 1 << 30)], ids=["8", "1"])
def test_a_huge_file_is_refused_at_once_by_name(tmp_path, read, start, size):
    path = sparse(tmp_path / "huge", start, size)
    with little_memory(), pytest.raises(ValueError, match="huge"):
        read(path)


@pytest.mark.parametrize("read", READERS)
def test_so_is_a_stream_without_end(read):
    with little_memory(), pytest.raises(ValueError, match="/dev/zero"):
        read(Path("/dev/zero"))


def test_a_huge_picture_is_not_played_as_a_video(tmp_path):
    with pytest.raises(ValueError, match=r"a\.dat: its 8192 MB are over"):
        open_source(str(sparse(tmp_path / "a.dat", PNG, 8 << 30)))


def test_a_ros1_bags_header_is_not_read_at_any_length(tmp_path):
    pytest.importorskip("rosbags")
    path = sparse(tmp_path / "a.bag", b"#ROSBAG V2.0\n\xff\xff\xff\xff", 8 << 30)
    with pytest.raises(ValueError, match=r"a\.bag: a record states a size of 4095 MB"):
        open_source(str(path))


def test_a_large_files_header_decides(tmp_path):
    np.testing.assert_array_equal(read_image(sparse(tmp_path / "a.png", PNG, 40 << 20)), texture(0))
    wide = bytearray(PNG)
    wide[16:24] = struct.pack(">II", 30_000, 30_000)
    wide[29:33] = struct.pack(">I", zlib.crc32(wide[12:29]))
    with little_memory(), pytest.raises(ValueError, match=r"a\.png: .* 100 megapixels"):
        read_image(sparse(tmp_path / "a.png", wide, 1 << 30))


@pytest.mark.parametrize("name", ["~copy.png", "./~copy.png", "~root/a.png"])
def test_a_name_may_start_with_a_tilde(ffd, name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(PNG)
    assert ffd("detect", name, "--mask", name, "-o", "~out.csv").code == 0
    assert ffd("match", name, name, "-o", "~out.jpg").code == 0
    assert {"~out.csv", "~out.jpg"} <= set(os.listdir())
    assert "it is an input" in ffd("match", name, name, "-o", name).err
    assert "~absent.png does not exist" in ffd("detect", "~absent.png").err


def test_a_tilde_alone_is_still_the_home(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert user_path("~/a.png") == tmp_path / "a.png"


def test_a_failed_write_names_the_file_and_keeps_the_old_one(tmp_path):
    (path := tmp_path / "poses.txt").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
    try:
        failure = pytest.raises(OSError, match=r"cannot write .*poses\.txt: File too large")
        with failure, replacing(tmp_path / "other.txt"), replacing(path) as temporary:
            temporary.write_text("new" * 10)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize(
    "words",
    [
        "detect a.png -o full.npz",
        "detect a.png -o full.csv",
        "match a.png a.png -o full.jpg",
        "odometry run -o full.txt",
        "odometry run --plot full.png",
        "map run -o a.ffdmap --trajectory full.txt",
        "map run -o a.ffdmap --ply full.ply",
    ],
)
def test_every_output_is_named_on_a_full_disk(ffd, scene, tmp_path, words):
    name = words.split()[-1]
    Path("a.png").write_bytes(PNG)
    Path(name).symlink_to("/dev/full")
    if "run" in words:
        write_folder(tmp_path / "run", scene[:3])
    result = ffd(*words.split())
    assert (result.code, f"cannot write {name}: No space left" in result.err) == (2, True)


def test_so_is_the_standard_output(tmp_path):
    (tmp_path / "a.png").write_bytes(PNG)
    command = [sys.executable, "-m", "ffd_ros.cli", "detect", tmp_path / "a.png"]
    with Path("/dev/full").open("w") as full:
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 2
    assert result.stderr.endswith("cannot write the standard output: No space left on device\n")


@pytest.mark.parametrize(
    ("kind", "descriptor", "words"),
    [
        ("colmap", "ffd", "holds RootSIFT"),
        ("authors", "orb", "holds no descriptors"),
        ("colmap", "rootsift", ""),
        ("colmap", "none", ""),
        ("csv", "ffd", ""),
    ],
)
def test_a_format_that_cannot_hold_the_descriptor_says_so(ffd, kind, descriptor, words):
    Path("a.png").write_bytes(PNG)
    result = ffd("detect", "a.png", "-o", "a.txt", "--format", kind, "--descriptor", descriptor)
    assert (result.code, words in result.err, "warning" in result.err) == (0, True, bool(words))


def test_colmaps_descriptors_are_upright_on_request(ffd):
    Path("a.png").write_bytes(PNG)
    ffd("detect", "a.png", "-o", "a.txt", "--format", "colmap", "--upright")
    assert set(np.loadtxt("a.txt", skiprows=1)[:, 3]) == {0}
