import cv2
import numpy as np
import pytest

from ffd_ros.recordings import open_source


def first_frame(folder, slash="/"):
    for name, pixels in (("rgb", np.ones((480, 640), "u1")), ("depth", np.ones((480, 640), "u2"))):
        (folder / name).mkdir(parents=True)
        cv2.imwrite(str(folder / name / "1.png"), pixels)
        (folder / f"{name}.txt").write_text(f"# timestamp filename\r\n1.0 {name}{slash}1.png\r\n")
    (frame,) = open_source(str(folder)).frames(pytest.fail)
    return frame


@pytest.mark.parametrize(
    ("number", "fx", "k1"), [(1, 517.3, 0.2624), (2, 520.9, 0.2312), (3, 535.4, 0)]
)
def test_the_folders_name_tells_the_camera(tmp_path, number, fx, k1):
    camera = first_frame(tmp_path / f"rgbd_dataset_freiburg{number}_desk").main.camera()
    assert (round(camera.fx, 1), camera.distortion[0]) == (fx, k1)


def test_only_its_own_name_does_and_only_without_a_file(tmp_path):
    folder = tmp_path / "rgbd_dataset_freiburg1_xyz"
    assert first_frame(folder / "my_room").main.calibration is None
    (folder / "camera.yaml").write_text("fx: 525\nfy: 525\ncx: 319.5\ncy: 239.5")
    assert first_frame(folder).main.camera().fx == 525


def test_lists_that_were_written_on_windows(tmp_path):
    frame = first_frame(tmp_path, "\\")
    assert (frame.name, frame.partner.size) == ("1.png", (640, 480))
