import subprocess
import sys

import numpy as np
import pytest

from ffd_ros import Detector, describe, match

from ..compare import agreement, nearest, texture


def halve(image):
    for _ in range(2):
        padded = np.pad(image, [(2, 2), (0, 0)], "reflect")
        image = sum(t / 16 * padded[i : i + len(image)] for i, t in enumerate((1, 4, 6, 4, 1)))
        image = image[::2].T
    return np.floor(image + 0.5)


def tensor(octave, x, y):
    padded = np.pad(octave, 6, "edge")
    dy, dx = np.gradient(padded)
    down, across = (
        (1 - ((np.arange(size) - 6 - at) / 4) ** 2).clip(0) ** 2
        for size, at in zip(padded.shape, (y, x), strict=True)
    )
    return [[down @ (a * b) @ across for a in (dx, dy)] for b in (dx, dy)]


def rescored(image, keypoints):
    """What the kernels must equal, in plain NumPy and double precision."""
    octaves, result = [image.astype(float)], keypoints.copy()
    for _ in range(5):
        octaves.append(halve(octaves[-1]))
    for point in result:
        n = point["level"] - 1
        values = np.linalg.eigvalsh(tensor(octaves[n], point["x"] / 2.0**n, point["y"] / 2.0**n))
        values += 3  # for the rounding to 8 bits
        point["response"] *= (values[0] / values.mean()) ** 0.25
        point["scale"] = np.hypot(point["scale"], 1.2)
    return result


@pytest.mark.parametrize(("shape", "levels"), [((90, 131), 3), ((65, 64), 6), ((9, 200), 2)])
def test_it_is_the_plain_rule_on_the_robust_keypoints(shape, levels):
    image, settings = texture(1, *shape), {"num_levels": levels, "border": 1}
    expected = rescored(image, Detector(profile="robust", **settings).detect(image))
    found = Detector(profile="matching", **settings).detect(image)
    assert len(found) == len(expected) > 20
    assert (np.diff(found["response"]) <= 0).all()
    distances, partners = nearest(found, expected)
    assert not distances.any()
    for name in found.dtype.names:
        np.testing.assert_allclose(found[name], expected[name][partners], rtol=1e-3)


@pytest.mark.parametrize("limit", [1, 7, 100, 400])
def test_a_limit_gives_the_strongest_of_all(limit):
    image = texture(2, 200, 300) / 510 + 0.25 * np.sin(np.arange(300) / 2) * (np.arange(300) < 200)
    expected = Detector(profile="matching").detect(image + 0.25)[:limit]
    found = Detector(profile="matching", max_keypoints=limit).detect(image + 0.25)
    np.testing.assert_array_equal(found, expected)


def test_a_round_mark_beats_a_stronger_one_on_a_line():
    y, x = np.mgrid[:120, :200]
    faint, strong = (np.exp(-((x - at) ** 2 + (y - 60) ** 2) / 5) for at in (50, 140))
    image = 0.1 + 0.4 * faint + 0.25 * strong + 0.3 * np.exp(-((x - 140) ** 2) / 5)
    best = [Detector(profile=p, max_keypoints=1).detect(image)[0] for p in ("robust", "matching")]
    assert [round(point["x"]) for point in best] == [140, 50]


def test_every_kind_of_image_gives_the_same(grey):
    detect = Detector(profile="matching", max_keypoints=100).detect
    expected, holed = detect(grey), grey / 255
    holed[0, 0] = np.nan
    for image in (np.dstack([grey] * 3), np.asfortranarray(grey), grey.astype(">u2") * 257, holed):
        assert agreement(detect(image), expected) > 0.98
    assert agreement(detect(grey.astype("i2") - 900, None, (-900, -645)), expected) > 0.98
    huge = detect(grey * 1e30 * (grey > 128))
    assert len(huge) == 100
    assert np.isfinite(huge["response"]).all()


def test_small_marks_on_a_blank_image_keep_their_responses_in_any_type():
    image = np.full((480, 640), 100, np.uint8)
    image[100:104, 100:104] = image[300:306, 400:406] = 0
    detect, filled = Detector(profile="matching").detect, image / 255
    filled[0, 0] = -9999
    expected = detect(image)["response"][:2]
    assert expected.min() > 0.1
    for same in (image.astype(np.uint16) * 257, image / 255, filled):
        marks = detect(same)
        np.testing.assert_allclose(marks["response"][marks["y"] > 90][:2], expected, rtol=0.02)


def test_the_tensor_sees_the_value_range_and_faint_contrast():
    detect, image = Detector(profile="matching").detect, texture(0, 150, 200)
    clipped = (np.clip(image, 85, 170) - 85) * 3
    np.testing.assert_array_equal(detect(image, value_range=(85, 170)), detect(clipped))
    assert agreement(detect(image * 1.0, None, (85, 170))[:100], detect(clipped)[:100]) > 0.98
    faint = Detector(profile="matching", tau_lc=0.05 / 257).detect(image.astype("u2") + 30000)
    assert agreement(faint[:100], detect(image / 255)[:100]) > 0.97


def test_spreading_reaches_the_weak_half():
    image = texture(3, 300, 400) / 255
    image[:, 200:] = 0.5 + 0.4 * (image[:, 200:] - 0.5)
    plain, spread = (
        Detector(profile="matching", max_keypoints=100, spread=s).detect(image)
        for s in (False, True)
    )
    assert len(spread) == 100
    assert (plain["x"] > 205).mean() < 0.05
    assert 0.35 < (spread["x"] > 200).mean() < 0.65


def test_nothing_is_left_over_from_other_images_or_settings(grey):
    detector = Detector(2, profile="matching")
    for image, levels in ((grey, 2), (grey[::-1], 2), (grey.T, 2), (grey.T, 5)):
        detector.configure(num_levels=levels)
        expected = Detector(levels, profile="matching").detect(image)
        np.testing.assert_array_equal(detector.detect(image), expected)


def test_its_features_match_those_of_the_robust_profile(scene):
    stored, new = (
        describe(image, Detector(profile=profile, max_keypoints=1000).detect(image), "ffd")
        for image, profile in (
            (scene[0].main.pixels, "robust"),
            (scene[0].partner.pixels, "matching"),
        )
    )
    i, j = match(stored, new).T
    on_their_row = np.abs(stored["y"][i] - new["y"][j]) < 1
    assert on_their_row.sum() > 250
    assert on_their_row.mean() > 0.8


def test_its_kernels_are_prepared_when_it_is_chosen_and_not_before():
    program = (
        "from ffd_ros import Detector; from ffd_ros.detection.isotropy import _rescore;"
        "detector = Detector(profile='robust'); print(_rescore.dispatcher is None);"
        "detector.configure(profile='matching'); print(_rescore.dispatcher is None)"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"True", b"False"]
