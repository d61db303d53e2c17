import struct
import zlib
from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest

from ffd_ros import Detector, measure_range
from ffd_ros.images.encodings import decode, decode_colour
from ffd_ros.images.intensity import SteadyRange, to_bgr

from ..compare import agreement
from ..pictures import BAYER, COLOUR, ENCODINGS, CompressedImage, compressed, image_fields


def detect(pixels):
    return Detector().detect(pixels, None, measure_range(pixels))


@pytest.mark.parametrize(("padding", "big_endian"), [(0, False), (5, False), (16, True)])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_one_scene_gives_the_same_keypoints(colour, grey, encoding, padding, big_endian):
    message = Message(**image_fields(colour, encoding, padding, big_endian))
    pixels = decode(message)
    expected = detect(colour if pixels.ndim == 3 else grey)
    if encoding in BAYER:  # demosaicing blurs
        assert agreement(detect(pixels), expected, 1) > 0.7
        assert np.abs(to_bgr(pixels).astype(int) - colour).mean() < 5
    elif encoding.startswith("32S"):  # it has no range of its own, so it is stretched
        assert agreement(detect(pixels), expected, 0.1) > 0.9
    else:
        assert agreement(detect(pixels), expected) > 0.99
    assert to_bgr(decode_colour(message)).shape == colour.shape


@pytest.mark.parametrize("encoding", ["mono8", "rgb8", "bgra8", "yuyv", "nv12", "mono16", "32FC1"])
def test_pixels_are_a_view_of_the_message(colour, encoding):
    message = Message(**image_fields(colour, encoding, padding=8))
    assert np.shares_memory(decode(message), np.frombuffer(message.data, np.uint8))


def test_planar_step_may_count_the_chroma(colour, grey):
    fields = image_fields(colour, "nv21") | {"step": grey.shape[1] * 3 // 2}
    np.testing.assert_array_equal(decode(Message(**fields)), grey)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"data": b"short"}, "needs 76800 bytes of data, not 5"),
        ({"data": bytes(3 * 76800)}, "not 230400"),
        ({"step": 0}, "needs a step of 320, not 0"),
        ({"encoding": "rgb8"}, "needs a step of 960"),
        ({"encoding": "h264"}, "'h264'"),
        ({"width": 0}, "no pixels"),
        ({"width": 2**32 - 1, "height": 2**32 - 1}, "megapixels"),
    ],
)
def test_garbage_is_refused_with_the_cause(colour, change, words):
    with pytest.raises(ValueError, match=words):
        decode(Message(**image_fields(colour, "mono8") | change))


@pytest.mark.parametrize("name", ["jpg", "jpeg", "png", "rgb8; jpeg compressed bgr8", "mono16", ""])
def test_the_compressed_data_outranks_its_format(colour, name):
    for suffix in (".png", ".tiff", ".bmp", ".ppm", ".webp"):
        np.testing.assert_array_equal(decode(compressed(colour, suffix, name)), colour)
    assert agreement(detect(decode(compressed(colour, ".jpg", name))), detect(colour), 0.5) > 0.85


def test_compressed_mosaic_and_depth(colour, grey):
    raw = Message(**image_fields(colour, "bayer_grbg8"))
    mosaic = np.frombuffer(raw.data, np.uint8).reshape(grey.shape)
    message = compressed(mosaic, ".png", "bayer_grbg8; png compressed ")
    np.testing.assert_array_equal(decode(message), decode(raw))
    depth = compressed(grey.astype("u2") * 9, ".png", "16UC1; compressedDepth png")
    depth.data = bytes(12) + depth.data
    np.testing.assert_array_equal(decode(depth), grey.astype("u2") * 9)


def test_a_mosaic_that_the_publisher_made_grey_is_not_demosaiced_again(grey):
    message = compressed(grey, ".jpg", "bayer_rggb8; jpeg compressed mono8")
    np.testing.assert_array_equal(decode(message), decode(compressed(grey, ".jpg")))
    assert decode(compressed(grey, ".jpg", "bayer_rggb8; jpeg compressed ")).ndim == 3  # ROS 1's


@pytest.mark.parametrize("encoding", COLOUR)
def test_tiff_holds_the_channels_in_the_originals_order(colour, encoding):
    fields = image_fields(colour, encoding)
    pixels = np.frombuffer(fields["data"], "u2" if "16" in encoding else "u1")
    pixels = pixels.reshape(*colour.shape[:2], -1)
    message = compressed(pixels, ".tiff", f"{encoding}; tiff compressed ")
    np.testing.assert_array_equal(decode(message), decode(Message(**fields)))


def test_compressed_size_is_checked_before_decoding(grey, monkeypatch):
    bomb = bytearray(compressed(grey, ".png").data)
    bomb[16:24] = struct.pack(">II", 30000, 30000)
    bomb[29:33] = struct.pack(">I", zlib.crc32(bomb[12:29]))
    monkeypatch.delattr(cv2, "imdecode")
    with pytest.raises(ValueError, match="30000x30000 is over the limit"):
        decode(CompressedImage(format="png", data=bomb))
    for suffix in (".jpg", ".tiff", ".bmp", ".webp", ".pgm"):
        with pytest.raises(ValueError, match="320x240 is over the limit"):
            decode(compressed(grey, suffix), max_pixels=1000)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tiff"])
@pytest.mark.parametrize("length", [0, 3, 30, 100])
def test_truncated_data_is_refused(grey, suffix, length):
    with pytest.raises(ValueError, match=r"damaged|are not JPEG"):
        decode(CompressedImage(format="", data=compressed(grey, suffix).data[:length]))


def stretched(image):
    return cv2.normalize(image, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)


@pytest.mark.parametrize(("low", "high"), [(0, 1023), (0, 4095), (0, 16383), (7000, 7300)])
def test_narrow_ranges_give_as_many_as_a_stretched_copy(grey, low, high):
    image = np.rint(low + grey / 255 * (high - low)).astype(np.uint16)
    expected, rng = len(detect(stretched(image))), np.random.default_rng(0)
    assert len(detect(image)) == pytest.approx(expected, rel=0.1)
    image.flat[rng.integers(image.size, size=300)] = rng.choice([0, 65535], 300)
    assert len(detect(image)) == pytest.approx(expected, rel=0.15)


def test_thermal_frame(data):
    image = cv2.imread(str(data / "frames" / "thermal_mono16.png"), cv2.IMREAD_UNCHANGED)
    expected = len(detect(stretched(image)))
    assert expected <= len(detect(image)) <= 2 * expected


def test_a_covered_sensors_noise_is_not_stretched_into_keypoints():
    noise = np.random.default_rng(0).normal(7000, 1.5, (200, 200)).astype(np.uint16)
    assert len(detect(noise)) == 0


def test_steady_range_follows_slowly_but_not_across_a_cut(grey):
    image, steady = grey.astype(np.uint16) * 4, SteadyRange()
    first = steady(image)
    assert steady(image + 100)[0] == pytest.approx(first[0] + 10)
    assert steady(image + 5000) == measure_range(image + 5000)
