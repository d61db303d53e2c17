"""Bags of robots whose topics' names could mislead."""

import gzip
import struct
from types import SimpleNamespace

import numpy as np
import pytest

from ffd_ros import Calibration
from ffd_ros.cameras.frames import Partner
from ffd_ros.images.encodings import decode
from ffd_ros.images.packed import unpack
from ffd_ros.recordings import open_source

from ..bags import Message, write_mcap, zstandard

START = 10**12
GREY = np.arange(48, dtype=np.uint8).reshape(6, 8)
DEPTH = np.full((6, 8), 1500, np.uint16)


def lens(shift=0.0, drop=0.0):
    p = 5, 0, 4, shift, 0, 5, 3, drop, 0, 0, 1, 0
    return Calibration(8, 6, (5, 0, 4, 0, 5, 3, 0, 0, 1), p=p)


def opened(folder, topics, **options):
    messages = [Message(topic, START, *rest) for topic, *rest in topics]
    return open_source(str(write_mcap(folder / "run.mcap", messages)), **options)


def test_two_arms_are_a_pair_only_if_calibrations_say_so(tmp_path):
    arms = [
        ("/left_arm/image", GREY),
        ("/right_arm/image", GREY),
        ("/left_arm/camera_info", lens()),
    ]
    source = opened(tmp_path, [*arms, ("/right_arm/camera_info", lens())])
    assert source.topics == ("/left_arm/image", "")
    assert "/right_arm/image is not taken for the right camera" in source.warnings[0]
    assert opened(tmp_path, [*arms, ("/left_arm/depth/image", DEPTH)]).partner_kind is Partner.DEPTH
    (pair := tmp_path / "pair.yaml").write_text(f"K1: {list(lens().k)}\nK2: {list(lens().k)}")
    for source in (
        opened(tmp_path, [*arms, ("/right_arm/camera_info", lens(-0.5))]),
        opened(tmp_path, [*arms, ("/right_arm/camera_info", lens(drop=-0.5))]),
        opened(tmp_path, arms, calibration=str(pair)),
        opened(tmp_path, arms, right_topic="/right_arm/image"),
        opened(tmp_path, [("/rig/left_camera/image", GREY), ("/rig/right_camera/image", GREY)]),
    ):
        assert (source.partner_kind, source.warnings) == (Partner.RIGHT, ())


@pytest.mark.parametrize(("stream", "found"), [("infra1", True), ("infra2", False)])
def test_a_realsenses_left_infrared_image_has_its_depth(tmp_path, stream, found):
    topics = [
        (f"/camera/{name}/image_rect_raw", pixels, f"camera_{name}_optical_frame")
        for name, pixels in ((stream, GREY), ("depth", DEPTH))
    ]
    assert (opened(tmp_path, topics).partner_kind is Partner.DEPTH) == found


@pytest.mark.parametrize(
    ("image", "depth", "rectified"),
    [
        ("/camera/color/image_rect_raw", "/camera/aligned_depth_to_color/image_raw", (None, False)),
        ("/rgb/image_rect", "/depth_to_rgb/image_raw", (True, False)),
        ("/rgb/image_raw", "/depth_registered/image_rect", (None, True)),
    ],
    ids=["D405", "raw depth", "rectified depth"],
)
def test_what_the_names_say_of_rectification(tmp_path, image, depth, rectified):
    (frame,) = opened(tmp_path, [(image, GREY), (depth, DEPTH)]).frames(pytest.fail)
    assert (frame.main.rectified, frame.partner.rectified) == rectified


def test_depth_stays_as_its_image_is_if_a_file_gives_that_a_lens(tmp_path):
    (file := tmp_path / "camchain.yaml").write_text(
        "cam0: {rostopic: /rgb/image_rect, intrinsics: [5, 5, 4, 3], resolution: [8, 6], "
        "distortion_model: radtan, distortion_coeffs: [-0.1, 0, 0, 0]}"
    )
    topics = [("/rgb/image_rect", GREY), ("/depth_registered/image_rect", DEPTH)]
    (frame,) = opened(tmp_path, topics, calibration=str(file)).frames(pytest.fail)
    assert frame.partner.camera() == frame.main.camera()
    assert frame.main.camera().distortion[0] == -0.1


def packed(pixels, encoding, compress):
    head = struct.pack("<IIBII", *pixels.shape, 0, pixels[0].nbytes, len(encoding))
    return {"format": "zstd", "data": head + encoding.encode() + compress(pixels.tobytes())}


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_the_zstd_transport(tmp_path, compress):
    topics = [
        ("/color/image/zstd", packed(GREY, "mono8", compress)),
        ("/depth/image/zstd", packed(DEPTH, "16UC1", compress)),
        ("/color/camera_info", lens()),
    ]
    (frame,) = opened(tmp_path, topics).frames(pytest.fail)
    assert np.array_equal(frame.main.pixels, GREY) and np.array_equal(frame.partner.pixels, DEPTH)
    assert frame.main.camera().fx == 5


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_a_zstd_image_that_is_cut_or_too_large_is_refused(compress):
    kind = type("CompressedImage", (SimpleNamespace,), {})
    fields = packed(GREY, "mono8", compress)
    for end in (0, 10, 20, 30, 50):
        with pytest.raises(ValueError, match=r"bytes|damaged|encoding"):
            decode(kind(format="zstd", data=fields["data"][:end]))
    with pytest.raises(ValueError, match="over the limit"):
        decode(kind(**fields), 40)


def test_a_zstd_image_keeps_its_planes_of_colour():
    planes = GREY.tobytes() + bytes([90, 200] * 12)
    data = struct.pack("<IIBII4s", 6, 8, 0, 8, 4, b"nv12") + gzip.compress(planes)
    assert unpack(SimpleNamespace(data=data), 100).data == planes


def test_a_bad_transform_does_not_replace_a_good_one(tmp_path):
    good = (0.1, 0, 0, 0, 0, 0, 1)
    links = [
        ("chip", "eye", good),
        ("eye", "eye", good),
        ("", "eye", good),
        ("chip", "eye", [0] * 7),
    ]
    messages = [Message("/tf_static", START, links), Message("/image", START, GREY, "eye")]
    messages += [Message("/imu", START + i * 10**7, (0.0,) * 6, "chip") for i in range(-9, 9)]
    source = open_source(str(write_mcap(tmp_path / "run.mcap", messages)), imu=True)
    assert source.imu_calibration.pose[0, 3] == 0.1
