"""The diagnostic `odometry`."""

from __future__ import annotations

import enum
import threading
import time
from collections.abc import Callable

from ffd_ros.odometry.results import OdometryResult
from ffd_ros.ros.diagnostics import ERROR, OK, WARN, Status

# A camera's topics connect one after the other, so its first frames may well give no pose.
_STARTING_SECONDS = 2.0
_ALONE = "neither right/image nor depth/image has a publisher"


class _Tracking(enum.Enum):
    """Whether odometry has a pose."""

    NOT_STARTED = enum.auto()  # No frame has had one.
    LOCATED = enum.auto()  # The last frame had one.
    INTERRUPTED = enum.auto()  # Odometry was lost or reset since it last had one.


class OdometryHealth:
    """Takes results on one thread, and reports on another. Even one bad frame is reported."""

    def __init__(self, announce: Callable[[str], object]) -> None:
        """`announce` is told what the rig is taken for, whenever that changes."""
        self._announce = announce
        self._lock = threading.Lock()
        self._latest: Status | None = None
        self._worst: Status | None = None  # since the last report
        self._rig = ""
        self._began = 0.0
        self._frames_lost = 0
        self._tracking = _Tracking.NOT_STARTED

    @property
    def _had_pose(self) -> bool:
        return self._tracking is not _Tracking.NOT_STARTED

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
            waiting = alone and self._tracking is not _Tracking.LOCATED
            if result.estimate is None:
                self._frames_lost += 1
                self._interrupt()
            else:
                self._tracking = _Tracking.LOCATED
            self._latest = status = self._judge(result, waiting)
            if self._had_pose and (self._worst is None or status.level >= self._worst.level):
                self._worst = status

    def reset(self) -> None:
        """Note that odometry starts again on request, so waiting for a new start is no loss."""
        self._interrupt()

    def status(self) -> Status | None:
        """Return the worst status since the last report, with the latest figures."""
        with self._lock:
            latest = self._latest
            worst = self._worst
            self._worst = None
            starting = not self._had_pose and time.monotonic() < self._began + _STARTING_SECONDS
        if latest is None:
            return None
        worst = worst or latest
        return Status(worst.level, worst.message, latest.values, logged=not starting)

    def _interrupt(self) -> None:
        if self._tracking is _Tracking.LOCATED:
            self._tracking = _Tracking.INTERRUPTED

    def _judge(self, result: OdometryResult, waiting: bool) -> Status:
        values = {"rig": result.rig, "frames_lost": self._frames_lost, **result.values}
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
