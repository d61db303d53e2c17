"""Telling the world from what moves, finding it again, and naming a rig's faults."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ffd_ros import Tracker
from ffd_ros.cameras.poses import make_pose
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.recordings.scene import camera_pose

from .films import (
    BASELINE,
    DEPTH,
    FOCAL,
    HEIGHT,
    RAW,
    RECTIFIED,
    blacked_out,
    board,
    dots,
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

EITHER = pytest.mark.parametrize("lenses", [RECTIFIED, DEPTH], ids=["stereo", "depth"])


@EITHER
def test_the_robots_own_deck_is_left_out(lenses):
    frames, truth = film(lap(), 16, lenses, alter=board(1.0, -9, 9, top=0.2))
    outcomes = play(frames)
    assert error(outcomes[-1], truth[-1])[0] < 0.03 * way(truth)
    assert not faults(outcomes)
    left_out = np.concatenate([o.tracks["v"][o.left_out] for o in outcomes])
    assert len(left_out) > 20
    assert np.median(left_out) > HEIGHT / 2 + 0.2 * FOCAL


@EITHER
@pytest.mark.parametrize("width", [0.55, 1.0, 1.8], ids=["43%", "80%", "all"])
def test_someone_who_passes_does_not_move_a_still_camera(lenses, width):
    passer = board(0.8, -0.85 - width, -0.85, speed=0.1)
    frames, truth = film(lap(pace=0), round(10 * width) + 21, lenses, alter=passer)
    outcomes = play(frames)
    assert max(error(o, np.eye(4))[0] for o in outcomes if o.estimate) < 0.05
    assert error(outcomes[-1], truth[-1])[0] < 0.02
    assert width > 0.6 or all(outcome.estimate for outcome in outcomes)
    assert not faults(outcomes)


@EITHER
@pytest.mark.parametrize("way", [(0, 1), (0, -0.4), (0.5, 0)], ids=["away", "nearer", "across"])
def test_a_lorry_that_fills_most_of_the_view_and_leaves_does_not_move_the_camera(lenses, way):
    def lorry(index, x, grey, depth):
        across, ahead = (0.004 * max(index - 10, 0) ** 2 * share for share in way)
        board(2.0 + ahead, -1.1, 1.1, density=1.6)(index, x - across, grey, depth)

    outcomes = play(film(lap(pace=0), 24, lenses, alter=lorry)[0])
    # Across the view, it is at first much like a camera that moves the other way and turns back.
    assert max(error(outcome, np.eye(4))[0] for outcome in outcomes) < (0.1 if way[0] else 0.05)
    assert error(outcomes[-1], np.eye(4))[0] < 0.04
    assert (outcomes[0].landmarks["z"] < 2.2).mean() > 0.6
    assert not faults(outcomes)


def test_a_hand_that_shakes_and_blurs():
    frames, truth = film(shaken, 14, exposure=0.5)
    outcomes = play(frames)
    metres, degrees = np.max(list(map(error, outcomes, truth)), axis=0)
    assert (metres < 0.06, degrees < 0.4, faults(outcomes)) == (True, True, "")


def test_a_rolling_shutter_is_learnt():
    def shaken_row_by_row(index, x, grey, depth):
        for band in range(8):
            moment = index + 0.5 * ((band + 0.5) / 8 - 0.5)  # 25 ms from top to bottom
            image, depths = sensor(DEPTH[0]).see(jittery(moment))
            rows = slice(band * HEIGHT // 8, (band + 1) * HEIGHT // 8)
            grey[rows], depth[rows] = image[rows, :, 1], depths[rows]

    def jittery(index):
        turn = 0.08 * np.sin(index * np.array([0.5, 0.35, 0.3]))
        return camera_pose(index) @ make_pose(turn, np.zeros(3))

    outcomes = play(film(jittery, 16, DEPTH, alter=shaken_row_by_row)[0])
    assert outcomes[-1].values["readout_ms"] == pytest.approx(25, abs=10)


@EITHER
def test_recovery_nearer_and_turned_with_the_deck_in_view(lenses):
    def path(index):
        return camera_pose(index if index < 4 else 12 + index) @ make_pose(
            [0, 0, 0.9 * (index > 4)], np.zeros(3)
        )

    frames, truth = film(path, 9, lenses, alter=board(1.0, -9, 9, top=0.3))
    outcomes = play(blacked_out(frames, 4, 7))
    assert [bool(outcome.estimate) for outcome in outcomes] == [True] * 4 + [False] * 3 + [True] * 2
    assert "recovered" in outcomes[7].status
    assert error(outcomes[-1], truth[-1])[0] < 0.05 * way(truth)


@pytest.mark.parametrize(("seconds", "recovered"), [(0.002, False), (0.3, True)])
def test_a_place_that_the_camera_cannot_have_reached_is_not_recovered(seconds, recovered):
    frames, _ = film(lambda index: camera_pose(index if index < 4 else 10 + index), 6)
    frames = blacked_out(frames, 4, 5)
    for later in (1, 2):
        stamp = frames[3].stamp + round(later * seconds * 1e9)
        frames[3 + later] = dataclasses.replace(frames[3 + later], stamp=stamp)
    assert ("recovered" in play(frames)[-1].status) is recovered


@pytest.mark.parametrize("frames_on", [100, 130, 200])
def test_a_place_that_only_looks_alike_is_a_loss(frames_on):
    frames, truth = film(lambda index: camera_pose(index + frames_on * (index > 3)), 8)
    outcomes = play(blacked_out(frames, 4, 5))
    assert [bool(outcome.estimate) for outcome in outcomes[3:]] == [True, False, False, True, True]
    assert error(outcomes[7], truth[3] @ np.linalg.inv(truth[5]) @ truth[7])[0] < 0.01
    assert outcomes[7].estimate.covariance[0, 0] > 0.01 > 10 * outcomes[3].estimate.covariance[0, 0]


def test_the_window_is_bounded_and_the_covariance_is_of_the_errors_size():
    frames, truth = film(lap(pace=5), 40, DEPTH)
    front_end, sizes = FrontEnd(Tracker()), []
    for frame in frames:
        outcome = front_end.process(frame)
        sizes.append(np.count_nonzero(front_end.estimator.landmarks.table["state"]))
    assert max(sizes[25:]) < 1.3 * max(sizes[:25])
    metres, spread = (
        error(outcome, truth[-1])[0],
        np.trace(outcome.estimate.covariance[:3, :3]) ** 0.5,
    )
    assert metres < 3 * spread < 0.2 * way(truth)


def declared(frames, left, right):
    return with_pictures(frames, {"calibration": left}, {"calibration": right})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: film(lap(pace=0.3), 12, alter=dots())[0], "projector"),
        (lambda: film(lap(pace=0.3), 12, alter=dots(wall=0.02))[0], "projector"),
        (lambda: film(lap(), 12, lag=1)[0], "not of one moment: the right one is older"),
        (lambda: film(lap(pace=0.3), 18, lag=-0.7)[0], "not of one moment: the right one is newer"),
        (lambda: film(shaken, 12, lag=1)[0], "not of one moment: the right one is older"),
        (lambda: declared(film(lap(), 3)[0], lens(), lens(150)), "the baseline is 150 m"),
        (lambda: declared(film(lap(), 3)[0], lens(), lens(0.15 / FOCAL)), "the baseline is 0.000"),
        (lambda: declared(film(lap(), 8, RAW)[0], *RECTIFIED), "left and right images"),
        (
            lambda: declared(
                film(lap(), 20, (lens(), lens(BASELINE, turn=(0, -0.01, 0))))[0], *RECTIFIED
            ),
            "the disparities do not fit the motion",
        ),
    ],
    ids=["dots", "dots alone", "late", "early", "late and fast", "mm", "no fx", "raw", "twisted"],
)
def test_a_fault_is_named_and_the_covariance_owns_up(make, words):
    outcomes = play(make())
    assert words in faults(outcomes)
    assert outcomes[-1].faults
    last = outcomes[-1].estimate
    assert last is None or np.trace(last.velocity_covariance) > 0.01


def test_a_new_calibration_keeps_the_pose():
    frames, truth = film(lap(), 8)
    wider = (dataclasses.replace(each, d=(0.0,) * 5) for each in (lens(), lens(BASELINE * 1.001)))
    outcomes = play(frames[:4] + declared(frames[4:], *wider))
    assert error(outcomes[-1], truth[3] @ np.linalg.inv(truth[4]) @ truth[7])[0] < 0.01


@EITHER
def test_the_deck_is_not_taken_for_the_world_after_a_blank_wall(lenses):
    deck = board(1.0, -9, 9, top=0.25)

    def blank_at_first(index, x, grey, depth):
        if index < 12:
            grey[:] = 128
        deck(index, x, grey, depth)

    frames, truth = film(lap(), 28, lenses, alter=blank_at_first)
    outcomes = play(frames)
    late = outcomes[18].estimate.pose @ np.linalg.inv(truth[18]) @ truth[-1]
    assert error(outcomes[-1], late)[0] < 0.05 * way(truth[18:])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("lenses", [RECTIFIED, RAW, DEPTH], ids=["stereo", "raw", "depth"])
def test_whatever_comes_gives_a_sound_estimate_or_none(lenses):
    rng, frames, front_end = (
        np.random.default_rng(0),
        film(lap(), 6, lenses)[0],
        FrontEnd(Tracker()),
    )
    kind, stamp, estimates = frames[0].partner.pixels.dtype, 10**12, 0
    values = [0, 1e-30, 1e30, np.nan, np.inf, -1, 2] if kind.kind == "f" else range(256)
    for step in range(60):
        frame, stamp = frames[step % 6], stamp + int(rng.choice([5e7] * 8 + [1e3, 2e9, -3e9]))
        junk = rng.choice(np.array(values, kind), (80, 128)).repeat(4, 0).repeat(4, 1)
        bent = dataclasses.replace(lenses[0], d=tuple(rng.normal(0, 9, 4)))
        changes = [({}, {})] * 9 + [
            ({}, {"pixels": junk}),
            ({}, {"pixels": np.full_like(junk, junk[0, 0])}),
            ({"pixels": 0 * frame.main.pixels}, {}),
            ({"pixels": frame.main.pixels[:5, :5]}, {}),
            ({"calibration": bent}, {}),
        ]
        (frame,) = with_pictures([frame], *changes[rng.integers(len(changes))])
        partner = frame.partner if rng.random() < 0.9 else None
        outcome = front_end.process(dataclasses.replace(frame, stamp=stamp, partner=partner))
        assert outcome.summary
        if estimate := outcome.estimate:
            estimates += 1
            assert np.linalg.det(estimate.pose) == pytest.approx(1)
            assert np.isfinite(estimate.velocity).all()
            for covariance in (estimate.covariance, estimate.velocity_covariance):
                assert np.linalg.eigvalsh(covariance).min() > 0
    assert estimates > 15


def test_once_prepared_not_even_a_recovery_waits_for_a_kernel():
    program = """
from ffd_ros.kernels.jit import Kernel
from ffd_ros.odometry.front_end import FrontEnd
from test.odometry.films import DEPTH, RAW, blacked_out, film, lap
films = [blacked_out(film(lap(pace=3), 6, lenses)[0], 3, 4) for lenses in (RAW, DEPTH)]
front_end = FrontEnd.prepared()
Kernel._compile = None
for frames in films:
    front_end.reset()
    print([front_end.process(frame).status for frame in frames][4][:9])
"""
    root = Path(__file__).parents[2]
    output = subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True)
    assert output.split() == ["recovered"] * 2


@EITHER
def test_a_stamp_that_is_far_too_early_does_not_throw_the_pose(lenses):
    frames, truth = film(lap(), 16, lenses)
    frames[10] = dataclasses.replace(frames[10], stamp=frames[9].stamp + 10**6)
    assert error(play(frames)[-1], truth[-1])[0] < 0.02
