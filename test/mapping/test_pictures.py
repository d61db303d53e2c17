"""Rendered frames through odometry into a map, and out of it again."""

import dataclasses
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from ffd_ros import Camera, DepthOdometry, Map, Mapper
from ffd_ros.cameras.poses import difference, make_pose, propagate_covariance
from ffd_ros.images.intensity import to_grey
from ffd_ros.mapping.depths import straighten, triangulate
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.selection import KeyframeSelector
from ffd_ros.recordings import open_source
from ffd_ros.recordings.drift import aligned_error
from ffd_ros.recordings.scene import camera_pose
from ffd_ros.registration.features import FEATURE_DTYPE, Features
from ffd_ros.simulation.courtyard import build_courtyard
from ffd_ros.simulation.renderer import Renderer
from ffd_ros.simulation.sensor import Sensor
from test.odometry.films import DEPTH, RAW, blacked_out, board, film, lap, with_pictures

from .tours import mapped, over_tiles

PHONE = Camera(1440, 1920, 1500.0, 1500.0, 720.0, 960.0, distortion=(0.05, 0, 0, 0))
FISHEYE = Camera(640, 480, 260.0, 260.0, 320.0, 240.0, "equidistant", (0.01, 0, 0, 0))
PLAIN = Camera(640, 400, 400.0, 400.0, 320.0, 200.0)


@pytest.fixture(scope="module")
def courtyard(tmp_path_factory):
    """The map of a raw pair's way, and that pair's first pose."""
    path = tmp_path_factory.mktemp("maps") / "courtyard.ffdmap"
    frames, truth = film(lap(pace=1.5), 20, RAW)
    tour = mapped(frames, path)
    tour.mapper.close()
    assert np.abs(np.array(list(tour.mapper.trajectory().values())) - truth).max() < 0.03
    with Map(path) as place:
        yield place, camera_pose(0) @ make_pose((0.004, 0.01, 0), np.zeros(3))


@pytest.mark.parametrize("camera", [PHONE, FISHEYE, PLAIN])
def test_any_calibrated_camera_is_placed_lower_and_rolled(courtyard, camera):
    place, origin = courtyard
    pose = camera_pose(14) @ make_pose((0.1, 0.2, 0.6), (0.5, 0.8, 0))
    found = place.locate(Sensor(camera).see(pose)[0], camera)
    assert np.abs(difference(origin @ found.pose, pose)).max() < 0.08, found.status


def test_what_the_mask_hides_stays_out_of_a_deep_images_range(courtyard):
    place, origin = courtyard
    grey = to_grey(Sensor(PLAIN).see(camera_pose(5))[0])
    image, mask = grey.astype(np.uint16) + 7000, np.ones_like(grey)
    image[-60:, :200], mask[-60:, :200] = np.linspace(20_000, 60_000, 200), 0
    found = place.locate(image, PLAIN, mask)
    assert np.abs(difference(origin @ found.pose, camera_pose(5))).max() < 0.08, found.status


def test_a_courtyard_of_the_same_build_and_signs_is_not_this_one(courtyard):
    twin = Renderer(build_courtyard(seed=8))
    found = [courtyard[0].locate(twin.render(camera_pose(i), PLAIN)[0], PLAIN) for i in (2, 12, 22)]
    assert all(each.pose is None for each in found)
    assert any("the rest does not" in each.status for each in found)


def test_tiles_get_no_answer(path):
    frames, _ = over_tiles([(x, 0) for x in np.cumsum(np.arange(20).clip(max=6))], stains=0)
    others, _ = over_tiles(np.random.default_rng(0).uniform(-300, 300, (12, 2)), stains=0)
    with mapped(frames, path).mapper as place:
        found = [place.locate(each.main.pixels, each.main.camera()) for each in others]
    assert all(each.pose is None for each in found)


def test_bad_images_are_refused_and_blank_ones_get_no_answer(courtyard):
    place, blank = courtyard[0], np.zeros((400, 640), np.uint8)
    assert place.locate(blank, PLAIN).pose is None
    image = Sensor(PLAIN).see(camera_pose(5))[0]
    assert place.locate(image, PLAIN, mask=blank).pose is None
    with pytest.raises(ValueError, match="the image 640x399"):
        place.locate(blank[1:], PLAIN)
    with pytest.raises(ValueError, match="calibration"):
        place.locate(blank, Camera.nominal(640, 400))


def test_landmarks_lie_on_the_scenes_surfaces_also_in_the_ply(courtyard, tmp_path):
    place, origin = courtyard
    points = place.landmarks()
    x, y, z = (points @ origin[:3, :3].T + origin[:3, 3]).T
    off = np.min([np.abs(np.abs(x) - 12), np.abs(np.abs(y) - 9.5), np.abs(z)], axis=0)
    assert len(points) > 1000
    assert np.median(off) < 0.1
    place.export_ply(tmp_path / "a.ply")
    header, _, rows = (tmp_path / "a.ply").read_bytes().partition(b"end_header\n")
    assert f"element vertex {len(points)}\n".encode() in header
    rows = np.frombuffer(rows, [("place", "<f4", 3), ("colour", "u1", 3)])
    np.testing.assert_allclose(rows["place"], points, atol=1e-4)
    assert rows["colour"].std() > 20


def test_pycolmap_loads_the_model_and_adjusts_it(courtyard, tmp_path):
    pycolmap = pytest.importorskip("pycolmap")
    courtyard[0].export_colmap(tmp_path)
    model = pycolmap.Reconstruction(tmp_path / "sparse" / "0")
    model.update_point_3d_errors()
    before = model.compute_mean_reprojection_error()
    assert (model.num_images(), before < 0.5) == (len(courtyard[0]), True)
    assert model.compute_mean_track_length() > 2.2
    for image in model.images.values():
        assert cv2.imread(str(tmp_path / "images" / image.name)).shape == (320, 512, 3)
    pycolmap.bundle_adjustment(model)
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < before


def test_an_export_replaces_an_earlier_one_and_nothing_else(courtyard, tmp_path):
    for _ in range(2):
        courtyard[0].export_colmap(tmp_path)
    (tmp_path / "sparse/0/cameras.bin").write_text("theirs")
    with pytest.raises(ValueError, match="it holds cameras"):
        courtyard[0].export_colmap(tmp_path)


def test_after_a_minutes_loss_the_map_goes_on_in_one_part(path):
    frames, truth = film(lambda index: camera_pose(index if index < 10 else index + 8), 18, DEPTH)
    frames = blacked_out(frames, 8, 10)
    frames[10:] = [dataclasses.replace(f, stamp=f.stamp + 60 * 10**9) for f in frames[10:]]
    with mapped(frames, path).mapper as mapper:
        poses = mapper.trajectory()
    assert len(set(mapper.graph.parts)) == 1
    assert frames[9].stamp not in poses
    assert np.abs(poses[frames[-1].stamp] - truth[-1]).max() < 0.05


def test_a_board_that_moves_does_not_move_the_camera_and_leaves_no_landmarks(path):
    frames, _ = film(lap(pace=0), 23, DEPTH, alter=board(1.5, -1.1, -0.4, speed=0.02))
    odometry, snapshots = DepthOdometry(), []
    with Mapper(path) as mapper:
        for frame in frames:
            pictures = frame.main.pixels, frame.partner.pixels
            odometry.update(*pictures, frame.stamp / 1e9, frame.main.camera())
            assert np.abs(mapper.update(odometry).pose - np.eye(4)).max() < 0.02
            snapshots.append(odometry.snapshot().copy())
        noticed = max(snapshots, key=lambda each: each.moving.sum())
        later = KeyframeSelector().update(noticed, 0)().features
        first, second = (each.table["inverse_depth"] > 0.6 for each in (mapper.features(0), later))
    assert second.sum() < first.sum() / 2


def test_one_camera_and_an_imu_make_a_level_map_in_metres(path):
    source = open_source("scene:mono", imu=True)
    frames = [frame for _, frame in zip(range(110), source.frames(print), strict=False)]
    with mapped(frames, path).mapper as mapper:
        found = {
            f.stamp: mapper.locate(f.main.pixels, f.main.camera()).pose for f in frames[62::12]
        }
        ups = mapper.graph.poses[:, 2, :3]
    assert aligned_error(found, source.ground_truth()) < 0.06
    assert np.abs(ups - [source.ground_truth()[s][2, :3] for s in mapper.stamps]).max() < 0.04


@pytest.mark.parametrize("share", [0, 0.2])
def test_triangulated_depths_are_as_unsure_as_the_step_between_the_keyframes(share):
    poses = camera_pose(0), camera_pose(0) @ make_pose(np.zeros(3), (0.8, 0, 0))
    way, before = poses[1][:3, 3] - poses[0][:3, 3], np.eye(6)  # which says nothing of the step
    after = propagate_covariance(before, way) + np.pad(share**2 * np.outer(way, way), (0, 3))
    greys = [cv2.cvtColor(Sensor(PLAIN).see(pose)[0], cv2.COLOR_BGR2GRAY) for pose in poses]
    first, second = (
        Keyframe(0, Features.of(grey, PLAIN, None), pose, covariance, np.zeros(3))
        for grey, pose, covariance in zip(greys, poses, (before, after), strict=True)
    )
    table = triangulate(second, [first]).table
    shares = table["inverse_depth_deviation"] / table["inverse_depth"]
    assert np.isfinite(shares).sum() > 200
    assert share < np.nanmin(shares) < share + 0.03


def test_a_mapper_takes_only_an_odometry(path):
    with Mapper(path) as mapper:
        assert mapper.update(DepthOdometry()).status == "odometry has no pose"
        with pytest.raises(TypeError, match="follows an odometry"):
            mapper.update(np.eye(4))


def test_frames_that_odometry_could_not_take_get_no_pose(path):
    frames, truth = film(lap(pace=1.5), 6, DEPTH)
    frames[3:5] = with_pictures(frames[3:5], partner={"pixels": frames[3].partner.pixels[:100]})
    with mapped(frames, path).mapper as mapper:
        poses = mapper.trajectory()
    assert list(poses) == [frames[index].stamp for index in (0, 1, 2, 5)]
    assert np.abs(poses[frames[5].stamp] - truth[5]).max() < 0.03


def test_an_export_does_not_replace_another_programs_text_model(courtyard, tmp_path):
    (theirs := tmp_path / "sparse/0/cameras.txt").parent.mkdir(parents=True)
    theirs.write_text("theirs")
    with pytest.raises(ValueError, match="it holds cameras"):
        courtyard[0].export_colmap(tmp_path)
    assert theirs.read_text() == "theirs"


def test_keyframes_begin_anew_with_odometry_though_no_time_is_missing():
    odometry, selector, anew = DepthOdometry(), KeyframeSelector(), []
    for index, frame in enumerate(film(lap(pace=1.5), 4, DEPTH)[0]):
        if index == 2:
            odometry.reset()
        pictures = frame.main.pixels, frame.partner.pixels
        odometry.update(*pictures, frame.stamp / 1e9, frame.main.camera())
        selector.update(odometry.snapshot(), 0)
        anew.append(not selector.covariance.any())
    assert anew == [True, False, True, False]


def test_a_rolling_shutters_late_rows_are_moved_back():
    table = np.zeros(2, FEATURE_DTYPE)
    table["u"], table["v"] = 320, (100, 300)
    tracks = np.zeros(1, [(name, float) for name in ("x", "y", "vx", "vy")])
    tracks["vx"] = 1  # 400 pixels a second, to the right
    image = np.zeros((400, 640), np.uint8)
    image[:, 318:323] = 200
    model, view = SimpleNamespace(readout=0.04), SimpleNamespace(camera=PLAIN)
    frame = SimpleNamespace(model=model, view=view, tracks=tracks)
    straight = straighten(Features(PLAIN, table, image), frame)
    assert straight.table["u"] == pytest.approx([324, 316])
    rows = straight.image[[100, 300]]
    assert rows @ np.arange(640) / rows.sum(axis=1) == pytest.approx([324, 316], abs=0.1)
