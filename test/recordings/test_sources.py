import cv2
import numpy as np
import pytest

from ffd_ros.cameras.poses import make_pose
from ffd_ros.files import replacing
from ffd_ros.images.masks import MaskFile
from ffd_ros.recordings import open_source
from ffd_ros.recordings.trajectory_files import format_trajectory, read_trajectory

from ..sequences import START, write_bag, write_folder


def read(name, *topics):
    problems = []
    return list(open_source(str(name), *topics).frames(problems.append)), problems


def assert_same_frames(frames, originals, start=0):
    assert [frame.stamp - start for frame in frames] == [frame.stamp for frame in originals]
    for frame, original in zip(frames, originals, strict=True):
        for view, source in ((frame.main, original.main), (frame.partner, original.partner)):
            np.testing.assert_array_equal(
                view.pixels, cv2.cvtColor(source.pixels, cv2.COLOR_BGR2GRAY)
            )
            assert view.calibration == source.calibration


def test_sequence_folder(tmp_path, scene):
    frames, problems = read(write_folder(tmp_path, scene[:3]))
    assert not problems
    assert_same_frames(frames, scene[:3])


@pytest.mark.parametrize("kind", ["mcap", "db3", "bag"])
def test_stereo_bag(tmp_path, scene, kind):
    bag = write_bag(tmp_path / "run", scene[:3], kind)
    for path in [bag, *bag.glob(f"*.{kind}")]:
        frames, problems = read(path)
        assert (problems, frames[0].main.frame_id) == ([], "left_eye")
        assert_same_frames(frames, scene[:3], START)
    with pytest.raises(ValueError, match="has them on: /stereo/left/image_rect"):
        read(bag, "/nothing")


def test_bag_without_its_metadata_and_damaged_bag(tmp_path, scene):
    bag = write_bag(tmp_path / "run", scene[:2], "db3")
    (bag / "metadata.yaml").unlink()
    assert len(read(bag)[0]) == 2
    (tmp_path / "cut.mcap").write_bytes(b"\x89MCAP0\r\n")
    with pytest.raises(ValueError, match="cannot read bag"):
        read(tmp_path / "cut.mcap")


@pytest.mark.parametrize("camera", ["camera/hand_color", "camera/hand_mono", "depth/frontleft"])
def test_real_bags(data, camera):
    pictures = []
    for name in ("spot_raw", "spot_compressed", "spot_compressed.bag"):
        (frame,), problems = read(data / "bags" / name, f"/spot/{camera}/image")
        assert not problems
        pictures.append(frame.main.pixels.astype(float))
    np.testing.assert_array_equal(pictures[1], pictures[2])
    assert np.abs(pictures[0] - pictures[1]).mean() < 8  # JPEG's loss
    with pytest.raises(ValueError, match="several cameras"):
        read(data / "bags" / "spot_raw")


def test_plain_folder_in_natural_order_skips_what_is_unreadable(tmp_path, grey):
    names = ["1.25.png", "1.5.png", "2.JPG", "10.png"]
    for name in names:
        cv2.imwrite(str(tmp_path / name), grey)
    for name in ("3.png", "._2.png", "notes.txt"):
        (tmp_path / name).write_text("no picture")
    frames, (problem,) = read(tmp_path)
    assert [frame.name for frame in frames] == names
    assert "3.png" in problem


def test_a_missing_right_image_does_not_shift_the_pairs(tmp_path, scene):
    (write_folder(tmp_path, scene[:3]) / "images_right" / "000001.png").unlink()
    frames, _ = read(tmp_path)
    assert frames[1].partner is None
    assert_same_frames(frames[::2], scene[:3:2])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_times_keep_their_nanoseconds(tmp_path, scene, encoding):
    text = "# seconds\r\n\r\n 1403638559.077829376\r\n1.403638560e+09 \r\n"
    (write_folder(tmp_path, scene[:2]) / "times.txt").write_bytes(text.encode(encoding))
    assert [f.stamp for f in read(tmp_path)[0]] == [1403638559077829376, 1403638560000000000]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0\n0,1\n", "line 2: '0,1' is not a time"),
        ("0\nnan\n", "line 2"),
        ("0\n1403638559077829376\n", "times are in seconds"),
        ("0\n", "1 times for 2 images"),
    ],
)
def test_bad_times(tmp_path, scene, text, words):
    (write_folder(tmp_path, scene[:2]) / "times.txt").write_text(text)
    with pytest.raises(ValueError, match=words):
        read(tmp_path)


def test_video_and_webcam(tmp_path, colour, monkeypatch):
    path = tmp_path / "film.avi"
    writer = cv2.VideoWriter(str(path), int.from_bytes(b"MJPG", "little"), 25, (320, 240))
    for _ in range(3):
        writer.write(colour)
    writer.release()
    frames, _ = read(path)
    assert [frame.stamp for frame in frames] == [0, 40_000_000, 80_000_000]
    assert np.abs(frames[2].main.pixels.astype(int) - colour).mean() < 8

    capture = cv2.VideoCapture  # the film stands in for a device
    monkeypatch.setattr(cv2, "VideoCapture", lambda device: capture({7: str(path)}[device]))
    frames, problems = read(7)
    assert (len(frames), problems) == (3, ["webcam 7 stopped sending"])


def test_sources_that_cannot_be_opened(tmp_path):
    (tmp_path / "film.mp4").write_text("no film")
    cases = {
        tmp_path / "absent": "does not exist",
        tmp_path: "holds no images",
        tmp_path / "film.mp4": "no image, bag or video",
        "/dev/video999": "cannot open webcam",
    }
    for name, words in cases.items():
        with pytest.raises(ValueError, match=words):
            read(name)


def test_trajectory_round_trip(tmp_path):
    rng = np.random.default_rng(0)
    poses = {START + i: make_pose(rng.normal(size=3) * i, rng.normal(size=3)) for i in range(9)}
    (tmp_path / "poses.txt").write_text(format_trajectory(poses.items()))
    loaded = read_trajectory(tmp_path / "poses.txt")
    assert list(loaded) == list(poses)
    np.testing.assert_allclose(list(loaded.values()), list(poses.values()), atol=1e-7)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_mask_file(tmp_path):
    image = np.full((4, 4, 4), 255, np.uint8)
    image[0, :, :3] = image[1, :, 3] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), image)
    assert MaskFile(tmp_path / "mask.png").fit(2, 8)[:, 0].tolist() == [0] * 4 + [1] * 4
    cv2.imwrite(str(tmp_path / "mask.png"), 0 * image)
    with pytest.raises(ValueError, match="black all over"):
        MaskFile(tmp_path / "mask.png")
