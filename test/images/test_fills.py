"""Fills and masked pixels stay out of the measured range, and parts of the scene stay in."""

import cv2
import numpy as np
import pytest

from ffd_ros import Detector, Tracker, describe, measure_range
from ffd_ros.images.intensity import SteadyRange, to_grey
from ffd_ros.images.samples import span_of

from ..compare import texture

GREY = texture(0, 300, 400)
#: The type, black, the span to white, and the fill.
KINDS = [
    ("u2", 7000, 400, 0),
    ("u2", 7000, 400, 65535),
    ("u2", 100, 3900, 65535),
    ("i2", 300, 400, -9999),
    ("f4", 280, 30, -9999),
    ("f4", 280, 30, 0),
]
EXTREMES = [("i4", 10**5, 900, -(2**31)), ("f4", 5, 2, -3.4e38), ("f8", 5, 2, 1.7e308)]


def deep(dtype="u2", black=7000, span=400):
    noise = np.random.default_rng(0).normal(0, span / 200, GREY.shape)
    return (black + span / 255 * GREY + noise).astype(dtype)


def turned(image, fill, degrees=3, interpolation=cv2.INTER_LINEAR):
    turn = cv2.getRotationMatrix2D((200, 150), degrees, 1)
    return cv2.warpAffine(image, turn, (400, 300), flags=interpolation, borderValue=(fill,) * 3)


def assert_near(found, expected, share=0.12):
    np.testing.assert_allclose(found, expected, atol=share * (expected[1] - expected[0]), rtol=0)


@pytest.mark.parametrize(("dtype", "black", "span", "fill"), KINDS)
@pytest.mark.parametrize("interpolation", [cv2.INTER_NEAREST, cv2.INTER_LINEAR, cv2.INTER_LANCZOS4])
@pytest.mark.parametrize("degrees", [1, 3, 45])
def test_the_corners_of_a_turned_image(dtype, black, span, fill, interpolation, degrees):
    image = deep(dtype, black, span)
    assert_near(measure_range(turned(image, fill, degrees, interpolation)), measure_range(image))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("dtype", "black", "span", "fill"), KINDS + EXTREMES)
@pytest.mark.parametrize("share", [0.01, 0.3, 0.8])
@pytest.mark.parametrize("channels", [1, 3])
def test_any_share_of_a_fill(dtype, black, span, fill, share, channels):
    image, edge = np.dstack([deep(dtype, black, span)] * channels), int(400 * share)
    expected = measure_range(image[:, edge:])
    image[:, :edge] = fill
    assert_near(measure_range(image), expected)
    assert to_grey(image)[:, edge:].std() > 25


def test_scattered_fills_and_several_at_once():
    image = deep()
    expected = measure_range(image)
    image[np.random.default_rng(0).random(image.shape) < 0.2] = 0
    assert_near(measure_range(image), expected)
    image[:20], image[-9:] = 65535, 1
    assert_near(measure_range(image), expected)


@pytest.mark.parametrize(("gain", "offset"), [(30, 0), (30, -3000), (60, -5500), (16, -2200)])
def test_saturated_and_black_parts_of_a_scene_count(gain, offset):
    image = np.clip(gain * GREY.astype(int) + offset, 0, 4095).astype("u2")
    assert np.isin(image, (0, 4095)).mean() > 0.05
    assert_near(measure_range(image), np.percentile(image, (0.1, 99.9)), 0.08)


@pytest.mark.parametrize("noise", [0, 2])
def test_plain_shapes_keep_their_background(noise):
    discs = np.zeros((300, 400), np.uint8)
    for x in (70, 200, 330):
        cv2.circle(discs, (x, 150), 50, 1, -1)
    image = (discs * np.random.default_rng(0).normal(4000, noise, discs.shape)).astype("u2")
    assert_near(measure_range(image), (0, 4000), 0.01)


def test_the_gain_does_not_jump_as_a_scene_drifts_from_the_fill():
    widths = [np.ptp(measure_range(turned(deep(black=black), 0))) for black in range(0, 400, 5)]
    assert max(widths) > 1.15 * widths[-1]
    assert np.abs(np.diff(widths)).max() < 0.06 * widths[-1]


def with_hot_body():
    """A robot's own motor in view, which is no single value, and the mask that hides it."""
    image, mask = deep(), np.ones(GREY.shape, np.uint8)
    image[220:, 150:300], mask[220:, 150:300] = deep(black=20_000, span=9000)[220:, 150:300], 0
    return image, mask


def test_masked_pixels_do_not_count():
    image, mask = with_hot_body()
    assert measure_range(image)[1] > 20_000
    assert_near(measure_range(image, mask), measure_range(deep()))
    assert measure_range(image, np.zeros_like(mask)) == measure_range(image)
    with pytest.raises(ValueError, match="mask has shape"):
        measure_range(image, mask[1:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("beside", ["nothing", "a mask", "holes"])
def test_a_thin_fill_along_the_edge(beside):
    image, mask = with_hot_body() if beside == "a mask" else (deep("f4"), None)
    if beside == "holes":
        image[100:120, 100:120] = np.nan
    found = measure_range(turned(image, 0, degrees=0.5), mask)
    assert_near(found, measure_range(deep()))


@pytest.mark.parametrize("scale", [1, 0.5])
def test_the_left_mask_serves_a_right_image(scale):
    image, mask = with_hot_body()
    right = cv2.resize(np.roll(image, -30, axis=1), None, fx=scale, fy=scale)
    assert_near(SteadyRange(parallax=0.125)(right, mask), measure_range(deep()))


def test_the_tracker_and_describe_see_past_both():
    image, mask = with_hot_body()
    for picture, allowed in ((image, mask), (turned(deep(), 0), None)):
        tracker = Tracker()
        counts = [len(tracker.track(picture, index / 10, mask=allowed)) for index in range(3)]
        assert counts[-1] > 100
    keypoints = Detector().detect(GREY[:, :300])
    keypoints, filled = keypoints[keypoints["scale"] < 3], deep()
    filled[:, -10:] = 0
    bits = [
        np.unpackbits(describe(each, keypoints, "ffd")["descriptor"]) for each in (deep(), filled)
    ]
    assert np.mean(bits[0] != bits[1]) < 0.03


def test_the_commands_see_past_both(ffd):
    image, mask = with_hot_body()
    files = {"a": deep(), "b": turned(deep(), 0), "hot": image, "mask": mask * 255}
    for name, pixels in files.items():
        cv2.imwrite(f"{name}.png", pixels)
    homography = np.loadtxt(ffd("match", "a.png", "b.png").out.splitlines())
    np.testing.assert_allclose(homography[:2], cv2.getRotationMatrix2D((200, 150), 3, 1), atol=0.5)
    plain, hot = (ffd("detect", name, "--mask", "mask.png").out for name in ("a.png", "hot.png"))
    assert int(hot.split()[1]) > 0.9 * int(plain.split()[1]) > 100


@pytest.mark.parametrize("count", [1, 512, 513, 20_001, 70_000])
@pytest.mark.parametrize("levels", [3, 60_000])
def test_the_quick_quantiles_are_the_exact_ones(count, levels):
    values = np.random.default_rng(count).integers(0, levels, count).astype("u2")
    for each in (values, np.sort(values)):
        assert span_of(each) == tuple(np.sort(values)[[count // 1000, -1 - count // 1000]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_holes_and_a_fill_together(hole):
    image = deep("f4", 280, 30)
    expected = measure_range(image)
    image[np.random.default_rng(0).random(image.shape) < 0.1] = hole
    image[:30], image[-30:] = -9999, hole
    assert_near(measure_range(image), expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["u2", ">u2", "i2", "i4", "u8", "f2", "f4", "f8"])
def test_any_shape_and_any_values_have_a_range(dtype):
    rng = np.random.default_rng(0)
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    levels = np.array([limits.min, limits.max, 0, 1, 7, 100, 101, 3000], dtype)
    for _ in range(60):
        shape = *rng.choice([3, 4, 9, 40, 90], 2), *[(), (1,), (3,)][rng.integers(3)]
        image = rng.choice(rng.choice(levels, 3), shape).astype(dtype)
        image[: rng.integers(shape[0])] = rng.choice(levels)
        for mask in (None, rng.random(shape[:2]) < 0.7):
            black, white = measure_range(image, mask)
            assert black <= white
