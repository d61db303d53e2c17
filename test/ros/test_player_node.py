import cv2
import numpy as np
import pytest
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

from ffd_ros import Calibration, Camera
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.images.depth import decode_depth
from ffd_ros.images.encodings import decode

from ..datasets import DEPTH_DELAY, rendered, write_layout
from ..sequences import START, write_bag, write_folder


@pytest.mark.parametrize("kind", ["folder", "mcap", "db3", "bag"])
def test_plays_a_stereo_source_once_and_exits(probe, scene, tmp_path, kind):
    frames, path = scene[:3], tmp_path / "a: run"
    source = write_folder(path, frames) if kind == "folder" else write_bag(path, frames, kind)
    lefts, rights = probe.collect(Image, "image"), probe.collect(Image, "right/image")
    infos = probe.collect(CameraInfo, "right/camera_info")
    process = probe.start("player", source=str(source), stamps="source")
    probe.wait(lambda: len(lefts) == len(rights) == len(infos) == 3)
    start = 0 if kind == "folder" else START
    for frame, left, right, info in zip(frames, lefts, rights, infos, strict=True):
        assert {stamp_nanoseconds(m.header.stamp) - start for m in (left, right, info)} == {
            frame.stamp
        }
        expected = cv2.cvtColor(frame.partner.pixels, cv2.COLOR_BGR2GRAY)
        np.testing.assert_array_equal(decode(right), expected)
        assert Calibration.from_message(info) == frame.partner.calibration
    assert lefts[0].header.frame_id == ("camera_optical_frame" if kind == "folder" else "left_eye")
    assert process.popen.wait(20) == 0


def test_plays_depth_with_its_own_stamps(probe, tmp_path):
    folder, frames = write_layout(tmp_path, "tum")
    images, depths = probe.collect(Image, "image"), probe.collect(Image, "depth/image")
    small = probe.collect(CompressedImage, "depth/image/compressedDepth")
    infos = probe.collect(CameraInfo, "depth/camera_info")
    probe.start("player", source=str(folder), stamps="source", encoding="rgb8", rate=10)
    probe.wait(lambda: len(images) == len(depths) == len(small) == len(infos) == len(frames))
    for frame, image, *messages in zip(frames, images, depths, small, infos, strict=True):
        for message in messages:
            delay = stamp_nanoseconds(message.header.stamp) - stamp_nanoseconds(image.header.stamp)
            assert (message.header.frame_id, delay) == (image.header.frame_id, DEPTH_DELAY)
        metres = np.nan_to_num(decode_depth(messages[0]))
        np.testing.assert_allclose(1000 * metres, frame.partner.pixels, atol=0.01)
        np.testing.assert_array_equal(decode_depth(messages[1]), frame.partner.pixels)
    assert Calibration.from_message(infos[0]) == frames[0].main.calibration


def test_a_rectified_topic_gives_the_rays_of_p_under_any_name(probe, tmp_path):
    frames = rendered("scene:raw")[:1]
    bag = write_bag(tmp_path / "run", frames, "mcap")  # on image_rect, with a raw camera's K and D
    infos = probe.collect(CameraInfo, "camera_info")
    probe.start("player", source=str(bag), stereo=False, loop=True)
    published = Calibration.from_message(probe.wait(lambda: infos)[0])
    expected = Camera.from_calibration(frames[0].main.calibration, rectified=True)
    pixels = np.array([0.0, 700]), np.array([0.0, 450])
    for rectified in (False, True):
        camera = Camera.from_calibration(published, rectified=rectified)
        np.testing.assert_allclose(camera.rays(*pixels), expected.rays(*pixels))


def test_loops_with_rising_stamps_past_an_unreadable_file(probe, colour, tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), colour)
    (tmp_path / "b.png").write_text("no picture")
    images, small = (
        probe.collect(Image, "cam/raw"),
        probe.collect(CompressedImage, "cam/raw/compressed"),
    )
    infos = probe.collect(CameraInfo, "cam/camera_info")
    options = {"source": str(tmp_path), "loop": True, "rate": 30, "encoding": "rgb8"}
    process = probe.start("player", "-r", "image:=cam/raw", **options)
    probe.wait(lambda: len(images) > 5 and small and infos)
    assert (np.diff([stamp_nanoseconds(image.header.stamp) for image in images]) > 0).all()
    assert (images[0].encoding, infos[0].width, infos[0].k.any()) == ("rgb8", 320, False)
    np.testing.assert_array_equal(decode(images[0]), colour)
    assert process.log.count("b.png") == 1
    assert probe.set("ffd_player", loop=False).successful
    assert process.popen.wait(20) == 0


@pytest.mark.parametrize(("source", "words"), [("/absent", "does not exist"), (999, "webcam 999")])
def test_a_bad_source_is_one_clear_line(probe, source, words):
    process = probe.start("player", source=source)
    assert process.popen.wait(60) == 2
    assert words in process.log
    assert "Traceback" not in process.log


def test_the_detector_answers_every_frame_of_euroc(probe, data):
    probe.start("detector", queue_size=100)
    clouds = probe.collect(PointCloud2, "ffd_detector/keypoints")
    probe.status("input")
    probe.start("player", source=str(data / "sequences" / "euroc_mh05"), rate=50)
    probe.wait(lambda: len(clouds) == 100)
    assert min(cloud.width for cloud in clouds) > 500
    probe.status("calibration", "calibrated (plumb_bob)")
