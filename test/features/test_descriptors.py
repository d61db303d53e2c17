import cv2
import numpy as np
import pytest

from ffd_ros import Detector, describe, to_cv_keypoints
from ffd_ros.detection.keypoints import positions
from ffd_ros.features.matching import fit_homography, match

from ..compare import moved, nearest, texture


def test_cv_keypoints(grey):
    keypoints = Detector().detect(grey)
    converted = to_cv_keypoints(keypoints)
    np.testing.assert_array_equal(cv2.KeyPoint_convert(converted), positions(keypoints))
    first, own = converted[0], keypoints[0]
    assert (first.size, first.response) == (2 * own["scale"], own["response"])
    assert (first.octave, first.angle) == (own["level"] - 1, -1)
    assert len(cv2.SIFT_create().compute(grey, converted)[1]) == len(keypoints)


def test_angle_turns_with_the_image():
    image = texture(0, 201, 201)
    before, after = (
        describe(i, Detector().detect(i), "none") for i in (image, np.rot90(image, -1))
    )
    partners = after[nearest(moved(before, 200 - before["y"], before["x"]), after)[1]]
    turns = np.degrees(partners["angle"] - before["angle"]) % 360
    assert (np.abs(turns - 90) < 5).mean() > 0.9


@pytest.mark.parametrize("descriptor", ["ffd", "orb", "rootsift"])
@pytest.mark.parametrize(("degrees", "zoom"), [(130, 1), (-40, 0.5), (10, 2)])
def test_matches_across_rotation_and_zoom(scene, descriptor, degrees, zoom):
    image = scene[0].main.pixels
    warp = cv2.getRotationMatrix2D((376, 240), degrees, zoom)
    other = cv2.warpAffine(cv2.GaussianBlur(image, (0, 0), 0.4 / zoom), warp, (752, 480))
    first, second = (describe(i, Detector().detect(i), descriptor) for i in (image, other))
    i, j = match(first, second).T
    homography, fits = fit_homography(positions(first)[i], positions(second)[j])
    assert fits.sum() > 80
    probe = np.array([[[300.0, 200], [450, 300]]])
    expected = cv2.transform(probe, warp)
    np.testing.assert_allclose(cv2.perspectiveTransform(probe, homography), expected, atol=1)


@pytest.mark.parametrize("descriptor", ["ffd", "orb", "rootsift"])
@pytest.mark.parametrize("shape", [(150, 200), (12, 90), (2, 2)])
def test_every_keypoint_is_described_in_place(descriptor, shape):
    image = texture(1, *shape)
    keypoints = Detector(6, 0.0, border=0).detect(image)
    described = describe(image, keypoints, descriptor)
    np.testing.assert_array_equal(positions(described), positions(keypoints))
    assert described["descriptor"].any(axis=1).all()
    if descriptor == "rootsift":
        np.testing.assert_allclose(np.linalg.norm(described["descriptor"], axis=1), 1, atol=1e-5)
    backwards = describe(image, keypoints[::-1], descriptor)[::-1]
    assert np.isclose(backwards["descriptor"], described["descriptor"], atol=0.02).all()
