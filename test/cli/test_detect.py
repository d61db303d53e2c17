import logging
import os
from pathlib import Path

import cv2
import numpy as np
import pytest

from ffd_ros import Detector, describe
from ffd_ros.detection import detector

from ..compare import assert_same_fields
from ..sequences import write_bag


def test_every_format(ffd, grey):
    cv2.imwrite("a b.png", grey)
    formats = [word for kind in ("npz", "csv", "authors", "colmap") for word in ("--format", kind)]
    result = ffd(
        "detect",
        "a b.png",
        "-o",
        "out",
        "--overlay",
        "--tau_lc",
        0.1,
        "--descriptor",
        "orb",
        *formats,
    )
    expected = describe(grey, Detector(tau_lc=0.1).detect(grey), "orb")
    assert (result.code, result.out) == (0, f"a b.png: {len(expected)} keypoints\n")
    with np.load("out/a b.png.npz") as saved:
        assert_same_fields(saved["keypoints"], expected)
        assert (saved["version"], saved["image_size"].tolist()) == (1, [320, 240])
    table = np.genfromtxt("out/a b.png.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["x"].astype("f4"), expected["x"])
    np.testing.assert_array_equal(table["d31"], expected["descriptor"][:, 31])
    lines = Path("out/a b.png.ffd.txt").read_text().splitlines()
    assert lines[:2] == ["x \t y \t scale \t response", str(len(expected))]
    assert np.array(lines[2].split(","), float) == pytest.approx(expected[0].item()[:4], rel=1e-5)
    assert Path("out/a b.png.txt").read_text().startswith(f"{len(expected)} 128\n")
    colmap = np.loadtxt("out/a b.png.txt", skiprows=1)
    np.testing.assert_allclose(colmap[:, 1], expected["y"] + 0.5, atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(colmap[:, 4:], axis=1), 512, atol=5)
    overlay = cv2.imread("out/a b.png.overlay.jpg").astype(int)
    assert (overlay[..., 1] - overlay[..., 0] > 40).mean() > 0.02


def test_a_flat_image_gives_valid_empty_files(ffd):
    cv2.imwrite("flat.png", np.zeros((60, 60), np.uint8))
    assert ffd("detect", "flat.png", "-o", "out", "--format", "colmap", "--format", "csv").code == 0
    assert Path("out/flat.png.txt").read_text() == "0 128\n"
    assert Path("out/flat.png.csv").read_text() == "x,y,scale,response,anisotropy,level\n"


def test_one_file_with_a_mask(ffd, grey):
    cv2.imwrite("a.png", grey)
    cv2.imwrite("mask.png", np.array([[0, 255]], np.uint8))
    assert ffd("detect", "a.png", "-o", "a.csv", "--mask", "mask.png").code == 0
    assert np.genfromtxt("a.csv", delimiter=",", names=True)["x"].min() > 159


def test_bad_inputs_do_not_lose_the_rest_and_names_do_not_collide(ffd, grey, scene, tmp_path):
    for folder in ("one", "two"):
        Path(folder).mkdir()
        cv2.imwrite(f"{folder}/b.png", grey)
    Path("one/a.png").write_text("no picture")
    bag = write_bag(tmp_path / "run", scene[:2], "mcap")
    result = ffd("detect", "one", "absent", "two/b.png", bag, "-o", "out")
    assert result.code == 1
    assert all(words in result.err for words in ("one/a.png", "absent does not exist", "100%"))
    assert sorted(str(path) for path in Path("out").rglob("*.*")) == [
        "out/one/b.png.npz",
        "out/run/000000.npz",
        "out/run/000001.npz",
        "out/two/b.png.npz",
    ]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--tau-lc", "nan"], "tau_lc must be a number from 0 to 1"),
        (["--overlay"], "need --output"),
        (["a.png", "-o", "x.npz"], "name a folder"),
        (["-o", "a.png/inside"], "cannot write"),
        (["-o", "kp.csv", "--format", "npz"], "kp.csv cannot hold npz"),
        (["-o", "kp.NPZ", "--format", "colmap"], "name a .txt or a folder"),
        (["-o", "kp.png", "--format", "csv", "--overlay"], "kp.png cannot hold csv"),
        (["-o", "kp.json"], "For a folder, write kp.json/"),
        (["-o", "./a.png", "--overlay"], "it is an input"),
        (["--mask", "absent.png"], "cannot read absent.png"),
    ],
)
def test_refusals(ffd, grey, flags, words):
    cv2.imwrite("a.png", grey)
    result = ffd("detect", "a.png", *flags)
    assert result.code == 2
    assert words in result.err
    assert [path.name for path in Path().iterdir()] == ["a.png"]


@pytest.mark.parametrize(
    ("flags", "written"),
    [
        (["-o", "kp.jpg", "--overlay"], ["kp.jpg"]),
        (["-o", "kp.png"], ["kp.png"]),
        (["-o", "kp.csv", "--overlay"], ["kp.csv", "kp.overlay.jpg"]),
        (["-o", "kp.txt", "--format", "colmap"], ["kp.txt"]),
        (["-o", "kp.jpg/"], ["kp.jpg/a.png.npz"]),
        (["-o", "run.2"], ["run.2/a.png.npz"]),
    ],
)
def test_the_outputs_name_says_what_is_meant(ffd, grey, flags, written):
    cv2.imwrite("a.png", grey)
    assert ffd("detect", "a.png", *flags).code == 0
    assert sorted(str(path) for path in Path().rglob("*") if path.is_file()) == ["a.png", *written]
    for name in written:
        assert (cv2.imread(name) is not None) == name.endswith((".jpg", ".png"))


def test_one_frames_failure_is_named_and_the_rest_goes_on(ffd, grey):
    Path("in").mkdir()
    long, latin = "b" * 251 + ".png", os.fsdecode(b"caf\xe9.png")
    cv2.imwrite("in/a wide.png", np.zeros((40, 70_000), np.uint8))
    for name in (long, latin, "locked.png", "z.png"):
        Path("in", name).write_bytes(cv2.imencode(".png", grey)[1])
    Path("out").mkdir()
    Path("out/locked.png.npz").touch(0o444)
    result = ffd("detect", "in", "-o", "out", "--overlay")
    assert result.code == 1
    assert [line.split(":")[0] for line in result.out.splitlines()] == [r"caf\udce9.png", "z.png"]
    for words in ("ffd: a wide.png: ", "65500 px", f"ffd: {long}: ", "npz: it is read-only"):
        assert words in result.err
    assert Path("out/a wide.png.npz").exists()
    assert Path("out/locked.png.npz").read_bytes() == b""


def test_an_output_does_not_replace_the_mask_or_a_later_source(ffd, grey):
    for name in ("a.png", "a.png.overlay.jpg"):
        cv2.imwrite(name, grey)
    before = Path("a.png.overlay.jpg").read_bytes()
    for more in (["a.png.overlay.jpg"], ["--mask", "a.png.overlay.jpg"]):
        assert "it is an input" in ffd("detect", "a.png", *more, "-o", ".", "--overlay").err
        assert Path("a.png.overlay.jpg").read_bytes() == before


def test_files_that_detecting_does_not_need_are_only_warned_of(ffd, grey):
    Path("run/images").mkdir(parents=True)
    cv2.imwrite("run/images/a.png", grey)
    for name in ("camera.yaml", "times.txt"):
        Path("run", name).write_text("[")
    result = ffd("detect", "run")
    assert (result.code, result.err.count("ffd: warning: ")) == (0, 2)


def test_what_the_package_logs_is_said_as_the_commands_own(ffd, grey, monkeypatch):
    def kernels_for(settings):
        logging.getLogger("ffd_ros").warning("compiling kernels")
        return needed(settings)

    needed = detector.kernels_for
    monkeypatch.setattr(detector, "kernels_for", kernels_for)
    cv2.imwrite("a.png", grey)
    assert ffd("detect", "a.png").err == "ffd: compiling kernels\n"
