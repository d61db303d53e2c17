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


def test_a_robust_keypoint_is_at_least_half_of_the_levels_beside_it():
    blobs = cv2.resize(texture(0, 50, 75), None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC)
    image = blobs + np.random.default_rng(0).normal(0, np.linspace(0, 20, 300), blobs.shape)
    found = Detector(3, 0.01, profile="robust").detect(image / 255)
    x, y, level = (np.rint(found[name]).astype(int) for name in ("x", "y", "level"))
    fine = reference.fine_pyramid(image, 3)
    around = [fine[level, y + dy, x + dx] for dy in (-1, 0, 1) for dx in (-1, 0, 1)]
    at_extremum = np.max(around / fine[level, y, x], axis=0) == 1  # a few are refined away from it
    for step in (-1, 1):
        assert 1.7 < (fine[level + step, y, x] / fine[level, y, x])[at_extremum].max() < 2.001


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
