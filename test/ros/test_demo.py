import dataclasses
import re
import sys
import threading

import cv2
import pytest
from sensor_msgs.msg import Image

from ffd_ros.ros.demo import _NAMESPACE, _Processes, _telling

from ..sequences import write_folder


def demo(probe, *arguments):
    process = probe.run([sys.executable, "-m", "ffd_ros.cli", "demo", *map(str, arguments)])
    return process.popen.wait(300), process.log


def test_runs_on_a_users_folder_and_ends_by_itself(probe, scene, tmp_path):
    # Shorter than one of DDS's 3 s rounds of discovery, which the player must therefore await.
    frames = [dataclasses.replace(frame, stamp=frame.index * 10**8) for frame in scene]
    source = write_folder(tmp_path / "it's $HOME: [a]", frames)
    code, log = demo(probe, source, "--output", tmp_path / "out")
    assert code == 0
    assert "Traceback" not in log
    assert "no publisher" not in log.rpartition("played")[0]  # while there are frames to come
    before, after = map(int, re.findall(r"Hz, (\d+) keypoints, latency", log))
    assert before > after > 0
    for name in ("keypoints", "tracks"):
        assert cv2.imread(str(tmp_path / "out" / f"{name}.jpg")).shape == (480, 752, 3)
        assert cv2.VideoCapture(str(tmp_path / "out" / f"{name}.mp4")).read()[0]
    assert len(list((tmp_path / "out").iterdir())) == 6  # with the trajectory and the map
    assert int(re.findall(r"map: +(\d+) keyframes", log)[0]) > 1


def test_its_player_awaits_the_word_and_then_loses_no_frame(probe, scene, tmp_path):
    processes, topic = _Processes(), f"{_NAMESPACE}/image"
    images = probe.collect(Image, topic)
    processes.start("player", source=str(write_folder(tmp_path / "run", scene[:2])))
    try:
        probe.wait(lambda: probe.node.count_publishers(topic))
        probe.pause(1)  # twice as long as ffd_player waits for itself
        assert not images
        processes.play()
        probe.wait(lambda: len(images) == 2)
    finally:
        processes.stop()


def test_it_keeps_talking_while_it_waits(monkeypatch, capsys):
    monkeypatch.setattr("ffd_ros.ros.demo.SILENCE", 0.01)
    asked = threading.Semaphore(0)
    with _telling(lambda: asked.release() or "busy"):
        assert all(asked.acquire(timeout=20) for _ in range(3))
    assert capsys.readouterr().err.startswith("ffd: busy\n" * 3)


@pytest.mark.parametrize("source", ["absent", "999"])
def test_a_bad_source_fails_at_once(probe, tmp_path, source):
    code, log = demo(probe, source, "--output", tmp_path / "out")
    assert (code, source in log, (tmp_path / "out").exists()) == (2, True, False)


def test_an_earlier_result_is_not_overwritten_while_it_is_the_source(probe, colour, tmp_path):
    cv2.imwrite(str(source := tmp_path / "tracks.jpg"), colour)
    code, log = demo(probe, source, "--output", tmp_path)
    assert (code, "it is an input" in log) == (2, True)
