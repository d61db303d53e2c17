"""~/imu_odometry: the last frame's odometry, carried on to each of the IMU's samples."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Header

from ffd_ros.cameras.samples import StampedSamples
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.odometry.inertial.extrapolation import MOST_SECONDS, extrapolate
from ffd_ros.odometry.inertial.imu import IMU_LIMITS
from ffd_ros.ros.diagnostics import WARN, Failures, Status
from ffd_ros.ros.inputs.sensor_samples import SensorSamples
from ffd_ros.ros.outputs.odom_frame import flattened, frame_state
from ffd_ros.ros.outputs.odometry import Published, odometry_message

_DEPTH = 100
_POLL_SECONDS = 0.001
_KEPT_SECONDS = 1.0  # of samples
_STALE_SECONDS = 0.1  # behind the newest sample; a controller has no use for a longer backlog


class ImuOdometryOutput:
    """Publishes from a thread of its own, which runs only while someone subscribes."""

    def __init__(
        self,
        node: Node,
        samples: SensorSamples,
        latest: Callable[[], Published | None],
        failures: Failures,
    ) -> None:
        """`latest` gives what ~/odometry had for the last frame."""
        self._publisher = node.create_publisher(Odometry, "~/imu_odometry", _DEPTH)
        self._samples = samples
        self._latest = latest
        self._failures = failures
        self._trouble = ""  # why a sample got no odometry since the last report
        self._thread: threading.Thread | None = None
        self._wanted = False
        self._recent = StampedSamples(IMU_LIMITS, _KEPT_SECONDS)
        self._sent = -math.inf  # the last stamp

    def refresh(self) -> None:
        """Start or stop the thread, as subscribers come and go. The executor calls this."""
        if not (self._publisher.get_subscription_count() and self._samples.subscription.publishers):
            self.close()
        elif not self._thread:
            self._wanted = True
            self._thread = threading.Thread(target=self._run, name="ffd_imu", daemon=True)
            self._thread.start()

    def close(self) -> None:
        """Stop the thread."""
        self._wanted = False
        if self._thread:
            self._thread.join()
        self._thread = None

    def status(self) -> Status | None:
        """The diagnostic `imu_odometry`; None unless samples have gone unanswered."""
        trouble, self._trouble = self._trouble, ""
        return Status(WARN, f"no ~/imu_odometry: {trouble}") if trouble else None

    def _run(self) -> None:
        count = 0
        while self._wanted:
            time.sleep(_POLL_SECONDS)
            with self._failures.caught("ffd_imu"):
                self._samples.poll()
                if self._samples.count > count:
                    rows, count = self._samples.since(count)
                    self._take(rows)

    def _take(self, new: np.ndarray) -> None:
        """Answer the samples that are newer than all before."""
        known = self._recent.rows[-1:, 0]
        self._recent.add(new)
        self._recent.collect(new[-1, 0])
        rows = self._recent.rows
        if not len(rows):
            return
        since = max([rows[-1, 0] - _STALE_SECONDS, *known[known <= rows[-1, 0]]])
        for index in range(rows[:, 0].searchsorted(since, "right"), len(rows)):
            if latest := self._latest():
                self._publish(latest, rows[: index + 1])

    def _publish(self, latest: Published, samples: np.ndarray) -> None:
        if latest.moves:
            self._trouble = "the IMU cannot tell how the camera's mounting moves"
            return
        if not (inertial := latest.estimate.inertial):
            return
        behind = samples[-1, 0] - inertial.time_offset - latest.estimate.stamp
        if behind > MOST_SECONDS:
            self._trouble = (
                f"the last pose is {behind:.1f} s behind the IMU, and is carried on for "
                f"{MOST_SECONDS} s only: the images are late, have stopped, or queue"
            )
            return
        estimate = extrapolate(latest.estimate, samples)
        # A refined time offset may take the stamps back a little.
        if estimate is None or 0 <= self._sent - estimate.stamp < _STALE_SECONDS:
            return
        header = Header(frame_id=latest.odom)
        stamp = round(estimate.stamp * NANOSECONDS)
        header.stamp.sec, header.stamp.nanosec = divmod(stamp, NANOSECONDS)
        state = frame_state(estimate, latest.origin, latest.mounting)
        state = flattened(state) if latest.planar else state
        self._sent = estimate.stamp
        self._publisher.publish(odometry_message(state, header, latest.child))
