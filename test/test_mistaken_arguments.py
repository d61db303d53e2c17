"""Arguments as callers really give them: each is taken, or gets a clear word at once."""

import cv2
import numpy as np
import pytest

from ffd_ros import (
    KEYPOINT_DTYPE,
    Camera,
    DepthOdometry,
    Detector,
    Imu,
    ImuCalibration,
    MonoOdometry,
    StereoOdometry,
    StereoRig,
    Tracker,
    describe,
    from_cv_keypoints,
    to_cv_keypoints,
)
from ffd_ros.images.intensity import to_grey
from ffd_ros.recordings.scene import raw_calibration

from .compare import texture

GREY = texture(0, 150, 220)
SIGNED = (GREY.astype(int) * 250 - 32000).astype("i2")
LEFT, RIGHT = (Camera(200, 150, 200, 200, 100, 75, position=x) for x in (0.0, 0.1))
RIG, LENS = StereoRig(LEFT, RIGHT), raw_calibration(0.0)
IMU = Imu(ImuCalibration(np.eye(4)))


def stereo(image, value_range=None, mask=None):
    odometry = StereoOdometry()
    for stamp in (0.0, 0.1):
        result = odometry.update(image[:, :200], image[:, 8:208], stamp, RIG, mask, value_range)
    return result.landmarks


ENTRIES = {
    "detect": lambda ends: Detector().detect(SIGNED, None, ends),
    "describe": lambda ends: describe(SIGNED, Detector().detect(GREY), "ffd", ends),
    "track": lambda ends: Tracker().track(SIGNED, 0.0, value_range=ends),
    "stereo": lambda ends: stereo(SIGNED, ends),
    "to_grey": lambda ends: to_grey(SIGNED, ends),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("entry", ENTRIES)
def test_a_range_of_numpys_numbers_is_that_of_plain_ones(entry):
    low, high = SIGNED.min(), SIGNED.max()
    expected = ENTRIES[entry]((int(low), int(high)))
    assert len(expected) > 50
    for ends in ((low, high), np.percentile(SIGNED, (0, 100)), np.int16([low, high])):
        assert ENTRIES[entry](ends).tobytes() == expected.tobytes()


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("ends", [(5, 5), (0, np.nan), (1, 2, 3), 255, "09"], ids=str)
def test_what_is_no_range_is_refused_alike(entry, ends):
    with pytest.raises(ValueError, match="value_range must be"):
        ENTRIES[entry](ends)


def test_a_pair_is_matched_beside_a_hot_body_that_is_masked():
    image, mask = (7000 + GREY.astype("u2") * 2), np.ones((150, 200), bool)
    image[120:, 80:140], mask[120:, 80:140] = 30_000 + 50 * GREY[120:, 80:140].astype("u2"), False
    depths = stereo(image, mask=mask)["z"]
    assert len(depths) > 50
    assert np.median(depths) == pytest.approx(2.5, rel=0.01)


@pytest.mark.parametrize("image", [GREY * 1.0, np.dstack([GREY] * 3).astype("f4"), GREY / 64 - 2])
def test_floats_of_another_scale_are_warned_of(image):
    with pytest.warns(RuntimeWarning, match="give value_range") as caught:
        Detector().detect(image)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_overshoot_highlights_and_holes_are_not_warned_of():
    image = GREY / 255 * 1.2 - 0.1
    image[70:74, 70:74], image[:20], image[-20:] = 50, np.nan, np.inf
    assert len(Detector().detect(image)) > 50
    assert len(Detector().detect(GREY * 1.0, value_range=(0, 255))) > 50


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: DepthOdometry(IMU), "give it as imu=imu"),
        (lambda: StereoOdometry(RIG), "tracker must be a Tracker, not StereoRig"),
        (lambda: StereoOdometry(imu=IMU.calibration), r"Imu\(calibration\)"),
        (lambda: MonoOdometry(IMU, LEFT), "tracker must be a Tracker"),
        (lambda: Tracker().track(GREY, 0.0, LENS), "Camera.from_calibration"),
        (lambda: DepthOdometry().update(GREY, None, 0.0, LENS), "Camera.from_calibration"),
        (lambda: DepthOdometry().update(GREY, None, 0, LEFT, depth_camera=LENS), "depth_camera"),
        (lambda: MonoOdometry(IMU).update(GREY, 0.0, LENS), "Camera.from_calibration"),
        (lambda: StereoOdometry().update(GREY, GREY, 0.0, LEFT), "StereoRig.from_calibration"),
        (lambda: StereoRig(LENS, LENS), "left must be a Camera"),
        (lambda: StereoRig.from_calibration(LEFT, RIGHT), "must be a Calibration, not Camera"),
        (lambda: Camera.from_calibration("camera.yaml"), "load_calibration"),
        (lambda: describe(GREY, [cv2.KeyPoint(9, 9, 4)]), "from_cv_keypoints"),
        (lambda: from_cv_keypoints([(9, 9)]), "must be a cv2.KeyPoint, not tuple"),
        (lambda: from_cv_keypoints(None), "must be a list"),
    ],
)
def test_one_kind_of_object_for_another(mistake, words):
    with pytest.raises(TypeError, match=words):
        mistake()


def test_no_samples_are_no_fault():
    imu = Imu(IMU.calibration)
    imu.add([], [], [])
    imu.add(0.0, (0, 0, 0), (0, 0, 9.8))
    imu.collect(0.0)
    assert imu.samples.shape == (1, 7)
    with pytest.raises(ValueError, match="three numbers for each stamp"):
        imu.add([0.1], [], [])


def test_keypoints_come_back_from_opencv():
    ours = Detector().detect(GREY)
    ours["anisotropy"] = 0
    assert from_cv_keypoints(to_cv_keypoints(ours)).tobytes() == ours.tobytes()
    assert (from_cv_keypoints(()).dtype, len(from_cv_keypoints(()))) == (KEYPOINT_DTYPE, 0)


@pytest.mark.parametrize("make", [cv2.SIFT_create, cv2.ORB_create, cv2.FastFeatureDetector_create])
def test_opencvs_keypoints_are_described(make):
    theirs = make().detect(GREY)
    described = describe(GREY, from_cv_keypoints(theirs), "ffd")
    assert described[["x", "y"]].tolist() == [each.pt for each in theirs]
    assert set(described["level"]) <= set(range(1, 9))
    assert len(np.unique(described["descriptor"], axis=0)) > 20
