"""What became of a camera's frames, as the diagnostics `input` and `processing`."""

from __future__ import annotations

import itertools
import statistics
import time
from collections import deque

from ffd_ros.images.encodings import encoding_of
from ffd_ros.ros.diagnostics import ERROR, OK, WARN, Rate, Status
from ffd_ros.ros.inputs.subscription import ImageMessage, MatchedSubscription

SILENCE_SECONDS = 2.0
#: A driver that starts with the node may take this long to send; the log keeps quiet meanwhile.
STARTING_SECONDS = 10.0


class FrameAccount:
    """Counts frames. Each counter is written by one thread only, so none needs a lock."""

    def __init__(self, points_name: str) -> None:
        self._points_name = points_name
        self._received = 0
        self._processed = 0
        self._rejected = 0
        self._points = 0
        self._received_rate = Rate()
        self._processed_rate = Rate()
        self._arrivals: deque[float] = deque(maxlen=3)
        self._latencies: deque[float] = deque(maxlen=1000)
        self._rejections: deque[str] = deque(maxlen=1)
        self._seen: dict[str, str] = {}
        self._began = time.monotonic()

    def received(self) -> float:
        """Count a message; returns the time to give to `processed`."""
        self._received += 1
        self._arrivals.append(time.monotonic())
        return self._arrivals[-1]

    def decoded(self, message: ImageMessage, width: int, height: int) -> None:
        """Note what the camera sends."""
        encoding = encoding_of(message)
        frame_id = message.header.frame_id
        self._seen = {"encoding": encoding, "size": f"{width}x{height}", "frame_id": frame_id}

    def processed(self, arrival: float, points: int) -> None:
        """Count a frame whose result has been published."""
        self._processed = self._processed + 1
        self._points = points
        self._latencies.append(time.monotonic() - arrival)

    def rejected(self, message: str) -> None:
        """Count a bad frame."""
        self._rejected += 1
        self.note(message)

    def note(self, message: str) -> None:
        """Have the next status tell of a bad message."""
        self._rejections.append(message)

    def input_status(self, images: MatchedSubscription, overtaken: int) -> Status:
        """Return the diagnostic `input`. `overtaken` frames were pushed out of the queue."""
        silence = time.monotonic() - images.last_heard
        values = {
            "topic": images.topic,
            "reliability": "reliable" if images.reliable else "best effort",
            **self._seen,
            "rate_hz": self._received_rate(self._received),
            "silence_s": silence,
            "frames_received": self._received,
            "frames_dropped": overtaken + images.missed,
            "frames_rejected": self._rejected,
        }
        # A camera that is always slow is not silent.
        period = min((b - a for a, b in itertools.pairwise(self._arrivals)), default=0)
        if self._rejections:
            return Status(WARN, self._rejections.pop(), values, logged=False)
        if silence > max(SILENCE_SECONDS, 2 * period):
            starting = not self._received and time.monotonic() < self._began + STARTING_SECONDS
            cause = images.explain_silence("image")
            return Status(ERROR, f"no images: {cause}", values, logged=not starting)
        if not self._received:
            return Status(WARN, "waiting for images", values, logged=False)
        if values.get("frame_id") == "":
            return Status(WARN, "images have no frame_id, so RViz cannot place the points", values)
        return Status(OK, "receiving images", values)

    def processing_status(self) -> Status:
        """Return the diagnostic `processing`, with the rate and latency since the last call."""
        latencies = [1000 * self._latencies.popleft() for _ in range(len(self._latencies))]
        values = {
            "rate_hz": self._processed_rate(self._processed),
            "frames_processed": self._processed,
            self._points_name: self._points,
        }
        if not latencies:
            return Status(WARN, "idle", values, logged=False)
        values |= {"latency_ms": statistics.median(latencies), "latency_max_ms": max(latencies)}
        if not self._points:
            advice = "the image is flat, dark, tiny or masked, or tau_lc is too high"
            return Status(WARN, f"no {self._points_name}: {advice}", values)
        return Status(OK, f"{self._points} {self._points_name}", values)
