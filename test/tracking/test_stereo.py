import cv2
import numpy as np
import pytest

from ffd_ros import Tracker, TrackerSettings
from ffd_ros.tracking.stereo import matcher as matcher_module
from ffd_ros.tracking.stereo.curves import Curves
from ffd_ros.tracking.stereo.matcher import StereoMatcher

from .test_tracker import WORLD, pixels, view

SETTINGS = TrackerSettings()


def right_of(disparity, slant=0.0, drop=0.0):
    """The partner of `view()`; the disparity grows by `slant` a row, from row 180 on."""
    matrix = np.array([[1, -slant, 180 * slant - disparity], [0, 1, drop]])
    return cv2.warpAffine(WORLD, matrix, (480, 360), flags=cv2.INTER_LANCZOS4)


@pytest.fixture
def left():
    tracker = Tracker()
    points = pixels(tracker.track(view(), 0))
    return StereoMatcher(), points[points[:, 0] > 110]


@pytest.mark.parametrize("gain", [1, 0.5])
@pytest.mark.parametrize(("disparity", "slant"), [(0.25, 0), (40.5, 0), (20.3, 0.1), (9.7, 0.33)])
def test_matches_have_no_bias(left, disparity, slant, gain):
    matcher, points = left
    points = points[points[:, 1] > 185]
    matcher.load(
        view(),
        (right_of(disparity, slant, 0.4) * gain + 60 * (1 - gain)).astype(np.uint8),
        SETTINGS,
    )
    true = points + np.outer(disparity + slant * (points[:, 1] - 180), (-1, 0)) + (0, 0.4)
    errors = matcher.match(points, 0).pixels - true
    assert np.isfinite(errors).mean() > 0.9
    assert np.abs(np.nanmean(errors, axis=0)).max() < 0.03
    assert np.nanstd(errors) < 0.05


def test_expected_disparities_resolve_repeated_texture():
    bricks, tracker = np.tile(WORLD[:360, :24], 21), Tracker()
    points = pixels(tracker.track(bricks[:, :480], 0))
    points, matcher = points[points[:, 0] > 130], StereoMatcher()
    matcher.load(tracker.pyramid, bricks[:, 10:490], SETTINGS)
    matches, ambiguous = matcher.match(points, 4)
    assert (np.isnan(matches).all(), ambiguous.all()) == (True, True)
    matches = matcher.match(points, 4, np.full(len(points), 32.5)).pixels
    np.testing.assert_allclose(points - matches, [(34, 0)] * len(points), atol=0.05)


@pytest.mark.parametrize("expected", [np.nan, 75, 37, -50, 1e9, np.inf])
def test_a_wrong_expectation_falls_back_to_the_whole_row(left, expected):
    matcher, points = left
    matcher.load(view(), right_of(30), SETTINGS)
    disparities = (points - matcher.match(points, 0, np.full(len(points), expected)).pixels)[:, 0]
    assert (abs(disparities - 30) < 0.1).mean() > 0.95


@pytest.mark.parametrize("error", [0.1, -0.19, 0.7])
def test_a_good_expectation_spares_the_search_and_does_not_pull_the_match(left, monkeypatch, error):
    matcher, points = left
    searched, search_rows = [], matcher_module.search_rows

    def counting(pyramids, curves, pixels, *rest):
        searched.append(len(pixels))
        return search_rows(pyramids, curves, pixels, *rest)

    monkeypatch.setattr(matcher_module, "search_rows", counting)
    matcher.load(view(), right_of(30.4), SETTINGS)
    found = matcher.match(points, 2, np.full(len(points), 28.4 + error)).pixels
    errors = (points - found)[:, 0] - 30.4
    assert sum(searched) < 0.05 * len(points)
    assert np.isfinite(errors).mean() > 0.95
    assert abs(np.nanmean(errors)) < 0.03


@pytest.mark.parametrize("window", [7, 15])
@pytest.mark.parametrize("noise", [0.3, 3])
@pytest.mark.parametrize("upright", [False, True])
def test_an_edge_along_the_row_confirms_no_expectation(noise, window, upright):
    rng, matcher = np.random.default_rng(0), StereoMatcher()
    edge = 120 + 60 * np.tanh((np.arange(60)[:, None] - 30) / 3)
    pair = rng.normal(edge, noise, (2, 60, 400)).astype(np.uint8)
    curves = (Curves((400, 60), np.fliplr),) * 2 if upright else None
    matcher.load(*pair.swapaxes(1, 1 + upright), TrackerSettings(window=window), curves)
    points = np.c_[np.linspace(100, 380, 100), np.full(100, 30.3)]
    found = matcher.match(points, 0, np.full(100, 20.0), np.fliplr(points) if upright else None)
    assert np.isnan(found.pixels).mean() > 0.97


def test_an_expectation_admits_no_match_that_a_search_would_refuse(left):
    matcher, points = left
    matcher.load(view(), right_of(-5), SETTINGS)
    assert np.isnan(matcher.match(points, 0, np.full(len(points), -5.0)).pixels).mean() > 0.9
    sharp, noise = np.random.default_rng(0).normal(0, 25, (2, 360, 480))
    pair = (128 + each for each in (sharp, np.roll(sharp, -30, 1) + 0.75 * noise))
    matcher.load(*(each.clip(0, 255).astype(np.uint8) for each in pair), SETTINGS)
    assert np.isnan(matcher.match(points, 0, np.full(len(points), 30.0)).pixels).mean() > 0.7


def test_expected_matches_tell_which_points_have_left_the_right_image():
    bricks, matcher = np.tile(WORLD[:360, :24], 21), StereoMatcher()
    matcher.load(bricks[:, :480], bricks[:, 10:490], SETTINGS)
    rows = np.arange(20, 340, 8)
    points = np.r_[np.c_[np.full(40, 25), rows], np.c_[np.full(40, 200), rows]]
    found = matcher.match(points, 0, np.repeat([np.nan, 58], 40)).pixels[:, 0]
    assert np.isnan(found[:40]).all()
    np.testing.assert_allclose(found[40:], 142, atol=0.05)


def test_curves_are_followed_among_rivals_and_on_the_way_back():
    """The views are two different parts of the images, and show bricks with faint stains."""
    wall = 0.8 * np.tile(WORLD[:360, :24], 22) + 0.2 * WORLD[100:460, :528]
    pair, corners = wall.astype(np.uint8), np.array([(30, 10), (5, 40)])
    pair, matcher = (pair[:, :480], pair[:, 34:514]), StereoMatcher()
    places = np.random.default_rng(0).uniform(20, (140, 340), (200, 2))
    matcher.load(*pair, SETTINGS)
    expected = matcher.match(places, 0).pixels
    assert np.mean(np.abs(places[:, 0] - expected[:, 0] - 34) < 0.1) > 0.6
    images = (
        np.pad(view, ((y, 50 - y), (x, 50 - x)), "edge")
        for view, (x, y) in zip(pair, corners, strict=True)
    )
    curves = tuple(Curves((480, 360), corner.__add__) for corner in corners)
    matcher.load(*images, SETTINGS, curves)
    found = matcher.match(places, 0, None, places + corners[0]).pixels - corners[1]
    assert np.isclose(found, expected, atol=0.05, equal_nan=True).mean() > 0.95


def test_a_searched_match_must_lead_back(left):
    (matcher, points), shares = left, []
    right = right_of(9.7, 0.33)
    points = points[points[:, 1] > 185]
    for miss in (0.5, 0.01):
        matcher.load(view(), right, TrackerSettings(forward_backward=miss))
        shares.append(np.isfinite(matcher.match(points, 0).pixels).mean())
    assert shares[1] < shares[0] - 0.1


def test_a_swapped_pair(left):
    matcher, points = left
    matcher.load(view(), right_of(30), SETTINGS)
    assert not matcher.looks_swapped(points, 0)
    matcher.load(right_of(30), view(), SETTINGS)
    assert matcher.looks_swapped(points, 0)


def test_points_beyond_the_images_have_no_match(left):
    matcher, points = left
    matcher.load(view()[:200, :300], right_of(12)[:200, :300], SETTINGS)
    disparities = (points - matcher.match(points, 0).pixels)[:, 0]
    np.testing.assert_allclose(disparities[(points < (290, 190)).all(axis=1)], 12, atol=0.05)
    assert np.isnan(disparities[(points > (299, 199)).any(axis=1)]).all()


def test_what_does_not_fit_is_refused(left):
    matcher, points = left
    with pytest.raises(ValueError, match="8-bit grey, not float64"):
        matcher.load(view(), view() / 255, SETTINGS)
    matcher.load(view(), view()[:100], SETTINGS)
    with pytest.raises(ValueError, match="480x360 and 480x100"):
        matcher.match(points, 0)
    matcher.load(view(), view(), SETTINGS)
    with pytest.raises(ValueError, match="as many expected"):
        matcher.match(points, 0, np.zeros(3))
    with pytest.raises(ValueError, match="must be finite"):
        matcher.match(points, np.nan)


def test_points_without_a_partner_are_not_called_ambiguous(left):
    matcher, points = left
    for right in (right_of(30), WORLD[340:, 420:], np.zeros((360, 480), np.uint8)):
        matcher.load(view(), right, SETTINGS)
        assert matcher.match(points, 0).ambiguous.mean() < 0.02
