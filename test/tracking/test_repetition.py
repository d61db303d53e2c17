"""Repeated patterns: the right copy where the pictures can tell, and an alarm where they cannot."""

import cv2
import numpy as np
import pytest

from ffd_ros import Tracker
from ffd_ros.tracking.search import repetition, wide_search
from ffd_ros.tracking.stereo.matcher import StereoMatcher

from .floors import Floor
from .test_situations import about_the_middle
from .test_tracker import WORLD, common, guided, pixels, view

#: Kind, period and tilt.
FLOORS = [("tiles", 36, 0), ("tiles", 14, 0), ("tiles", 100, 0), ("tiles", 36, 35)]
FLOORS += [("bricks", 36, 0), ("bricks", 48, 25), ("fence", 30, 0)]


def drive(floor, places, tracker=None):
    """For each step, the share of lasting tracks that are right, and whether it was ambiguous."""
    tracker, shares, alarms = tracker or Tracker(), [], []
    last = tracker.track(floor.view(*places[0]), 0)
    for index in range(1, len(places)):
        tracks = tracker.track(floor.view(*places[index]), 0.1 * index)
        first, second = map(pixels, common(last, tracks))
        assert len(first) > 0.4 * len(last)
        shares.append((floor.errors(first, second, *places[index - 1 : index + 1]) < 1.5).mean())
        alarms.append(tracker.ambiguous)
        last = tracks
    return np.array(shares), alarms


def along_x(steps, start=0):
    return [(start + x, 0.02 * x) for x in np.cumsum([0, *steps])]


@pytest.mark.parametrize("periods", [0.67, 1.0])
@pytest.mark.parametrize(("kind", "period", "tilt"), FLOORS)
def test_stains_decide_a_flying_start(kind, period, tilt, periods):
    places = [(0.3 * i, -periods * period * i) for i in range(4)]
    shares, alarms = drive(Floor(kind, period, tilt=tilt, seed=period), places)
    assert shares.min() > 0.95
    assert not any(alarms)


@pytest.mark.parametrize(("kind", "period", "tilt"), FLOORS)
def test_a_flying_start_without_stains_is_ambiguous_until_a_reset(kind, period, tilt):
    tracker, steps = Tracker(), period * np.array([0.67, 0.8, 0.9, 0.95, 1.05])
    assert all(drive(Floor(kind, period, 0, tilt), along_x(steps, -200), tracker)[1])
    with pytest.raises(AttributeError):
        tracker.ambiguous = False
    tracker.reset()
    assert not tracker.ambiguous


@pytest.mark.parametrize(("kind", "period", "tilt"), FLOORS)
def test_a_start_from_rest_needs_no_stains(kind, period, tilt):
    # A prediction may miss by a sixth of the way to the next copy, which for bricks is half of one.
    steps = period * (0.07 if kind == "bricks" else 0.09) * np.arange(1, 9)
    shares, alarms = drive(Floor(kind, period, 0, tilt), along_x(steps, -200))
    assert shares.min() > 0.95
    assert not any(alarms)


@pytest.mark.parametrize("stains", [4, 0])
def test_a_jolt_on_tiles(stains):
    shares, alarms = drive(Floor(stains=stains), along_x([2, 2, 2, 26, 26]))
    assert alarms == [False] * 3 + [not stains] * 2
    assert shares[: 5 if stains else 3].min() > 0.95


def test_a_jolt_on_tiles_that_came_into_view_later():
    shares, alarms = drive(Floor(plain_until=-120), along_x([40] * 13 + [16, 16], -390))
    assert shares.min() > 0.95
    assert not any(alarms)


def test_guidance_that_is_a_tile_off_gives_way_to_the_stains():
    floor, tracker = Floor(), Tracker()
    first = [tracker.track(floor.view(3 * i), 0.1 * i) for i in range(2)][-1]
    second = tracker.track(floor.view(6), 0.2, guidance=guided(first, 0, pixels(first) - (-33, 0)))
    errors = floor.errors(*map(pixels, common(first, second)), (3, 0), (6, 0))
    assert (errors < 1).sum() > 0.9 * len(first)


def test_standing_still_ends_the_ambiguity():
    shares, alarms = drive(Floor(stains=0), along_x([24, 16, 8, 3, 0, 3, 6]))
    assert alarms == [True] * 4 + [False] * 3
    assert shares[4:].min() > 0.95


def test_an_ordinary_floor_ends_the_ambiguity():
    shares, alarms = drive(Floor(stains=0, plain_until=-100), along_x([-24] * 20, 200))
    settled = alarms.index(False)
    assert 2 < settled < 12
    assert not any(alarms[settled:])
    assert shares[settled:].min() > 0.9


def test_a_blank_frame_does_not_end_the_ambiguity():
    floor, tracker = Floor(stains=0), Tracker()
    drive(floor, along_x([24]), tracker)
    for index, image in enumerate([0 * floor.view(), floor.view(72), floor.view(105)], 2):
        tracker.track(image, 0.1 * index)
        assert tracker.ambiguous


def test_a_shaken_camera_on_ordinary_texture_is_searched_widely_once(monkeypatch):
    calls, find_rivals, tracker = [], repetition.find_rivals, Tracker()
    monkeypatch.setattr(repetition, "find_rivals", lambda *a: calls.append(a) or find_rivals(*a))
    for index, (x, y) in enumerate(np.random.default_rng(0).integers(0, 30, (40, 2))):
        tracker.track(view(x, y), 0.1 * index)
        assert not tracker.ambiguous
    assert len(calls) == 1


def test_a_rough_start_among_few_copies_is_no_alarm():
    """A fifth of the view repeats, and the turn is too large for the points to agree on a flow."""
    world = WORLD.copy()
    world[:, 210:320] = np.tile(WORLD[:20, :22], (35, 5))
    for degrees in (4, 8, 12, 16):
        tracker = Tracker()
        for index in range(2):
            matrix = about_the_middle(degrees * index, 1, (20 * index, 0))
            tracker.track(cv2.warpAffine(world, matrix, (480, 360)), 0.1 * index)
        assert not tracker.ambiguous


def match(floor, baseline):
    """The errors of a stereo pair's matches, which are ambiguous, and whether it looks swapped."""
    tracker, matcher = Tracker(), StereoMatcher()
    points = pixels(tracker.track(floor.view(), 0))
    matcher.load(tracker.pyramid, floor.view(baseline), tracker.settings)
    matches, ambiguous = matcher.match(points, 0)
    found = np.isfinite(matches[:, 0])
    assert not (found & ambiguous).any()
    errors = floor.errors(points, np.nan_to_num(matches), (0, 0), (baseline, 0))[found]
    return errors, ambiguous, matcher.looks_swapped(points, 0)


class Mosaic(Floor):
    """With a period that is no whole number of pixels, so that copies differ in their sampling."""

    def _to_floor(self, x, y):
        return np.diag([1.03, 1.03, 1]) @ super()._to_floor(x, y)


MOSAICS = [("tiles", 20, 0), ("tiles", 12, 0), ("tiles", 24, 35), ("bricks", 30, 0)]
MOSAICS += [("fence", 22, 25)]


@pytest.mark.parametrize(("kind", "period", "tilt"), MOSAICS)
def test_stains_decide_a_stereo_match(kind, period, tilt):
    # The copy that is one period off falls on a whole pixel, and the true match does not.
    errors, _, swapped = match(Mosaic(kind, period, 3, tilt), 29 + period / 1.03)
    assert (errors < 0.5).sum() > 150
    assert (errors > 1).sum() <= 3
    assert not swapped


@pytest.mark.parametrize(("kind", "period", "tilt"), MOSAICS)
def test_a_stereo_match_without_stains_is_refused_as_ambiguous(kind, period, tilt):
    errors, ambiguous, swapped = match(Mosaic(kind, period, 0, tilt), 29 + period / 1.03)
    assert (errors > 1).sum() <= 3
    assert ambiguous.mean() > 0.9
    assert not swapped


@pytest.mark.parametrize(("stains", "levels"), [(4, 1), (0, 4)])
def test_with_the_period_known_one_level_is_searched_unless_it_decides_nothing(
    stains, levels, monkeypatch
):
    floor, tracker, calls, find = Floor(stains=stains), Tracker(), [], wide_search.find_peaks
    drive(floor, along_x([2, 2, 2]), tracker)
    monkeypatch.setattr(wide_search, "find_peaks", lambda *a: calls.append(a) or find(*a))
    tracker.track(floor.view(32, 0.64), 0.4)
    assert (len(calls), tracker.ambiguous) == (levels, not stains)
    assert calls[0][0].shape[1] == 240  # the level on which the search reaches 1.5 periods


def test_all_levels_are_searched_before_an_alarm_is_raised():
    shares, alarms = drive(Floor(tilt=35, seed=2), [(0, 0), (2, 0), (4, 0), (6, 0), (6, 44)])
    assert shares.min() > 0.95
    assert not any(alarms)
