import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ffd_ros import KEYPOINT_DTYPE, Detector, describe, match
from ffd_ros.features.bits import WEIGHTS_FILE

from ..compare import moved, texture
from . import plain

KINDS = ["none", "ffd", "orb", "rootsift"]
# Users store descriptors, so these never change. Another processor's rounding may flip a bit whose
# sum is almost zero; any change of the method flips dozens.
PINNED = {
    False: """
        9b49e0fb2c1959efa06998f23ea39eb5cadc3e26390f9747d9f2a86c6424b13e
        fa2aad592f00d2480539ab477aa9b5dbced037c99342286490728b886adf188e
        e96f88c6e526c850c9702540537c72366af348869206462f5574d241a2ee397c
        7a6eb8d3a78faf46e6580b409b582013f321bc4c9a51eb2627ed976aea631ea1
    """,
    True: """
        254bfaddda18fcbfeda56cdd3888d185c581145810578363458cc3f30507d538
        f07ef05069b1717ffb9509463c851ee33d4ff61b8d6f6ab365b109d1a46a9d6d
        1e34dd8e7db5053cc8169eaf6d0d3e71ecd20e044027b4f36a86e6b43c538a50
        67a37132455b5668fdb55b461c41cc8a208aad9c2051e2759ecd68668b66e78f
    """,
}


def made_up(*rows):
    keypoints = np.zeros(len(rows), KEYPOINT_DTYPE)
    keypoints["x"], keypoints["y"], keypoints["scale"] = np.transpose(rows)
    return keypoints


def distances(a, b):
    return np.unpackbits(a ^ b, axis=1).sum(axis=1)


def pinned_bits(upright):
    """Of a picture made in integers, which is the same with every library."""
    y, x = np.indices((120, 160))
    image = sum((x // n * 7919 + y // n * 104729 + n) ** 2 % 8191 % 64 for n in (2, 5, 11, 23))
    keypoints = made_up((40.3, 50.7, 1.2), (90, 60, 1.7), (120.5, 30.25, 3.1), (5, 110, 7.9))
    return describe(image.astype(np.uint8), keypoints, "ffd", upright=upright)["descriptor"]


@pytest.mark.parametrize("upright", [False, True])
def test_bits_are_pinned(upright):
    stored = np.frombuffer(bytes.fromhex(PINNED[upright]), np.uint8).reshape(-1, 32)
    assert distances(pinned_bits(upright), stored).sum() <= 3


def test_weights_are_pinned_and_small():
    content = WEIGHTS_FILE.read_bytes()
    assert hashlib.sha256(content).hexdigest()[:16] == "d6e0425c431e8fdc"
    assert len(content) < 100_000


def test_the_baseline_processor_gives_the_same_bits(tmp_path):
    """It has no fused multiplication, population count or wide vectors."""
    program = (
        "from test.features.test_ffd import *; test_bits_are_pinned(False);"
        "test_bits_are_pinned(True); a = pinned_bits(False);"
        "assert match(a, a[::-1]).tolist() == [[0, 3], [1, 2], [2, 1], [3, 0]]"
    )
    baseline = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": tmp_path}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", program], env=os.environ | baseline, cwd=root, check=True)


@pytest.mark.parametrize("upright", [False, True])
def test_equals_the_plain_version(upright):
    image, rng = texture(0, 149, 203), np.random.default_rng(0)
    places = rng.uniform((-1, -1, -0.3), (203, 149, 4), (530, 3))
    keypoints = made_up(*np.column_stack([places[:, :2], 2 ** places[:, 2]]))
    described, patches = (
        describe(image, keypoints, "ffd", upright=upright),
        plain.patches(image, keypoints),
    )
    wrong = distances(described["descriptor"], plain.bits(plain.harmonics(patches), upright))
    assert wrong.max() <= 3
    assert wrong.mean() < 0.3
    expected = 0 if upright else plain.angles(patches)
    assert np.abs(np.angle(np.exp(1j * (described["angle"] - expected)))).max() < 1e-3
    assert ((described["angle"] >= 0) & (described["angle"] < 2 * np.pi)).all()


def test_only_upright_tells_a_turn():
    image = texture(0, 257, 257)
    keypoints = Detector(max_keypoints=100).detect(image)
    turned = np.rot90(image, -1), moved(keypoints, 256 - keypoints["y"], keypoints["x"])
    for upright in (False, True):
        a, b = (describe(*view, "ffd", upright=upright) for view in ((image, keypoints), turned))
        apart = distances(a["descriptor"], b["descriptor"])
        assert apart.mean() > 80 if upright else apart.max() <= 3


def with_holes(image):
    floats = image / np.float32(255)
    floats[::41, ::37] = np.nan
    return floats


@pytest.mark.parametrize(
    "convert",
    [
        lambda i: np.dstack([i] * 3)[..., ::-1],
        lambda i: np.dstack([i] * 4),
        lambda i: i[..., None],
        np.asfortranarray,
        lambda i: (i.astype(int) + 7000).astype(">u2"),
        lambda i: (i.astype(int) - 128).astype(np.int8),
        lambda i: i.astype(np.int64) << 20,
        lambda i: (i / 255).astype(np.float16),
        lambda i: i * 1e-3 - 5,
        with_holes,
    ],
)
def test_takes_every_image_that_the_detector_takes(convert):
    image = texture(0)
    keypoints = Detector(max_keypoints=100).detect(image)
    a, b = (describe(each, keypoints, "ffd") for each in (image, convert(image)))
    assert distances(a["descriptor"], b["descriptor"]).mean() < 8
    assert (np.diff(match(a, b)) == 0).sum() >= 0.98 * len(keypoints) > 50


def test_takes_sides_beyond_opencvs_limit():
    image = np.tile(texture(0, 40, 256), 160)
    keypoints = made_up((100, 20, 2), (100 + 256 * 150, 20, 2))
    for view in ((image, keypoints), (image.T, moved(keypoints, keypoints["y"], keypoints["x"]))):
        near, far = describe(*view, "ffd")["descriptor"][:, None]
        assert distances(near, far) <= 3
    with pytest.raises(ValueError, match="32766 pixels a side"):
        describe(image, keypoints, "orb")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "bad",
    [
        (-2, 5, 2),
        (5, 1e30, 2),
        (np.nan, 5, 2),
        (5, 5, np.nan),
        (5, 5, np.inf),
        (5, 5, 0),
        (5, 5, -1),
    ],
)
def test_impossible_keypoints_are_named(kind, bad):
    with pytest.raises(ValueError, match=r"keypoint 1 has .* image of 200x150"):
        describe(texture(0), made_up((9, 9, 2), bad), kind)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (3, 2), (60, 90)])
def test_extreme_scales_are_described_as_the_limits(kind, shape):
    image, (height, width) = texture(0)[: shape[0], : shape[1]], shape
    extreme, limits = (
        describe(image, made_up((-1, -1, small), (width, height, large)), kind)
        for small, large in ((1e-30, 3e38), (0.8, max(shape)))
    )
    assert extreme["scale"].tolist() == np.float32([1e-30, 3e38]).tolist()
    for name in extreme.dtype.names[6:]:
        np.testing.assert_allclose(extreme[name], limits[name], atol=0.02, equal_nan=False)


def test_other_refusals():
    image, keypoints = texture(0), made_up((9, 9, 2))
    for wrong in (np.zeros((3, 2)), [(9, 9, 2)], keypoints[None]):
        with pytest.raises(TypeError, match="keypoints must be"):
            describe(image, wrong, "ffd")
    for wrong in ((3, 3), (0, np.nan), True):
        with pytest.raises(ValueError, match="value_range must be"):
            describe(image, keypoints, "ffd", wrong)


def test_a_descriptor_does_not_depend_on_the_finest_of_the_other_keypoints():
    keypoints, image = np.zeros(60, KEYPOINT_DTYPE), texture(0, 120, 140)
    keypoints["x"], keypoints["y"], keypoints["scale"] = 70, 60, np.geomspace(0.8, 30, 60)
    together = describe(image, keypoints, "ffd")
    for first in range(60):
        describe(255 - image, keypoints, "ffd")  # which leaves other pixels in the freed memory
        assert describe(image, keypoints[first:], "ffd")[0] == together[first]
