import cv2
import numpy as np
import pytest

import ffd_ros
from ffd_ros import Camera, StereoOdometry, StereoRig, Tracker, load_calibration

from .interface import OFFERED, RELEASED, assert_still_callable, fields, flags, python_api

# `ffd match` prints a homography whichever descriptor it takes by default.
FREE_DEFAULTS = {("match", "--descriptor")}


@pytest.mark.parametrize("name", OFFERED["python"])
def test_python_name(name):
    old, new = OFFERED["python"][name], python_api()[name]
    assert new.get("fields") == old.get("fields")
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    if "signature" in old:
        assert_still_callable(old["signature"], new["signature"])


@pytest.mark.parametrize("group", OFFERED["settings"])
def test_settings_accept_what_they_did(group):
    for name, values in OFFERED["settings"][group].items():
        for value in values:
            assert getattr(getattr(ffd_ros, group)(**{name: value}), name) == value


@pytest.mark.parametrize("command", OFFERED["flags"])
def test_flags(command):
    today = flags()[command]
    for flag, old in OFFERED["flags"][command].items():
        new = today[flag]
        assert new["nargs"] == old["nargs"], flag
        same = new["default"] in ([None, ""] if old["default"] is None else [old["default"]])
        assert same or (command, flag) in FREE_DEFAULTS, flag
        assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), flag


def test_descriptor_fields():
    image = cv2.imread(str(RELEASED / "sequence/images/0.png"))
    keypoints = ffd_ros.Detector().detect(image)
    for kind, expected in OFFERED["described"].items():
        assert fields(ffd_ros.describe(image, keypoints, kind).dtype) == expected
    assert fields(ffd_ros.describe(image, keypoints).dtype) == OFFERED["described"]["orb"]


def test_form_of_odometry_results():
    folder, tracker = RELEASED / "sequence", Tracker(max_tracks=200)
    calibrations = (load_calibration(folder / f"camera{side}.yaml") for side in ("", "_right"))
    rig = StereoRig(*(Camera.from_calibration(c, rectified=True) for c in calibrations))
    odometry = StereoOdometry(tracker)
    for index in range(2):
        pair = (cv2.imread(str(folder / f"images{side}/{index}.png")) for side in ("", "_right"))
        result = odometry.update(*pair, index / 10, rig)
    assert fields(result.tracks.dtype) == OFFERED["stereo"]["tracks"]
    assert fields(result.landmarks.dtype) == OFFERED["stereo"]["landmarks"]
    shapes = {n: list(np.shape(getattr(result.estimate, n))) for n in OFFERED["stereo"]["estimate"]}
    assert shapes == OFFERED["stereo"]["estimate"]
    assert (type(result.status), odometry.tracker, rig.baseline) == (str, tracker, 0.25)
    assert abs(odometry.offset.value) < 1
    assert np.isfinite(rig.disparities(result.tracks)).sum() >= len(rig.triangulate(result.tracks))
    odometry.reset()
    assert (tracker.resets, tracker.reset_reason, tracker.settings.max_tracks) == (
        1,
        "on request",
        200,
    )
