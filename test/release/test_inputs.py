"""Every kind of input that a release accepted is still read, and as that release read it."""

import subprocess
import sys

import cv2
import numpy as np
import pytest

from ffd_ros import Camera, load_calibration
from ffd_ros.recordings import open_source

from .calibrations import FIRST, SECOND, K, P, by_columns

KINDS = FIRST | SECOND


@pytest.mark.parametrize("kind", KINDS)
def test_calibrations(tmp_path, caplog, kind):
    text, d, warning = KINDS[kind]
    (path := tmp_path / "camera.yaml").write_text(text)
    lens = load_calibration(path)
    assert (lens.width, lens.height, list(lens.k), list(lens.d)) == (64, 48, K, d)
    assert warning in caplog.text if warning else not caplog.text
    if "projection_matrix:" in text:
        camera = Camera.from_calibration(lens, rectified=True)
        assert (list(lens.p), camera.fx, camera.position) == (P, 40, 0.1)


@pytest.mark.parametrize("kind", [kind for kind in FIRST if "omni" in kind])
def test_raw_images_of_a_projection_that_we_lack_are_not_taken_for_a_pinholes(tmp_path, kind):
    (path := tmp_path / "camera.yaml").write_text(FIRST[kind][0])
    with pytest.raises(ValueError, match="'omni' is none of"):
        Camera.from_calibration(load_calibration(path))


def test_a_file_in_doubt_keeps_its_rotation_and_binning(tmp_path):
    r = [0.8, 0, 0.6, 0, 1, 0, -0.6, 0, 0.8]
    text = f"{FIRST['all by columns'][0]}rectification_matrix: {by_columns(r)}\nbinning_x: 2\n"
    (path := tmp_path / "camera.yaml").write_text(text)
    lens = load_calibration(path)
    assert (list(lens.r), lens.binning) == (r, (2, 0))


def test_terms_that_we_lack_are_not_left_out_for_raw_images(tmp_path):
    (path := tmp_path / "camera.yaml").write_text(FIRST["terms that we lack, a P"][0])
    with pytest.raises(ValueError, match="'that of xi' is none of"):
        Camera.from_calibration(load_calibration(path))


@pytest.mark.parametrize(
    "text", [b"255 250 250 snow", b"", b"\xff\x00\x81", b"0.png", b"1.5 gone.png", b"red 0.png"]
)
def test_images_beside_an_rgb_txt_that_is_not_tums(tmp_path, caplog, text):
    def names():
        return [frame.name for frame in open_source(str(tmp_path)).frames(pytest.fail)]

    for name in ("0.png", "1.png"):
        cv2.imwrite(str(tmp_path / name), np.zeros((6, 8), np.uint8))
    (tmp_path / "rgb.txt").write_bytes(text)
    assert names() == ["0.png", "1.png"]
    assert "rgb.txt is not read as TUM's list" in caplog.text
    (tmp_path / "rgb.txt").write_text("# TUM's, as the second release read it\n1.5 1.png\n")
    assert names() == ["1.png"]


@pytest.mark.parametrize(
    "other", ["image_0/a.txt", "cam0/data/a.txt", "data/a.txt", "images_right"]
)
def test_a_folder_of_images_beside_things_that_only_have_a_layouts_name(tmp_path, other):
    cv2.imwrite(str(tmp_path / "0.png"), np.zeros((6, 8), np.uint8))
    (tmp_path / other).parent.mkdir(parents=True, exist_ok=True)
    for name in (other, "data.csv"):
        (tmp_path / name).write_text("notes")
    assert [frame.name for frame in open_source(str(tmp_path)).frames(pytest.fail)] == ["0.png"]


def test_bags_need_no_library_that_rosbags_does_not_bring(tmp_path):
    from .. import bags

    messages = [bags.Message("/image", i, np.full((6, 8), i, np.uint8)) for i in (1, 2, 3)]
    paths = [
        bags.write_ros1(tmp_path / "a.bag", messages, "lz4"),
        bags.write_db3(tmp_path / "b.db3", messages, pack=True),
        bags.write_mcap(tmp_path / "c.mcap", messages, "zstd"),
        tmp_path / "d.db3.zstd",
    ]
    paths[3].write_bytes(bags.zstandard.compress(paths[1].read_bytes()))
    program = """if True:
        import sys, rosbags.rosbag2
        sys.modules["mcap"] = None
        sys.modules.setdefault("zstandard", None)  # unless this rosbags has it
        from ffd_ros.recordings import open_source
        for path in sys.argv[1:]:
            print(*(frame.main.pixels[0, 0] for frame in open_source(path).frames(print)))
    """
    printed = subprocess.check_output([sys.executable, "-c", program, *paths], text=True)
    assert printed == "1 2 3\n" * 4
