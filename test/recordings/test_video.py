import struct

import cv2
import numpy as np
import pytest

from ffd_ros.recordings import open_source


def write_video(path, rate, count):
    writer = cv2.VideoWriter(str(path), int.from_bytes(b"mp4v", "little"), rate, (64, 48))
    for number in range(count):
        writer.write(np.full((48, 64, 3), 10 * number, np.uint8))
    writer.release()


def stamps(path):
    return [frame.stamp for frame in open_source(str(path)).frames(pytest.fail)]


def test_a_variable_rate_keeps_the_files_own_times(tmp_path):
    path = tmp_path / "film.mp4"
    write_video(path, 10, 20)
    # MP4 lists runs of equal durations. One run becomes two, and the boxes around it grow.
    content = bytearray(path.read_bytes())
    runs = content.rindex(b"stts") + 8
    duration = struct.unpack_from(">III", content, runs)[2]
    content[runs : runs + 12] = struct.pack(">5I", 2, 10, duration // 4, 10, duration)
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stts"):
        size = content.rindex(box) - 4
        struct.pack_into(">I", content, size, struct.unpack_from(">I", content, size)[0] + 8)
    path.write_bytes(content)
    milliseconds = [*range(0, 250, 25), *range(250, 1250, 100)]
    assert stamps(path) == [10**6 * each for each in milliseconds]


def test_frames_without_a_time_go_on_at_the_last_pace(tmp_path, monkeypatch):
    class Forgetful:
        def __init__(self, name, real=cv2.VideoCapture):
            self.capture = real(name)

        def __getattr__(self, name):
            return getattr(self.capture, name)

        def get(self, key):
            value = self.capture.get(key)
            return 0 if key == cv2.CAP_PROP_POS_MSEC and value > 100 else value

    write_video(tmp_path / "film.mp4", 25, 6)
    monkeypatch.setattr(cv2, "VideoCapture", Forgetful)
    assert stamps(tmp_path / "film.mp4") == list(range(0, 240_000_000, 40_000_000))


def test_a_video_filmed_upright_is_turned(tmp_path):
    path = tmp_path / "film.mp4"
    write_video(path, 10, 2)
    content = bytearray(path.read_bytes())
    matrix = content.rindex(b"tkhd") + 44
    struct.pack_into(">5i", content, matrix, 0, 1 << 16, 0, -1 << 16, 0)
    path.write_bytes(content)
    assert next(open_source(str(path)).frames(pytest.fail)).main.size == (48, 64)
