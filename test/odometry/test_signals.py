"""What the estimator tells the tracker and the user, and depth that is of another moment."""

import numpy as np
import pytest

from ffd_ros import TRACK_DTYPE, Camera, DepthOdometry
from ffd_ros.odometry.estimation.locating import Fix, Location
from ffd_ros.odometry.monitoring.monitor import Monitor
from ffd_ros.odometry.odometry import Odometry
from ffd_ros.odometry.sensors.depth import DepthSensor
from ffd_ros.odometry.sensors.observations import Expectation

from . import films
from .simulator import BLANK, CAMERA, World, drive, stand, walk


class Guided(World):
    """Keeps the last guidance."""

    def track(self, *arguments, guidance):
        self.guidance = guidance
        return super().track(*arguments, guidance=guidance)


def test_guidance_says_where_the_tracks_will_be():
    world = Guided(drive, loss=0.0)
    before, after = (result.tracks for result in world.run(1)[-2:])
    np.testing.assert_array_equal(world.guidance.ids, before["id"])
    kept, after = np.isin(before["id"], after["id"]), after[np.isin(after["id"], before["id"])]
    found = np.column_stack([after["u"], after["v"]])
    moved = np.hypot(after["u"] - before["u"][kept], after["v"] - before["v"][kept])
    missed = np.hypot(*(world.guidance.pixels[kept] - found).T)
    assert np.nanmedian(missed) < 0.2 * np.median(moved)


def test_guidance_vouches_for_the_world_and_warns_of_what_moves():
    world = Guided(stand, (2.0, 5.0), loss=0.0)
    world.run(1)
    for frame in range(4):
        world.points[:20, 1] *= 0.8
        world.points[:20, 0] += 0.05
        world.run(0, world.odometry, start=1.1 + frame / 10)
    trust, moving = world.guidance.trust, world.guidance.ids < 20
    assert np.mean(trust[moving] == -1) > 0.9
    assert np.mean(trust[~moving] == 1) > 0.9


def test_a_pose_that_half_of_the_landmarks_contest_is_a_fault_from_the_second_frame_for_a_while():
    world = World(stand)
    tracks = world.run(1)[-1].tracks
    monitor, faults = Monitor(world.sensor(), world, world.odometry.estimator), []
    for frame, support in enumerate([0.5, 0.7, 0.5, 0.5, 0.7, 0.7, 0.7]):
        location = Location(Fix.TRACKED, "", np.eye(4), np.eye(6), np.empty(0), support=support)
        found, _ = monitor.check(0.6 * frame, world.observe(tracks), location, None)
        faults.append("two parts of the view move differently" in " ".join(found))
    assert faults == [False] * 3 + [True] * 3 + [False]


def test_a_tracker_in_doubt_about_a_repeated_pattern_is_a_fault_and_widens_the_covariance():
    world = World(drive)
    before = world.run(1)[-1]
    world.ambiguous = True
    after = world.run(0, world.odometry, start=1.1)[0]
    assert (before.faults, "the picture repeats" in after.status) == ((), True)
    assert after.estimate.covariance[2, 2] > 0.5**2 > 10 * before.estimate.covariance[2, 2]


@pytest.mark.parametrize(("noise", "named"), [(0.8, False), (2.4, True)])
def test_tracks_that_err_by_pixels_for_no_reason_are_named(noise, named):
    world = World(walk, (1.0, 5.0), 0.0, noise=0.5)
    odometry, results = Odometry(world), []
    for second in range(6):
        world.noise = np.interp(second, (0, 3), (0.5, noise))
        results += world.run(0.9, odometry, start=float(second))
    assert ("miss every rigid motion" in films.faults(results)) == named


@pytest.mark.parametrize("delay", [-0.02, 0.02])
def test_a_depth_is_taken_back_to_the_images_moment(delay):
    """The camera closes in on a wall 2 m ahead, and turns."""
    velocity, tracks = np.array([0, 0, 3.0, 0.5, -1.0, 0]), np.zeros(3, TRACK_DTYPE)
    tracks["x"], tracks["y"] = rays = np.array([[0, 0.4, -0.1], [0, 0.1, 0.4]])
    points = 2 * np.vstack([rays, np.ones(3)]).T
    then = points - delay * (velocity[:3] + np.cross(velocity[3:], points))
    expected = Expectation(velocity, np.full(3, np.nan))
    for index, depth in enumerate(then[:, 2]):
        image = np.full(BLANK.shape, depth)
        seen = DepthSensor(CAMERA, delay=delay).observe(tracks, BLANK, image, expected, None)
        assert 1 / seen.observations["inverse_depth"][index] == pytest.approx(2, abs=0.006)


def test_a_depth_stamp_in_the_api_says_when_the_depth_was_taken():
    frames = films.film(films.shaken, 4, films.DEPTH, lag=-0.5)[0]
    odometry, camera = DepthOdometry(), Camera.from_calibration(films.DEPTH[0])
    for frame in frames:
        images, stamp = (frame.main.pixels, frame.partner.pixels), frame.stamp / 1e9
        result = odometry.update(*images, stamp, camera, depth_stamp=stamp + 0.5 / films.RATE)
    tracks = result.tracks[np.isin(result.tracks["id"], result.landmarks["id"])]
    depths = films.sensor(films.DEPTH[0]).see(films.shaken(3))[1]
    true = depths[np.rint(tracks["v"]).astype(int), np.rint(tracks["u"]).astype(int)]
    assert np.quantile(np.abs(result.landmarks["z"] / true - 1), 0.9) < 0.025


def test_a_keyframes_velocities_are_the_mean_of_those_before_and_after_it():
    world = World(drive, loss=0.0)
    results = world.run(2)
    landmarks, window = world.odometry.estimator.landmarks, world.odometry.estimator.window
    slot = window._slots[-2]
    frame, history = round(10 * window._stamps[slot]), landmarks.history[landmarks.rows, slot]
    seen = (history["bearing_scale"] > 0) & np.isin(landmarks.ids, results[frame - 1].tracks["id"])
    ids = landmarks.ids[seen]
    before, after = (
        r.tracks["x"][np.isin(r.tracks["id"], ids)] for r in results[frame - 1 :: 2][:2]
    )
    assert len(ids) > 50
    kept = history["vx"][seen]
    assert np.median(np.abs(kept - (after - before) / 0.2)) < 0.003
