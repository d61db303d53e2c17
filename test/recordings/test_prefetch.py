import dataclasses
import itertools
import signal
import sqlite3
import threading
import time

import numpy as np
import pytest

from ffd_ros.cameras.frames import Frame, Picture
from ffd_ros.recordings import Source, prefetch
from ffd_ros.recordings.prefetch import MOST_BYTES, MOST_FRAMES, prefetched, prefetched_frames

from ..sequences import write_folder


def frame(index, size=1):
    picture = Picture(np.broadcast_to(np.uint8(0), (1, size)))
    return Frame(index, picture, picture)


@pytest.fixture(autouse=True)
def no_thread_is_left():
    yield
    assert "ffd_prefetch" not in [thread.name for thread in threading.enumerate()]


def test_frames_reports_and_the_error_keep_their_order_on_the_callers_thread():
    def frames(report):
        for index in range(40):
            yield from [frame(index)] if index % 3 else report(f"no {index}") or []
        raise OSError("the disk is gone")

    def log(read):
        seen = []
        with pytest.raises(OSError, match="the disk is gone"):
            for each in read(lambda why: seen.append((why, threading.get_ident()))):
                seen.append(each.stamp)
        return seen

    assert log(lambda report: prefetched_frames(Source(frames), report)) == log(frames)


@pytest.mark.parametrize(
    ("size", "live", "ahead"),
    [(1, False, MOST_FRAMES), (MOST_BYTES // 4, False, 2), (MOST_BYTES, False, 1), (1, True, 0)],
)
def test_it_reads_ahead_as_far_as_its_bounds_allow(size, live, ahead):
    made, reached = [], threading.Event()

    def frames(_):
        for index in itertools.count():
            made.append(index)
            if index == ahead:
                reached.set()
            yield frame(index, size)

    read = prefetched_frames(Source(frames, live=live), pytest.fail)
    next(read)
    assert reached.wait(20)
    time.sleep(0.05)  # in which it must go no further
    read.close()
    assert made[-1] == ahead


def test_an_early_end_closes_the_source_on_the_thread_that_read_it():
    closed = []

    def frames():
        database = sqlite3.connect(":memory:")
        try:
            yield from map(frame, itertools.count())
        finally:
            closed.append(database.close())

    held = frames()
    for _ in prefetched(held):
        break
    assert closed == [None]


def test_an_interrupt_ends_an_endless_run_of_bad_frames():
    def frames(report):
        yield frame(0)
        while True:
            report("damaged")

    with pytest.raises(KeyboardInterrupt):
        list(prefetched_frames(Source(frames), lambda _: signal.raise_signal(signal.SIGINT)))


def test_a_read_that_never_returns_does_not_hold_the_caller(monkeypatch):
    monkeypatch.setattr(prefetch, "_CLOSING_SECONDS", 0.01)
    threads, stuck, freed = [], threading.Event(), threading.Event()

    def frames():
        yield frame(0)
        threads.append(threading.current_thread())
        stuck.set()
        freed.wait(20)

    for _ in prefetched(frames()):
        assert stuck.wait(20)
        break
    assert threads[0].is_alive()
    assert threads[0].daemon
    freed.set()
    threads[0].join()


@pytest.mark.parametrize(
    ("command", "work"),
    [("detect", "detect._FrameJob.process"), ("odometry", "playing.FrontEnd.process")],
)
def test_a_command_reads_ahead_and_ctrl_c_leaves_nothing(
    ffd, scene, tmp_path, monkeypatch, command, work
):
    names = []

    def interrupt(*_):
        names.extend(thread.name for thread in threading.enumerate())
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(f"ffd_ros.cli.{work}", interrupt)
    small = dataclasses.replace(scene[0].main, pixels=scene[0].main.pixels[:8, :8])
    frames = [dataclasses.replace(each, main=small, partner=small) for each in scene]
    assert ffd(command, write_folder(tmp_path / "run", frames), "-o", "out").code == 130
    assert "ffd_prefetch" in names
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
