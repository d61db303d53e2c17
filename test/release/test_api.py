import numpy as np
import pytest

import ffd_ros
from ffd_ros import DepthOdometry, StereoOdometry, Tracker

from .interface import assert_still_callable, entries, fields, flags, offered, python_api
from .results import depth_result, form, pair, released_rig, stereo_result

# `ffd match` prints a homography whichever keypoints and descriptor it takes by default.
FREE_DEFAULTS = {
    ("match", f"--{spelling}")
    for name in ("descriptor", "profile", "max_keypoints", "tau_lc", "spread")
    for spelling in (name, name.replace("_", "-"))
}


@pytest.mark.parametrize(("name", "old"), entries("python"))
def test_python_name(name, old):
    new = python_api()[name]
    assert new.get("fields") == old.get("fields")
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    if "signature" in old:
        assert_still_callable(old["signature"], new["signature"])


@pytest.mark.parametrize(("group", "old"), entries("settings"))
def test_settings_accept_what_they_did(group, old):
    for name, values in old.items():
        for value in values:
            assert getattr(getattr(ffd_ros, group)(**{name: value}), name) == value


@pytest.mark.parametrize(("command", "released"), entries("flags"))
def test_flags(command, released):
    today = flags()[command]
    for flag, old in released.items():
        new = today[flag]
        assert new["nargs"] == old["nargs"] or (old["nargs"], new["nargs"]) == (2, "+"), flag
        same = new["default"] in ([None, ""] if old["default"] is None else [old["default"]])
        assert same or (command, flag) in FREE_DEFAULTS, flag
        assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), flag


@pytest.mark.parametrize("old", offered("described"))
def test_descriptor_fields(old):
    image = pair(0)[0]
    keypoints = ffd_ros.Detector().detect(image)
    for kind, expected in old.items():
        assert fields(ffd_ros.describe(image, keypoints, kind).dtype) == expected
    assert fields(ffd_ros.describe(image, keypoints).dtype) == old["orb"]


@pytest.mark.parametrize("old", offered("stereo"))
def test_form_of_stereo_results(old):
    result = stereo_result(StereoOdometry())
    assert old.items() <= form(result).items()
    assert (result.left_out.shape, result.faults) == (result.tracks.shape, ())


@pytest.mark.parametrize("old", offered("depth"))
@pytest.mark.parametrize("depth", [np.uint16(2000), np.float32(2)], ids=["millimetres", "metres"])
def test_form_of_depth_results(old, depth):
    result = depth_result(DepthOdometry(), depth)
    assert old.items() <= form(result).items()
    assert (result.left_out.shape, result.faults) == (result.tracks.shape, ())
    assert np.median(result.landmarks["z"]) == pytest.approx(2)


def test_faults_are_sentences_that_end_the_status():
    result = depth_result(DepthOdometry(), np.float32(2000))
    assert {type(fault) for fault in result.faults} == {str}
    assert result.status.endswith("; ".join(result.faults))


def test_a_lost_frame_has_a_status_and_no_estimate():
    odometry, blank = StereoOdometry(), np.zeros_like(pair(0)[0])
    followed = stereo_result(odometry)
    lost = odometry.update(blank, blank, 0.2, released_rig())
    assert (lost.estimate, len(lost.tracks), len(lost.left_out)) == (None, 0, 0)
    assert lost.status not in ("", followed.status)


def test_members_of_stereo_odometry_and_its_rig():
    tracker, rig = Tracker(max_tracks=200), released_rig()
    odometry = StereoOdometry(tracker)
    tracks = stereo_result(odometry).tracks
    assert (odometry.tracker, rig.baseline) == (tracker, 0.25)
    assert abs(odometry.offset.value) < 1
    assert np.isfinite(rig.disparities(tracks)).sum() >= len(rig.triangulate(tracks))
    odometry.reset()
    assert (tracker.resets, tracker.reset_reason) == (1, "on request")
    assert tracker.settings.max_tracks == 200
