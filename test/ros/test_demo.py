import dataclasses
import re
import sys

import cv2
import pytest

from ..sequences import write_folder


def demo(probe, *arguments):
    process = probe.run([sys.executable, "-m", "ffd_ros.cli", "demo", *map(str, arguments)])
    return process.popen.wait(300), process.log


def test_runs_on_a_users_folder_and_ends_by_itself(probe, scene, tmp_path):
    # To and fro for 7 s: DDS may need one or two of its 3 s rounds to show the demo its tracker.
    frames = [
        dataclasses.replace(frame, name=f"{index:06d}", stamp=index * 10**8)
        for index, frame in enumerate([*scene, *scene[-2:0:-1], *scene])
    ]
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


@pytest.mark.parametrize("source", ["absent", "999"])
def test_a_bad_source_fails_at_once(probe, tmp_path, source):
    code, log = demo(probe, source, "--output", tmp_path / "out")
    assert (code, source in log, (tmp_path / "out").exists()) == (2, True, False)


def test_an_earlier_result_is_not_overwritten_while_it_is_the_source(probe, colour, tmp_path):
    cv2.imwrite(str(source := tmp_path / "tracks.jpg"), colour)
    code, log = demo(probe, source, "--output", tmp_path)
    assert (code, "it is an input" in log) == (2, True)
