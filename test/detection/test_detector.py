import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ffd_ros import KEYPOINT_DTYPE, Detector

from ..compare import agreement, texture

LAYOUTS = {
    "uint16": lambda g: g.astype("u2") * 257,
    "big-endian": lambda g: (g.astype("u2") * 257).astype(">u2"),
    "int16": lambda g: (g.astype("i4") * 257 - 32768).astype("i2"),
    "float32": lambda g: g.astype("f4") / 255,
    "float64": lambda g: g / 255,
    "fortran": np.asfortranarray,
    "every third column": lambda g: g.repeat(3, axis=1)[:, ::3],
    "every second column": lambda g: g.repeat(2, axis=1)[:, 1::2],
    "negative strides": lambda g: g[::-1, ::-1].copy()[::-1, ::-1],
    "one channel": lambda g: g[..., None],
    "broadcast channels": lambda g: np.broadcast_to(g[..., None], (*g.shape, 3)),
    "planar colour": lambda g: np.stack([g] * 3).transpose(1, 2, 0),
    "unaligned": lambda g: np.frombuffer(b"x" + (g / 255).tobytes(), offset=1).reshape(g.shape),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(grey, layout):
    detect = Detector().detect
    assert agreement(detect(LAYOUTS[layout](grey)), detect(grey)) > 0.995


@pytest.mark.parametrize("width", [320, 317, 41])
def test_colour_is_bt601_in_bgr_order(colour, width):
    detect, colour = Detector(border=1).detect, colour[:, :width].copy()
    expected = detect(colour @ [0.114, 0.587, 0.299] / 255)
    bgra = np.dstack([colour, colour[..., 0]])
    rgb, rgba = colour[..., ::-1].copy(), bgra[..., [2, 1, 0, 3]].copy()
    for image in (colour, bgra, rgb[..., ::-1], rgba[..., 2::-1], colour.astype("u2") * 257):
        assert agreement(detect(image), expected) > 0.99


@pytest.mark.parametrize("profile", ["paper", "robust", "matching"])
@pytest.mark.parametrize(
    "shape", [(0, 0), (1, 1), (2, 500), (500, 2), (3, 3), (36, 36), (99, 99, 3)]
)
def test_tiny_and_flat_images_give_nothing(shape, profile):
    for value in (0, 77, 255):
        detector = Detector(6, tau_lc=0, border=0, profile=profile)
        found = detector.detect(np.full(shape, value, np.uint8))
        assert (len(found), found.dtype) == (0, KEYPOINT_DTYPE)


def test_odd_sizes_stay_inside_the_image():
    rng, total = np.random.default_rng(0), 0
    for _ in range(150):
        shape, profile = rng.integers(3, 70, 2), rng.choice(["paper", "robust", "matching"])
        detector = Detector(rng.integers(1, 7), 0, border=0, profile=profile)
        found = detector.detect(rng.integers(0, 256, shape, np.uint8), np.ones(shape, bool))
        assert ((found["x"] >= 0) & (found["x"] <= shape[1] - 1)).all()
        assert ((found["y"] >= 0) & (found["y"] <= shape[0] - 1)).all()
        total += len(found)
    assert total > 1000


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((np.broadcast_to(np.uint8(0), (10001, 10000)),), ValueError, "100 megapixels"),
        ((None,), TypeError, "NoneType"),
        ((np.zeros(9),), ValueError, "shape"),
        ((np.zeros((9, 9, 2)),), ValueError, "channels"),
        ((np.zeros((9, 9), complex),), TypeError, "complex"),
        ((np.zeros((9, 9), np.int64),), TypeError, "value_range"),
        ((np.zeros((9, 9)), np.zeros((9, 8))), ValueError, "mask has shape"),
        ((np.zeros((9, 9)), None, (5, 5)), ValueError, "rising"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        Detector().detect(*arguments)


@pytest.mark.parametrize(
    "change",
    [
        {"num_levels": 0},
        {"num_levels": 7},
        {"num_levels": 2.5},
        {"num_levels": True},
        {"tau_lc": np.nan},
        {"tau_lc": "0.1"},
        {"tau_minus": np.inf},
        {"profile": "best"},
        {"spread": 1},
    ],
)
def test_a_refused_setting_changes_nothing(change):
    detector = Detector()
    with pytest.raises(ValueError, match=f"{next(iter(change))} must be"):
        detector.configure(border=5, **change)
    assert detector.settings == Detector().settings


def test_reconfigured_equals_new(grey):
    detector = Detector()
    first = detector.detect(grey)
    kept = first.copy()
    detector.configure(num_levels=5, tau_lc=0.1, border=3)
    np.testing.assert_array_equal(detector.detect(grey), Detector(5, 0.1, border=3).detect(grey))
    np.testing.assert_array_equal(first, kept)
    assert first.flags.owndata
    assert pickle.loads(pickle.dumps(detector)).settings == detector.settings


@pytest.mark.parametrize("profile", ["paper", "robust", "matching"])
def test_mask_applies_before_the_limit(grey, profile):
    mask = np.zeros(grey.shape, np.uint8)
    mask[:, 160:] = 1
    everything = Detector(profile=profile).detect(grey)
    found = Detector(profile=profile, max_keypoints=50).detect(grey, mask)
    np.testing.assert_array_equal(found, everything[everything["x"] > 159.5][:50])


def test_spreading_reaches_the_weak_half():
    image = texture(3, 300, 400) / 255
    image[:, 200:] = 0.5 + 0.4 * (image[:, 200:] - 0.5)
    plain, spread = (Detector(max_keypoints=200, spread=s).detect(image) for s in (False, True))
    assert len(spread) == 200
    assert (plain["x"] > 205).mean() < 0.05
    assert 0.35 < (spread["x"] > 200).mean() < 0.65
    assert (np.diff(spread["response"]) <= 0).all()


@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf])
def test_no_keypoint_comes_from_a_pixel_without_a_number(grey, hole):
    image = grey / 255
    clean = Detector().detect(image)
    image[60:100, 80:140] = image[20::50, 20::50] = hole
    found = Detector().detect(image)
    assert agreement(found, clean, 0.5) > 0.8
    rows, columns = np.nonzero(~np.isfinite(image))
    assert np.hypot(found["x"][:, None] - columns, found["y"][:, None] - rows).min() > 2
    assert all(np.isfinite(found[name]).all() for name in found.dtype.names)
    assert len(Detector().detect(np.full((80, 80), hole))) == 0


def test_threads_may_share_a_detector():
    images = [texture(seed, 300 + seed, 200) for seed in range(4)] * 10
    detector = Detector(threads=2)
    with ThreadPoolExecutor(4) as pool:
        for image, found in zip(images, pool.map(detector.detect, images), strict=True):
            np.testing.assert_array_equal(found, Detector(threads=1).detect(image))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_frame_allocates_only_its_result(scene, threads):
    detector, image = Detector(threads=threads), scene[0].main.pixels
    detector.detect(image)
    tracemalloc.start()
    found = detector.detect(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < found.nbytes + 20_000
