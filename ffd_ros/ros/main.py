"""The executables' entry points.

Nothing heavy is imported until the signal handlers are in place, so that Ctrl-C is quiet from the
first moment.
"""

from __future__ import annotations

import importlib
import os
import signal
import sys
from typing import Any

from ffd_ros.ros.resources import large_frame_environment

_POLL_SECONDS = 0.2
MISSING_ROS = "source a ROS 2 installation, or install this package with its extra `ros`"


def detector() -> int:
    """ffd_detector."""
    return run("detector", "DetectorNode")


def tracker() -> int:
    """ffd_tracker."""
    return run("tracker", "TrackerNode")


def player() -> int:
    """ffd_player."""
    return run("player", "PlayerNode")


def rviz() -> int:
    """ffd_rviz."""
    return run("rviz", "RvizNode")


def run(module: str, node_class: str) -> int:
    """Spin a node until a signal comes or its `exit_code` is set; return the exit code."""
    # While Numba compiles, an exception from a handler would be swallowed by LLVM's callbacks.
    # Nothing needs saving yet, and Numba's cache files appear whole or not at all.
    _on_signals(lambda *_: os._exit(0))
    os.environ.update(large_frame_environment())
    # The matrices here are tiny; BLAS's threads would only spin on cores that the robot needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        make_node = getattr(importlib.import_module(f"ffd_ros.ros.nodes.{module}"), node_class)
    except ImportError as error:
        is_ros = error.name == "rclpy" or str(error.name).endswith(("_msgs", "_srvs"))
        advice = MISSING_ROS if is_ros else "see docs/installation.md"
        print(f"error: {error}: {advice}", file=sys.stderr)
        return 1
    try:
        # rclpy's own handlers would end the context under a frame that is being published.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = make_node()
    except (ValueError, RuntimeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    signals: list[int] = []
    _on_signals(lambda number, _: signals.append(number))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not signals and getattr(node, "exit_code", None) is None:
            executor.spin_once(_POLL_SECONDS)
    finally:
        _on_signals(signal.SIG_IGN)  # a terminal and ros2 launch each send one
        node.destroy_node()
        rclpy.shutdown()
    return getattr(node, "exit_code", None) or 0


def _on_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def command(executable: str, *ros_arguments: str) -> list[str]:
    """The command line that starts "detector", "tracker" or "player" under this interpreter."""
    return [sys.executable, "-m", "ffd_ros.ros.main", executable, "--ros-args", *ros_arguments]


if __name__ == "__main__":
    sys.exit({"detector": detector, "tracker": tracker, "player": player}[sys.argv.pop(1)]())
