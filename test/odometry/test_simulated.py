"""The whole estimator on the simulator: its covariance, what it learns, and what it names."""

import numpy as np
import pytest

from ffd_ros.cameras.poses import make_pose
from ffd_ros.odometry.estimation import calibration, residuals
from ffd_ros.odometry.estimation.window import Window

from .simulator import SITUATIONS, World, drive, monte_carlo, normalised, stand, walk

HAND = {"path": walk, "depths": (1.0, 5.0), "baseline": 0.0}
PAIR = {"path": walk, "depths": (1.5, 8.0), "baseline": 0.1}


def errors_of(**values):
    errors = np.zeros(10)
    for name, value in values.items():
        errors[getattr(residuals, name.upper())] = value
    return errors


def faults(results):
    return " ".join({fault for result in results for fault in result.faults})


@pytest.mark.parametrize("name", SITUATIONS)
def test_errors_are_as_large_as_stated_and_raise_no_alarm(name):
    ratios, troubled = monte_carlo(name, runs=24, seconds=4)
    assert troubled == 0
    assert 0.5 < ratios.min() <= ratios.max() < 2


@pytest.mark.parametrize("world", [{"path": drive}, HAND], ids=["car", "hand"])
def test_under_its_own_model_of_noise_and_drift_the_windows_own_covariance_is_exact(
    world, monkeypatch
):
    """Long after the first keyframe has left, so that it is the prior's doing."""
    for name in ("STEREO_ERRORS", "DEPTH_ERRORS"):
        monkeypatch.setattr(calibration, name, np.full(10, 1e-7))
    solutions, optimise = [], Window.optimise

    def record(self, model):
        solutions.append((self.newest.stamp, optimise(self, model)))
        return solutions[-1][1]

    monkeypatch.setattr(Window, "optimise", record)
    errors, covariances = [], []
    for seed in range(24):
        results = (simulated := World(seed=seed, **world)).run(4)
        stamp, solution = solutions[-1]
        errors.append(simulated.error(results[round(10 * stamp)].estimate))
        covariances.append(solution.covariance)
    assert len(solutions) > 24 * 16
    np.testing.assert_allclose(normalised(errors, covariances), 0.95, atol=0.3)


def test_a_camera_that_stands_or_hovers_does_not_drift():
    def hover(time):
        return walk(0.4 * np.sin(3 * time))

    for path in (stand, hover):
        world = World(path, (1.0, 5.0), 0.0, loss=0.0, drift=0.0)  # tracks return with the view
        assert np.abs(world.error(world.run(60)[-1].estimate)).max() < 1.5e-3


def test_the_window_takes_velocities_from_the_motion_and_not_from_noisy_tracks():
    class Jittery(World):
        def track(self, *arguments, **keywords):
            tracks = super().track(*arguments, **keywords)
            tracks["vy"] += self.random.normal(0, 0.02, len(tracks))
            return tracks

    world = Jittery(lambda time: make_pose(np.zeros(3), (0, time, 0)), (2.0, 2.0), baseline=0.0)
    world.run(2)
    history = world.odometry.estimator.landmarks.history
    assert np.median(np.abs(history["vy"][history["bearing_scale"] > 0] + 0.5)) < 0.003


def test_an_offset_and_a_readout_are_learnt_but_not_invented():
    for offset, readout in ((0.6, 0.0), (0.0, 0.025)):
        world = World(**PAIR, errors=errors_of(offset=offset, readout=readout))
        assert not faults(world.run(5))
        model = world.odometry.estimator.observation_model
        assert model.offset == pytest.approx(offset, abs=0.08)
        assert model.readout == pytest.approx(readout, rel=0.15, abs=0)


def test_where_all_is_far_the_covariance_covers_an_offset_and_a_warning_says_so():
    world = World(drive, (100.0, 101.0), noise=0.05, errors=errors_of(offset=0.25), loss=0.3)
    last = world.run(2)[-1]
    error, spread = world.error(last.estimate)[2], last.estimate.covariance[2, 2] ** 0.5
    assert 0.5 < abs(error) < 2 * spread
    assert (last.faults, "too far for this baseline" in last.status) == ((), True)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("world", "errors", "words"),
    [
        (HAND, {"focal_x": -0.2, "focal_y": -0.2}, "focal length seems shorter than its 450 px"),
        (PAIR, {"focal_x": 0.15, "focal_y": 0.15}, "focal length seems longer"),
        (HAND, {"centre_x": 0.2, "centre_y": 0.1}, "principal point"),
        (HAND, {"distortion": -0.3}, "distortion"),
        (HAND, {"curvature": 12.0}, "the depths do not fit the motion"),
        (PAIR, {"offset": 3.0}, "the disparities do not fit the motion"),
        (PAIR, {"mismatch": 0.01}, "the right one is older"),
    ],
    ids=["focal", "focal of a pair", "centre", "distortion", "depths", "offset", "delay"],
)
def test_a_wrong_calibration_is_named_and_the_covariance_covers_it(world, errors, words, seed):
    world = World(**world, errors=errors_of(**errors), seed=seed)
    results = world.run(4)
    assert words in faults(results[:25])
    last = results[-1].estimate
    assert normalised([world.error(last)], [last.covariance]).max() < 1


@pytest.mark.parametrize("reset", [False, True])
def test_nothing_is_kept_of_a_fault_that_passes(reset):
    world = World(**PAIR, errors_at=lambda time: errors_of(offset=4.0 * (time < 3)))
    assert faults(world.run(2.9))
    if reset:
        world.odometry.reset()
    start = 3.0 if reset else 7.0
    results = world.run(7, world.odometry, start=3.0)[round(10 * (start - 3)) :]
    assert not faults(results)
    first, last = results[0].estimate, results[-1].estimate
    moved = np.linalg.inv(first.pose) @ last.pose
    assert np.abs(moved - np.linalg.inv(walk(start)) @ walk(last.stamp)).max() < 0.015


@pytest.mark.parametrize(
    "has_depth",
    [
        lambda time, ages: (ages > 1) | (time == 0),
        lambda time, ages: ages * (round(10 * time) % 3 == 0) > 0,
    ],
    ids=["after its birth", "every third frame"],
)
def test_a_landmark_counts_whenever_it_gets_its_depth(has_depth):
    world = World(**HAND, has_depth=has_depth, loss=0.12)
    results = world.run(6)
    assert all(result.estimate for result in results)
    assert np.abs(world.error(results[-1].estimate)).max() < 0.015


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(2))
def test_turning_on_the_spot_raises_no_alarm(seed):
    world = World(
        lambda time: make_pose([0, time, 0], [0, 0, 0]), (1, 5), 0.1, count=300, seed=seed
    )
    assert not faults(world.run(6))


def test_a_wrong_calibration_adds_no_doubt_while_the_camera_stands():
    world = World(lambda time: walk(min(time, 3)), (1.0, 5.0), 0.0, loss=0.0)
    world.errors = errors_of(focal_x=0.2, focal_y=0.2)
    results = world.run(20)
    assert results[-1].faults
    early, late = (np.trace(results[index].estimate.covariance) for index in (35, -1))
    assert late < 1.2 * early


def test_a_fault_that_ends_on_a_frame_without_depth_loses_no_pose():
    world = World(**HAND, has_depth=lambda time, ages: ages * (round(10 * time) % 3 == 0) > 0)
    results = world.run(1.1)
    world.ambiguous = True
    results += world.run(0, world.odometry, start=1.2)
    world.ambiguous = False
    results += world.run(1.5, world.odometry, start=1.3)
    assert all(result.estimate for result in results)
    assert np.abs(world.error(results[-1].estimate)).max() < 0.005
