"""Raw pairs and depth cameras."""

import dataclasses

import cv2
import numpy as np
import pytest

from ffd_ros import Camera, DepthOdometry, StereoOdometry, StereoRig
from ffd_ros.cameras.poses import make_pose
from ffd_ros.cameras.rectification import project
from ffd_ros.images.depth_sampling import inverse_depths_at
from ffd_ros.odometry.sensors.raw_pair import RawPair
from ffd_ros.recordings.scene import mounting
from ffd_ros.tracking.stereo import matcher

from ..compare import texture
from .films import (
    BASELINE,
    DEPTH,
    FOCAL,
    HEIGHT,
    RAW,
    RECTIFIED,
    WIDTH,
    error,
    faults,
    film,
    lap,
    lens,
    play,
    sensor,
    shaken,
    way,
    with_pictures,
)

FISHEYE = tuple(
    lens(
        x, 0, 220.0, (tilt, 0.01, 0), distortion_model="equidistant", d=(-0.01, 0.03, -0.02, 0.003)
    )
    for x, tilt in ((0, 0.01), (BASELINE, -0.01))
)
CAMERA = Camera.from_calibration(lens())


@pytest.fixture(scope="module")
def rectified():
    return film(lap(), 8)


@pytest.fixture(scope="module")
def with_depth():
    return film(lap(), 8, DEPTH)


def assert_right(outcomes, truth):
    assert error(outcomes[-1], truth[-1])[0] < 0.02 * way(truth)
    assert not faults(outcomes)


PAIRS = {
    "raw": (RAW, False),
    "fisheye": (FISHEYE, False),
    "vertical": ((lens(), lens(down=BASELINE)), False),
    "upside down": ((RAW[0], lens(BASELINE, turn=(0, 0, np.pi))), True),
    "rolled": ((RAW[0], lens(BASELINE, turn=(0, 0, 0.1))), True),
    "two lenses": ((RAW[0], lens(BASELINE, focal=0.85 * FOCAL)), True),
    "two sizes": ((RAW[0], dataclasses.replace(RAW[1], width=WIDTH - 30)), True),
}


@pytest.mark.parametrize(("lenses", "unlike"), PAIRS.values(), ids=PAIRS)
def test_any_pair_gives_results_in_the_images_that_came(lenses, unlike, monkeypatch):
    searched, search_rows, redrawn, comparable = [], matcher.search_rows, set(), RawPair.comparable

    def counting(pyramids, curves, places, *rest):
        searched.append(len(places))
        return search_rows(pyramids, curves, places, *rest)

    def watching(pair, right):
        redrawn.add((image := comparable(pair, right)) is not right)
        return image

    monkeypatch.setattr(matcher, "search_rows", counting)
    monkeypatch.setattr(RawPair, "comparable", watching)
    frames, truth = film(lap(), 8, lenses)
    outcomes = play(with_pictures(frames, {"rectified": True}))  # a misleading name
    assert_right(outcomes, truth)
    assert max(searched[-4:]) < 150  # of 300; the others are where they were expected
    assert redrawn == {unlike}
    assert ("raw stereo pair" in outcomes[0].rig) == any(lenses[0].d)
    tracks, landmarks = outcomes[0].tracks, outcomes[0].landmarks
    tracks = tracks[np.isin(tracks["id"], landmarks["id"])]
    assert len(tracks) > 200
    depths = sensor(lenses[0]).see(lap()(0) @ mounting(lenses[0]))[1].clip(max=1e3)
    true = depths[np.rint(tracks["v"]).astype(int), np.rint(tracks["u"]).astype(int)]
    assert np.median(np.abs(landmarks["z"] / true - 1)) < 0.02
    to_right = np.linalg.inv(mounting(lenses[1])) @ mounting(lenses[0])
    x, y, z = to_right[:3] @ [true * tracks["x"], true * tracks["y"], true, np.ones(len(true))]
    u, v = project(Camera.from_calibration(lenses[1]), np.column_stack([x / z, y / z])).T
    assert np.median(np.hypot(u - tracks["right_u"], v - tracks["right_v"])) < 0.15


@pytest.mark.parametrize(("focal", "bend"), [(160.0, (-0.001, 0)), (FOCAL, (-0.35, 0.12))])
def test_a_wide_lens_gives_no_disparity_at_infinity(focal, bend):
    rig = StereoRig.from_calibration(*(lens(x, 0, focal, d=(*bend, 0, 0, 0)) for x in (0, 0.1)))
    image = texture(0, HEIGHT, WIDTH)
    tracks = StereoOdometry().update(image, image, 0.0, rig).tracks
    off = np.hypot(tracks["u"] - tracks["right_u"], tracks["v"] - tracks["right_v"])
    assert np.isfinite(off).mean() > 0.95
    assert np.nanmax(off) < 0.01


def views(*lenses):
    return StereoRig.from_calibration(*lenses).views


@pytest.mark.parametrize(("warp", "unlike"), [(0.045, False), (0.055, True)])
def test_the_right_image_is_redrawn_from_5_percent_or_3_degrees_on(warp, unlike):
    image = texture(0, HEIGHT, WIDTH)
    for right in (lens(BASELINE, turn=(0, 0, warp)), lens(BASELINE, focal=(1 + warp) * FOCAL)):
        assert (RawPair(*views(lens(), right)).comparable(image) is not image) == unlike


def test_a_match_in_a_redrawn_image_is_void_beyond_the_real_one():
    pair = RawPair(*views(lens(), dataclasses.replace(lens(BASELINE), width=400)))
    places, pixels = pair.locate(np.array([(398.5, 100), (399.5, 100)]))
    np.testing.assert_allclose(pixels, [(398.5, 100), (np.nan, np.nan)])
    assert np.isnan(places).tolist() == [[False, False], [True, True]]


def test_what_a_lens_cannot_see_does_not_fold_back_into_its_image():
    view = views(*(lens(x, d=(-0.1, 0, 0, 0, 0)) for x in (0, BASELINE)))[0]
    rays = np.c_[np.linspace(1, 4, 50), np.zeros(50)]
    assert view.pixels(view.places(rays))[:, 0].min() > WIDTH


def test_a_raw_pair_in_the_api():
    frames, truth = film(lap(), 3, RAW)
    odometry, rig = StereoOdometry(), StereoRig.from_calibration(*RAW)
    for frame in frames:
        result = odometry.update(frame.main.pixels, frame.partner.pixels, frame.stamp / 1e9, rig)
    assert error(result, truth[-1])[0] < 0.01
    by_rig = rig.triangulate(result.tracks, odometry.offset.value)
    np.testing.assert_allclose(by_rig["z"], result.landmarks["z"], rtol=1e-3)


def test_rectified_images_with_the_raw_cameras_calibration(rectified):
    frames, truth = rectified
    frames = with_pictures(
        frames, {"calibration": RAW[0], "rectified": False}, {"calibration": RAW[1]}
    )
    outcomes = play(frames)
    assert_right(outcomes, truth)
    assert (
        outcomes[0].rig == "a rectified stereo pair with a baseline of 0.15 m, as the pictures show"
    )
    assert "do not line up" in faults(play(frames, "raw"))


def test_the_baseline_in_the_left_p(rectified):
    frames, truth = rectified
    calibrations = {"calibration": RECTIFIED[1]}, {"calibration": RECTIFIED[0]}
    assert_right(play(with_pictures(frames, *calibrations)), truth)
    swapped = [dataclasses.replace(f, main=f.partner, partner=f.main) for f in frames[:3]]
    assert {(o.estimate, "swapped" in o.status) for o in play(swapped)} == {(None, True)}
    (equal,) = play(with_pictures(frames[:1], calibrations[0]))
    assert (len(equal.tracks), "the same P[3]" in equal.status) == (300, True)


@pytest.mark.parametrize("calibration", [*RAW, *FISHEYE])
def test_projecting_undoes_rays(calibration):
    camera = Camera.from_calibration(calibration)
    pixels = np.random.default_rng(0).uniform(0, (WIDTH, HEIGHT), (99, 2))
    np.testing.assert_allclose(project(camera, camera.rays(*pixels.T)), pixels, atol=1e-3)


def test_depth_on_a_slope_among_holes_and_at_an_edge():
    rng, (rows, columns) = np.random.default_rng(0), np.indices((60, 80))
    depth = 1 / (0.5 + 0.002 * columns + 0.003 * rows)
    depth[:, 60:] = 4.0
    depth[:, 57:60] = np.linspace(depth[:, 56], 4.0, 5)[1:4].T  # pixels that fly between the two
    holes = rng.random(depth.shape) < 0.1
    depth[holes] = rng.choice([0, np.nan, np.inf, -np.inf], holes.sum())
    places = rng.uniform(3, (53, 56), (200, 2))
    near, slopes = inverse_depths_at(depth, places)
    assert np.nanmedian(np.abs(slopes - (places - (40, 30)) @ (0.002, 0.003))) < 2e-3
    assert np.isfinite(near).mean() > 0.95
    assert np.nanmax(np.abs(near - 0.5 - places @ (0.002, 0.003))) < 4e-4
    unusable = [(u, v) for u in range(56, 61) for v in range(5, 55)]
    unusable += [(-1, 5), (5, 60), (np.nan, 5), (1e30, -np.inf)]
    assert np.isnan(inverse_depths_at(depth, np.array(unusable))[0]).all()


def test_noisy_depth_with_holes():
    rng = np.random.default_rng(0)

    def spoil(index, x, grey, depth):
        noise = cv2.resize(rng.standard_normal((80, 128), np.float32), (WIDTH, HEIGHT))
        depth[:] = 1 / (cv2.blur(1 / depth, (3, 3)) + 0.004 * noise)
        depth[rng.random(depth.shape) < 0.1] = np.nan

    frames, truth = film(lap(), 10, DEPTH, alter=spoil)
    assert_right(play(frames), truth)


def test_depth_that_is_half_a_frame_late():
    frames, truth = film(shaken, 4, DEPTH, lag=-0.5)
    outcome = play(frames)[-1]
    tracks = outcome.tracks[np.isin(outcome.tracks["id"], outcome.landmarks["id"])]
    depths = sensor(DEPTH[0]).see(shaken(3))[1]
    true = depths[np.rint(tracks["v"]).astype(int), np.rint(tracks["u"]).astype(int)]
    assert np.quantile(np.abs(outcome.landmarks["z"] / true - 1), 0.9) < 0.025
    assert error(outcome, truth[-1])[0] < 0.01


CROPPED = dataclasses.replace(lens(), roi=(60, 20, 400, 300))


@pytest.mark.parametrize(
    ("change", "calibration"),
    [
        (lambda depth: np.where(depth < 60, 1000 * depth, 0).round().astype(np.uint16), DEPTH[0]),
        (lambda depth: cv2.resize(depth, None, fx=0.5, fy=0.5), None),
        (lambda depth: depth[20:, 60:460], CROPPED),
    ],
    ids=["millimetres", "half the size", "another view"],
)
def test_forms_of_depth(with_depth, change, calibration):
    frames, truth = with_depth
    frames = [
        with_pictures([f], None, {"pixels": change(f.partner.pixels), "calibration": calibration})[
            0
        ]
        for f in frames
    ]
    assert_right(play(frames), truth)


@pytest.mark.parametrize(
    ("main", "depth", "words"),
    [
        ({"frame_id": "colour"}, {"frame_id": "infrared"}, "in the frame infrared"),
        ({}, {"pixels": np.ones((300, 300), np.float32)}, "depth image is 300x300"),
        ({}, {"pixels": np.ones((HEIGHT, WIDTH), np.uint8)}, "not uint8"),
        ({"calibration": None}, {}, "needs the camera's calibration"),
        ({}, {"pixels": np.zeros((HEIGHT, WIDTH), np.uint16)}, "only 0 of 300"),
    ],
)
def test_unusable_depth_is_named_and_tracks_go_on(with_depth, main, depth, words):
    (outcome,) = play(with_pictures(with_depth[0][:1], main, depth))
    assert (len(outcome.tracks), outcome.estimate, words in outcome.summary) == (300, None, True)


def test_depth_in_the_api_with_frames_missing_and_in_the_wrong_unit(with_depth):
    (frames, truth), odometry = with_depth, DepthOdometry()
    for index, frame in enumerate(frames):
        depth = None if index in (2, 3) else frame.partner.pixels
        result = odometry.update(frame.main.pixels, depth, frame.stamp / 1e9, CAMERA)
        assert error(result, truth[index])[0] < 0.01
    odometry.reset()
    result = odometry.update(frame.main.pixels, 1000 * frame.partner.pixels, 9.0, CAMERA)
    assert "must hold millimetres as 16-bit integers, or metres as floats" in result.status


def altered(frames, change):
    return [with_pictures([f], None, {"pixels": change(f.partner.pixels)})[0] for f in frames]


@pytest.mark.parametrize(
    "change",
    [
        lambda depth: np.where(depth < 7, 1000 * depth, 65535).astype(np.uint16),
        lambda depth: np.minimum(depth, 7),
        lambda depth: np.where(depth < 7, depth, 100),
        lambda depth: np.where(np.arange(HEIGHT)[:, None] % 12 == 0, depth, 0),
        lambda depth: np.where(np.random.default_rng(0).random(depth.shape) < 0.03, depth, np.inf),
    ],
    ids=["largest count", "clipped", "a far marker", "a lidar's rings", "scattered"],
)
def test_depth_that_is_out_of_range_or_sparse(with_depth, change):
    frames, truth = with_depth
    outcomes = play(altered(frames, change))
    assert_right(outcomes, truth)
    tracks, landmarks = outcomes[0].tracks, outcomes[0].landmarks
    tracks = tracks[np.isin(tracks["id"], landmarks["id"])]
    true = frames[0].partner.pixels[
        tracks["v"].round().astype(int), tracks["u"].round().astype(int)
    ]
    assert len(tracks) > 40
    assert np.quantile(np.abs(landmarks["z"] / true - 1), 0.9) < 0.03


def test_a_wall_that_is_square_to_the_camera_is_not_out_of_range():
    depth = np.full((60, 80), 3.0)
    depth[:, :30] = 1.0
    places = np.random.default_rng(0).uniform((35, 3), (75, 55), (50, 2))
    np.testing.assert_allclose(inverse_depths_at(depth, places)[0], 1 / 3)


@pytest.mark.parametrize(
    ("seen_by", "stated", "words"),
    [
        (lens(focal=0.65 * FOCAL), lens(), "the depths do not fit the motion"),
        (lens(), lens(focal=1.25 * FOCAL), "focal length seems shorter"),
    ],
    ids=["depth of a wider view", "wrong focal length"],
)
def test_a_calibration_that_does_not_fit_the_motion_is_named(seen_by, stated, words):
    def path(index):
        return shaken(0.6 * index) @ make_pose(np.zeros(3), [0, 0, 0.12 * index])

    def depth_of_its_own(index, x, grey, depth):
        depth[:] = sensor(seen_by).see(path(index))[1]

    frames = film(path, 24, DEPTH, alter=depth_of_its_own)[0]
    assert words in faults(play(with_pictures(frames, *[{"calibration": stated}] * 2)))
