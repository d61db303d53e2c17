import cv2
import numpy as np
import pytest

from ffd_ros import Detector

from .. import reference
from ..compare import agreement, nearest, texture

SCENES = ("bark", "bikes", "boat", "graf", "leuven", "trees", "ubc", "wall")


def assert_same(expected, found):
    assert agreement(expected, found) >= 0.995
    distances, index = nearest(expected, found)
    expected, found = expected[distances <= 0.02], found[index[distances <= 0.02]]
    np.testing.assert_allclose(found["scale"], expected["scale"], rtol=1e-3)
    np.testing.assert_allclose(found["response"], expected["response"], atol=1e-4)
    return expected, found


@pytest.mark.parametrize(("name", "levels"), [*((s, 3) for s in SCENES), ("graf", 2), ("graf", 4)])
def test_finds_the_authors_keypoints(data, name, levels):
    path = data / "authors_keypoints" / f"{name}_img1_N{levels}.txt"
    expected = np.loadtxt(path, reference.DTYPE[:4], delimiter=",", skiprows=2)
    detector = Detector(levels, tau_plus=(9 / 11) ** 2, tau_minus=(11 / 9) ** 2)
    assert_same(expected, detector.detect(cv2.imread(str(data / "oxford" / name / "img1.png"), 0)))


@pytest.mark.parametrize("levels", range(1, 7))
@pytest.mark.parametrize(("shape", "border"), [((211, 307), 18), ((45, 333), 1), ((190, 33), 2)])
def test_equals_the_plain_version(levels, shape, border):
    image = texture(levels, *shape)
    expected = reference.detect(image, levels, 0.02, border=border)
    assert len(expected) > 20
    expected, found = assert_same(expected, Detector(levels, 0.02, border=border).detect(image))
    np.testing.assert_array_equal(found["level"], expected["level"])
    np.testing.assert_allclose(found["anisotropy"], expected["anisotropy"], atol=5e-3)


@pytest.mark.parametrize("levels", [4, 5, 6])
def test_coarsest_level_equals_the_plain_version(levels):
    noise = np.random.default_rng(levels).normal(128, 50, (9, 12))
    side = 2 ** (levels + 1)
    image = cv2.resize(noise, None, fx=side, fy=side, interpolation=cv2.INTER_CUBIC)
    expected = reference.detect(image, levels, border=1)
    found = Detector(levels, border=1).detect(image / 255)
    expected, found = (k[k["level"] == levels] for k in (expected, found))
    assert len(expected) >= 3
    assert agreement(expected, found, 0.05) == 1


@pytest.mark.parametrize("levels", range(1, 6))
@pytest.mark.parametrize(("shape", "border"), [((211, 307), 18), ((46, 333), 1), ((191, 43), 3)])
def test_the_robust_profile_equals_its_plain_version(levels, shape, border):
    rng = np.random.default_rng(levels)
    blobs = [rng.normal(0, 30, (shape[0] // size + 2, shape[1] // size + 2)) for size in (3, 9, 27)]
    image = 128 + sum(cv2.resize(b, shape[::-1], interpolation=cv2.INTER_CUBIC) for b in blobs)
    expected = reference.detect_robustly(image, levels, 0.02, border)
    found = Detector(levels, 0.02, border=border, profile="robust").detect(image / 255)
    for level in range(1, min(levels, 3) + 1):
        own = [each[each["level"] == level] for each in (expected, found)]
        assert len(own[0]) > 3
        assert agreement(*own) > 0.98
    expected, found = assert_same(expected, found)
    np.testing.assert_allclose(found["anisotropy"], expected["anisotropy"], atol=5e-3)


@pytest.mark.parametrize(
    "settings", [{"tau_lc": 0}, {"tau_lc": 0.2}, {"tau_plus": 1, "tau_minus": 1}]
)
def test_thresholds_act_as_in_the_plain_version(grey, settings):
    assert_same(reference.detect(grey, **settings), Detector(**settings).detect(grey))


def test_tau_minus_admits_saddles():
    image = np.random.default_rng(0).integers(0, 256, (300, 300), np.uint8)
    image = cv2.resize(image, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)
    settings = {"profile": "robust", "tau_plus": 0.0}
    saddles = Detector(tau_minus=1, **settings).detect(image)
    assert (saddles["anisotropy"] > 1).any()
    assert (Detector(tau_minus=1000, **settings).detect(image)["anisotropy"] < 1).all()
