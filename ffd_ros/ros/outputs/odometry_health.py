"""The diagnostic `odometry`."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from ffd_ros.odometry.results import OdometryResult
from ffd_ros.ros.diagnostics import ERROR, OK, WARN, Status

# A camera's topics connect one after the other, so its first frames may well give no pose.
_STARTING_SECONDS = 2.0
_ALONE = "neither right/image nor depth/image has a publisher"


class OdometryHealth:
    """Takes results on one thread, and reports on another. No loss or fault is too short."""

    def __init__(self, announce: Callable[[str], object]) -> None:
        """`announce` is told what the rig is taken for, whenever that changes."""
        self._announce, self._lock = announce, threading.Lock()
        self._latest: Status | None = None
        self._worst: Status | None = None  # since the last report
        self._rig, self._began, self._had_pose, self._lost = "", 0.0, False, 0
        self._located = False  # the last frame

    def note(self, result: OdometryResult, expected: bool, alone: bool = False) -> None:
        """Take a frame's result. Unless a pose is `expected`, a single camera is no fault.

        A camera that is `alone` with an IMU has no pose until it has moved, which is no error.
        """
        if result.rig and result.rig != self._rig:
            self._rig = result.rig
            self._announce(f"odometry from {result.rig}")
        with self._lock:
            if not (result.summary or expected or self._had_pose):
                self._latest = None
                return
            self._began = self._began or time.monotonic()
            self._had_pose |= result.estimate is not None
            self._lost += result.estimate is None
            self._latest = status = self._judge(result, alone and not self._located)
            self._located = result.estimate is not None
            if self._had_pose and (self._worst is None or status.level >= self._worst.level):
                self._worst = status

    def reset(self) -> None:
        """Odometry starts again on request, so the next frame loses nothing."""
        self._located = False

    def status(self) -> Status | None:
        """The worst since the last report, with the latest figures."""
        with self._lock:
            latest, worst, self._worst = self._latest, self._worst, None
            starting = not self._had_pose and time.monotonic() < self._began + _STARTING_SECONDS
        if latest is None:
            return None
        worst = worst or latest
        return Status(worst.level, worst.message, latest.values, logged=not starting)

    def _judge(self, result: OdometryResult, waiting: bool) -> Status:
        values = {"rig": result.rig, "frames_lost": self._lost, **result.values}
        if result.estimate is None and waiting:
            needs = dict.fromkeys((result.summary, *result.faults, *result.warnings))
            return Status(WARN, f"no pose yet: {'; '.join(needs)}", values)
        if result.estimate is None:
            lead = "tracking lost" if self._had_pose else "no pose yet"
            causes = "; ".join((result.summary or _ALONE, *result.faults))
            return Status(ERROR, f"{lead}: {causes}", values)
        if result.faults or result.warnings:
            return Status(WARN, "; ".join(result.faults + result.warnings), values)
        return Status(OK, result.summary, values)
