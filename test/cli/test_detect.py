from pathlib import Path

import cv2
import numpy as np
import pytest

from ffd_ros import Detector, describe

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
        (["--mask", "absent.png"], "cannot read absent.png"),
    ],
)
def test_refusals(ffd, grey, flags, words):
    cv2.imwrite("a.png", grey)
    result = ffd("detect", "a.png", *flags)
    assert result.code == 2
    assert words in result.err
    assert [path.name for path in Path().iterdir()] == ["a.png"]
