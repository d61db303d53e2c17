"""Video files and webcams, through OpenCV."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import cv2

from ffd_ros.cameras.frames import Frame, Picture
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.recordings.source import DEFAULT_RATE, Report, Source


def open_video(path: Path) -> Source:
    """A video file, stamped by its frame rate."""
    # An absolute path, since FFmpeg would take a name like "http:x" for an address.
    name = str(path.resolve())
    probe = cv2.VideoCapture(name)
    rate, count = probe.get(cv2.CAP_PROP_FPS), int(probe.get(cv2.CAP_PROP_FRAME_COUNT))
    readable = probe.grab()
    probe.release()
    if not readable:
        raise ValueError(f"{path} is no image, bag or video that can be read")
    rate = rate if 0 < rate < 10_000 else DEFAULT_RATE

    def frames(report: Report) -> Iterator[Frame]:
        done = 0
        for done, view in enumerate(_views(cv2.VideoCapture(name)), 1):
            yield Frame(round((done - 1) * NANOSECONDS / rate), view, name=f"{done - 1:06d}")
        if done < 0.9 * count - 1:  # containers only estimate their count
            report(f"{path} ends after {done} of its {count} frames")

    return Source(frames, count if count > 0 else None)


def open_webcam(name: str) -> Source:
    """A webcam by number or device path, stamped on arrival."""

    def connect() -> cv2.VideoCapture:
        capture = cv2.VideoCapture(int(name)) if name.isdecimal() else cv2.VideoCapture(name)
        if not capture.isOpened():
            raise ValueError(
                f"cannot open webcam {name}: it is absent, in use, or you are not in group 'video'"
            )
        return capture

    def frames(report: Report) -> Iterator[Frame]:
        for index, view in enumerate(_views(connect())):
            yield Frame(time.time_ns(), view, name=f"{index:06d}")
        report(f"webcam {name} stopped sending")

    connect().release()
    return Source(frames, live=True)


def _views(capture: cv2.VideoCapture) -> Iterator[Picture]:
    try:
        while True:
            read, image = capture.read()
            if not read:
                return
            yield Picture(image)
    finally:
        capture.release()
