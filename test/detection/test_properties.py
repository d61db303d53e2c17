import cv2
import numpy as np
import pytest

from ffd_ros import Detector
from ffd_ros.detection import bands
from ffd_ros.detection.rings import Rings

from ..compare import agreement, moved, nearest, texture
from ..fences import fenced
from ..reference import THREE_TAPS, detect_robustly


@pytest.fixture(params=[("paper", 3), ("robust", 2)])
def detect(request):
    """With these, every row is searched."""
    return Detector(request.param[1], profile=request.param[0]).detect


@pytest.mark.parametrize("seed", range(3))
def test_flips_transposition_and_inversion(detect, seed):
    image = texture(seed, 150 + seed, 200 + 7 * seed) - 127.5  # floats, which are never rounded
    image = (image / 256).astype(np.float32) + np.float32(0.5)
    found, (height, width) = detect(image), image.shape
    x, y = found["x"], found["y"]
    assert len(found) > 100
    assert agreement(detect(image[:, ::-1]), moved(found, width - 1 - x, y)) > 0.995
    assert agreement(detect(image[::-1]), moved(found, x, height - 1 - y)) > 0.995
    assert agreement(detect(image.T), moved(found, y, x)) > 0.99
    np.testing.assert_array_equal(detect(1 - image), found)


@pytest.mark.parametrize("seed", range(3))
def test_sixteen_bits_find_what_floats_do(seed):
    detect, image = Detector(profile="robust").detect, texture(seed, 150 + seed, 200 + 7 * seed)
    found, exact = detect(image), detect_robustly(image, presmoothing=THREE_TAPS)
    x, y = found["x"], found["y"]
    assert len(found) > 100
    assert not np.array_equal(found, detect(image / 255))
    assert agreement(found, detect(image / 255), 0.1) > 0.96
    assert agreement(found, exact, 0.1) > 0.985
    distances, partners = nearest(found, exact)
    assert np.median(distances) < 0.003
    assert np.median(np.abs(found["response"] / exact["response"][partners] - 1)) < 0.001
    assert agreement(detect(image.T), moved(found, y, x), 0.5) > 0.96
    assert agreement(detect(255 - image), found, 0.1) > 0.985
    assert agreement(detect(image[:, ::-1]), moved(found, image.shape[1] - 1 - x, y)) > 0.995
    for same in (image.astype(np.uint16) * 257, np.dstack([image] * 3), np.asfortranarray(image)):
        np.testing.assert_array_equal(detect(same), found)
    np.testing.assert_array_equal(detect(image.astype(float), value_range=(0, 255)), found)


def test_sixteen_bits_are_not_used_where_they_would_lose():
    image = texture(0, 150, 200)
    exact = Detector(profile="robust").detect(image / 255)
    with pytest.warns(RuntimeWarning, match="far outside"):
        beyond_white = Detector(profile="robust", tau_lc=0.2).detect(image / 255 * 4)
    faint = Detector(profile="robust", tau_lc=0.05 / 257).detect(image.astype(np.uint16) + 30000)
    assert agreement(beyond_white, exact) == 1
    assert agreement(faint, exact) > 0.99


@pytest.mark.parametrize("levels", [4, 6])
def test_rounding_makes_no_keypoints_on_wide_blobs(levels):
    image = cv2.resize(texture(0, 40, 50), (500, 400), interpolation=cv2.INTER_CUBIC) // 3
    detect = Detector(levels, 0.02, profile="robust").detect
    assert agreement(detect(image), detect(image / 255), 0.1) > 0.99


def test_a_byte_image_is_scaled_by_its_value_range():
    detect, image = Detector(profile="robust").detect, texture(0, 150, 200) // 3
    np.testing.assert_array_equal(detect(image, value_range=(0, 85)), detect(image * 3))
    np.testing.assert_array_equal(detect(image + 9, value_range=(9, 264)), detect(image))
    assert len(detect(image, value_range=(90, 345))) == 0


@pytest.mark.parametrize("profile", ["paper", "robust"])
@pytest.mark.parametrize(("shape", "border"), [((75, 160), 16), ((30, 801), 1), ((41, 34), 1)])
def test_rings_may_hold_anything_and_are_not_left(profile, shape, border, monkeypatch):
    image, rng = texture(0, *shape).astype(np.uint16) * 257, np.random.default_rng(0)
    settings = {"profile": profile, "border": border, "tau_lc": 0.01}
    clean, allocate = Detector(**settings).detect(image), Rings.__init__

    def littered(rings, *arguments):
        allocate(rings, *arguments)
        for name in ("memory", "floats", "ranks", "marks", "hits"):
            array = getattr(rings, name)
            litter = np.frombuffer(rng.bytes(array.nbytes), array.dtype)
            setattr(rings, name, fenced(litter, at_end=True).reshape(array.shape))

    monkeypatch.setattr(Rings, "__init__", littered)
    assert len(clean)
    np.testing.assert_array_equal(Detector(**settings).detect(image), clean)


@pytest.mark.parametrize("seed", range(3))
def test_shifts(detect, seed):
    image, (dx, dy) = texture(seed, 300, 320), np.random.default_rng(seed).integers(1, 30, 2)
    whole, part = detect(image), detect(image[dy:, dx:])
    part = moved(part, part["x"] + dx, part["y"] + dy)
    whole, part = (k[(k["x"] > 100) & (k["y"] > 100)] for k in (whole, part))
    assert agreement(whole, part, 1e-3) == 1


@pytest.mark.parametrize("rows", [2, 3])
def test_the_level_of_even_rows_hardly_depends_on_where_they_lie(rows):
    image = cv2.resize(texture(0, 150, 160), None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC)
    whole, part = (Detector(profile="robust").detect(each) for each in (image, image[rows:]))
    part = moved(part, part["x"], part["y"] + rows)
    whole, part = (k[(k["y"] > 100) & (k["level"] == 3)] for k in (whole, part))
    assert len(whole) > 100
    assert agreement(whole, part, 0.3 if rows % 2 else 1e-3) > (0.9 if rows % 2 else 0.999)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("sigma", [1.7, 3.3, 6.5, 13])
def test_gaussian_blob(sigma, sign):
    y, x = np.mgrid[:201, :221]
    image = 0.5 + 0.4 * sign * np.exp(-((x - 110.3) ** 2 + (y - 99.8) ** 2) / (2 * sigma**2))
    for profile in ("paper", "robust"):
        best = Detector(4, profile=profile).detect(image)[0]
        assert (best["x"], best["y"]) == pytest.approx((110.3, 99.8), abs=0.06)
        assert best["scale"] == pytest.approx(sigma, rel=0.12)


def test_robust_profile_finds_a_blob_of_any_size_once():
    y, x = np.mgrid[:161, :161]
    for sigma in np.geomspace(1.5, 7, 15):
        image = 0.8 * np.exp(-((x - 80.5) ** 2 + (y - 80.5) ** 2) / (2 * sigma**2))
        found = Detector(profile="robust").detect(image)
        (central,) = found[nearest(found, moved(found[:1], 80.5, 80.5))[0] < 1]
        assert central["scale"] == pytest.approx(sigma, rel=0.25)


@pytest.mark.parametrize(
    "settings",
    [{}, {"profile": "robust"}, {"profile": "matching"}, {"spread": True}, {"num_levels": 5}],
)
def test_threads_do_not_change_the_result(settings):
    image = np.tile(texture(1, 130, 90), (8, 3))  # its repeats have equal responses
    results = [
        Detector(threads=n, max_keypoints=900, **settings).detect(image) for n in (1, 2, 3, 7)
    ]
    assert len(results[0]) == 900
    assert len({result.tobytes() for result in results}) == 1


def test_limit_keeps_the_strongest_when_the_buffer_overflows():
    image = np.tile(texture(2, 200, 200), (200, 1))
    everything = Detector(tau_lc=0, max_keypoints=0, threads=1).detect(image)
    assert len(everything) > 80_000
    assert (np.diff(everything["response"]) <= 0).all()
    limited = Detector(tau_lc=0, max_keypoints=777, threads=1)
    np.testing.assert_array_equal(limited.detect(image), everything[:777])
    mask = np.zeros(image.shape, bool)
    mask[:, :60] = True
    expected = everything[everything["x"] < 59.5][:777]
    np.testing.assert_array_equal(limited.detect(image, mask), expected)


@pytest.mark.parametrize("profile", ["paper", "robust"])
def test_a_scan_that_stops_for_room_loses_nothing(profile, monkeypatch):
    image = texture(0, 300, 200)
    expected = Detector(profile=profile).detect(image)
    monkeypatch.setattr(bands, "_SPARE_KEYPOINTS", 1)
    np.testing.assert_array_equal(Detector(profile=profile).detect(image), expected)
