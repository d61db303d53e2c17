"""A robot on wheels, sound or faulty, in the simulator."""

import numpy as np
import pytest

from ffd_ros.cameras.poses import difference, make_pose
from ffd_ros.odometry.wheeled.factor import UP
from ffd_ros.odometry.wheeled.model import WheelModel
from test.odometry.simulator import World, fed, readings

from .robots import KINDS, MOUNTING, Drive, LateWheels, during, misplaced, run, said, weaving

SECONDS = 11
PLAIN = Drive(weaving, SECONDS)
#: One camera has the wheels' scale, which is 2% off.
LIMITS = {"depth": 0.015, "pair": 0.015, "mono": 0.14}
DISPUTE = "the wheels and the images disagree on the motion: do they spin or slip"


def held(start, end, sideways=0.0):
    def speeds(time):
        free = 1 - during(time, start, end)
        return (
            *np.multiply(weaving(time), free),
            0,
            sideways * during(time, start + 0.5, end - 0.5),
        )

    return Drive(speeds, SECONDS)


def on_a_ramp(time):
    speed, turn = weaving(time)
    return speed, turn * (time < 3), 0.3 * (during(time, 8, 8.8) - during(time, 4, 4.8))


def is_covered(results, errors):
    deviations = np.array([np.trace(each.estimate.covariance[:3, :3]) ** 0.5 for each in results])
    return (errors < 3 * deviations + 1e-3).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_frame_has_a_metric_pose_and_the_wheels_errors_are_learnt(kind):
    results, errors = run(PLAIN, kind)
    learnt = results[-1].estimate.wheels
    assert errors.max() < LIMITS[kind]
    assert is_covered(results, errors)
    assert learnt.turning == pytest.approx(1 / 1.04, abs=0.01)
    assert learnt.scale == (1 if kind == "mono" else pytest.approx(1 / 1.02, abs=0.005))
    assert not said(results)


@pytest.mark.parametrize("kind", ["depth", "mono"])
@pytest.mark.parametrize("dark", [(3, 10), (-1, 3)], ids=["on the way", "from the start"])
def test_darkness_of_any_length_costs_no_pose_and_no_segment(kind, dark):
    results, errors = run(PLAIN, kind, dark=dark)
    assert errors.max() < 0.2
    assert is_covered(results, errors)
    assert {each.estimate.segment for each in results} == {0}
    assert not said(results)


def test_a_pause_of_the_camera_is_bridged():
    world = World(PLAIN.camera, (1.5, 6.0), baseline=0.0, wheels=LateWheels(PLAIN.samples()))
    world.run(3)
    world.reset()
    (result,) = world.run(0, world.odometry, start=10.0)
    assert result.estimate.segment == 0
    assert np.linalg.norm(world.error(result.estimate)[:3]) < 0.3


@pytest.mark.parametrize("kind", ["depth", "mono"])
@pytest.mark.parametrize("how", ["spinning", "carried"])
def test_wheels_that_spin_and_a_robot_that_is_carried_are_named_and_not_followed(kind, how):
    drive, rows = (held(5, 8), PLAIN.samples()) if how == "spinning" else (held(5, 8, 0.5), None)
    results, errors = run(drive, kind, rows)
    assert errors.max() < LIMITS[kind]
    assert DISPUTE in said(results[55:80])
    assert not said(results[:50] + results[-10:])
    assert (results[78].estimate.wheels.trusted, results[-1].estimate.wheels.trusted) == (
        False,
        True,
    )


@pytest.mark.parametrize("kind", ["depth", "pair"])
def test_they_make_depths_no_worse_and_raise_no_alarm_on_a_ramp(kind):
    drive, means = Drive(on_a_ramp, SECONDS), []
    for wheels in (False, True):
        runs = [run(drive, kind, wheels=wheels, shared_drift=0.01, seed=seed) for seed in range(3)]
        means.append(np.mean([errors for _, errors in runs]))
        assert not any(said(results) for results, _ in runs)
    assert means[1] < 1.1 * means[0]


def test_the_height_that_a_ramps_foot_adds_is_within_the_wheels_deviation(monkeypatch):
    ratios, make = [], WheelModel.factor

    def watched(*arguments, **keywords):
        if made := make(*arguments, **keywords):
            ratios.append(abs(made.errors[UP]) / made.covariance[UP, UP] ** 0.5)
        return made

    monkeypatch.setattr(WheelModel, "factor", watched)
    run(Drive(on_a_ramp, SECONDS), "depth")
    assert max(ratios) < 1.5


def test_one_camera_follows_a_ramp():
    results, errors = run(Drive(on_a_ramp, SECONDS), "mono")
    assert (errors.max() < LIMITS["mono"], said(results)) == (True, "")


@pytest.mark.parametrize(("turn", "limit"), [(0.0, 0.002), (0.6, 0.03)], ids=["stands", "turns"])
def test_one_camera_has_poses_on_the_spot(turn, limit):
    results, errors = run(Drive(lambda time: (0, turn * during(time, 1, 7)), 8), "mono")
    assert (errors.max() < limit, said(results)) == (True, "")


def test_a_skid_steers_turning_its_noise_and_its_clock_are_learnt():
    rows = PLAIN.samples(turning=1.5, noise=0.03)
    results, errors = run(PLAIN, "depth", rows)
    assert results[-1].estimate.wheels.turning == pytest.approx(1 / 1.5, abs=0.05)
    assert (errors.max() < LIMITS["depth"], said(results)) == (True, "")
    rows = PLAIN.samples() + np.array([0.06, 0, 0, 0])
    assert run(PLAIN, "depth", rows)[0][-1].estimate.wheels.time_offset == pytest.approx(0.06, 0.3)


def test_a_mounting_that_is_a_few_degrees_off_is_refined():
    results, _ = run(PLAIN, "depth", mounting=misplaced((0, 0.05, 0.1)))
    assert np.abs(difference(results[-1].estimate.wheels.mounting, MOUNTING)[4:]).max() < 0.01
    assert not said(results)


@pytest.mark.parametrize(
    "fault",
    [
        {"mounting": misplaced((0, 0, np.pi))},
        {"mounting": make_pose([0, 0, 0], [0.2, 0, 0.5])},
        {"rows": PLAIN.samples(scale=2.0, turning=2.0)},
    ],
    ids=["backwards", "not the optical frame", "diameter for radius"],
)
def test_wheels_that_do_not_fit_are_named_and_left_out(fault):
    results, errors = run(PLAIN, "depth", **fault)
    assert errors.max() < LIMITS["depth"]
    assert "not used, as they do not move with the camera" in results[-1].status
    assert results[-1].estimate.wheels is None
    assert np.trace(results[-1].estimate.covariance[:3, :3]) < 0.2**2


@pytest.mark.parametrize(
    ("drive", "mounting"),
    [(PLAIN, misplaced((0, 0, np.pi))), (Drive(lambda _: (0, 0), 5), MOUNTING)],
    ids=["backwards", "spinning from the start"],
)
def test_one_camera_names_wheels_that_its_tracks_never_confirm(drive, mounting):
    results, _ = run(drive, "mono", PLAIN.samples(), mounting)
    assert "its tracks do not" in results[45].faults[0]


@pytest.mark.parametrize("kind", ["depth", "mono"])
def test_a_silence_is_named_and_borne_and_a_short_lateness_is_borne(kind):
    rows = PLAIN.samples()
    results, errors = run(PLAIN, kind, rows[np.abs(rows[:, 0] - 6) > 1.5], lateness=0.1)
    assert errors.max() < LIMITS[kind]
    assert "their poses have stopped" in results[60].status
    assert not said(results[:45] + results[85:])


def test_poses_that_are_too_far_apart_to_use_are_named():
    results, _ = run(PLAIN, "depth", PLAIN.samples()[::30])
    assert all("less than twice a second" in each.status for each in results[10:])


def test_one_camera_without_a_wheels_pose_says_what_it_lacks():
    results, errors = run(Drive(weaving, 1), "mono", np.zeros((0, 4)))
    assert np.isnan(errors).all()
    assert results[-1].summary == "the wheels are not used, as they have sent no poses"


def test_an_imu_gives_one_camera_the_wheels_scale_and_steadies_the_dark():
    results, errors = run(PLAIN, "mono", imu=fed(*readings(PLAIN.camera, SECONDS)), dark=(7, 10))
    assert results[-1].estimate.wheels.scale == pytest.approx(1 / 1.02, abs=0.012)
    assert results[-1].estimate.inertial.trusted
    assert (errors.max() < 0.08, said(results)) == (True, "")


def driving_and_turning(time):
    return 0.4 * (during(time, 1, 4) + during(time, 7, 11)), 0.6 * during(time, 4.5, 6.5)


@pytest.mark.parametrize(("kind", "offset"), [("depth", 0.9), ("depth", -0.3), ("mono", 0.3)])
def test_a_webcams_early_stamps_are_found_out(kind, offset):
    drive = Drive(driving_and_turning, SECONDS)
    rows = drive.samples() + np.array([offset, 0, 0, 0])
    results, errors = run(drive, kind, rows, lateness=-max(offset, 0))
    assert results[-1].estimate.wheels.time_offset == pytest.approx(offset, abs=0.04)
    assert (errors.max() < LIMITS[kind], said(results[-20:])) == (True, "")
