"""The executables' entry points.

Nothing heavy is imported until the signal handlers are in place, so that Ctrl-C is quiet from the
first moment.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import queue
import signal
import sys
import threading
import time
from typing import Any

from ffd_ros.ros.resources import large_frame_environment

_POLL_SECONDS = 0.2
# How long after a signal a node may take to finish starting, and to close. `ros2 launch` waits 5 s.
_STARTING_SECONDS = 0.3
_CLOSING_SECONDS = 4.5
MISSING_ROS = "source a ROS 2 installation, or install this package with its extra `ros`"


def detector() -> int:
    """ffd_detector."""
    return run("detector", "DetectorNode")


def tracker() -> int:
    """ffd_tracker."""
    return run("tracker", "TrackerNode")


def mapper() -> int:
    """ffd_mapper."""
    return run("mapper", "MapperNode")


def player() -> int:
    """ffd_player."""
    return run("player", "PlayerNode")


def held_player() -> int:
    """The demo's ffd_player, which is not installed as an executable."""
    return run("held_player", "HeldPlayerNode")


def rviz() -> int:
    """ffd_rviz."""
    return run("rviz", "RvizNode")


def run(module: str, node_class: str) -> int:
    """Spin a node until a signal comes or its `exit_code` is set; return the exit code."""
    _on_signals(lambda *_: os._exit(0))  # nothing needs saving yet
    if not {"-h", "--help"}.isdisjoint(sys.argv[1:]):
        return _print_help(module)
    os.environ.update(large_frame_environment())
    # The matrices here are tiny; BLAS's threads would only spin on cores that the robot needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        importlib.import_module("rclpy")  # first, so that a missing ROS is named as such
        kind = getattr(importlib.import_module(f"ffd_ros.ros.nodes.{module}"), node_class)
    except ImportError as error:
        return _name_missing(error)
    node = kind.__new__(kind)  # so that it can be reached while its constructor compiles
    with _Stop(node) as stop:
        return _start_and_spin(node, stop)


def _print_help(module: str) -> int:
    from ffd_ros.ros.usage import usage

    try:
        text = usage(module)
    except ImportError as error:
        return _name_missing(error)
    with contextlib.suppress(BrokenPipeError):  # as under `head`
        os.write(sys.stdout.fileno(), f"{text}\n".encode())
    return 0


def _name_missing(error: ImportError) -> int:
    is_ros = error.name == "rclpy" or str(error.name).endswith(("_msgs", "_srvs"))
    advice = MISSING_ROS if is_ros else "see docs/installation.md"
    print(f"error: {error}: {advice}", file=sys.stderr)
    return 1


def _start_and_spin(node: Any, stop: _Stop) -> int:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    try:
        # rclpy's own handlers would end the context under a frame that is being published.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node.__init__()
    except (ValueError, RuntimeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        _leave_dds(node)
        return 2
    stop.started = True
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not stop.wanted and getattr(node, "exit_code", None) is None:
            executor.spin_once(_POLL_SECONDS)
    finally:
        executor.shutdown()  # left to its __del__, this fails once the context is gone
        node.destroy_node()
        rclpy.shutdown()
    return getattr(node, "exit_code", None) or 0


class _Stop:
    """Notes Ctrl-C or termination, and ends a process that is too busy to close its node.

    A compilation cannot be interrupted: LLVM's callbacks would swallow the exception. Nothing is
    lost by ending it, as Numba's cache files appear whole or not at all.
    """

    def __init__(self, node: Any) -> None:
        self.wanted = False
        self.started = False
        self._node = node
        self._signals: queue.SimpleQueue[int] = queue.SimpleQueue()  # safe in a signal handler
        self._ending = threading.Lock()  # whichever thread takes it ends the process

    def __enter__(self) -> _Stop:
        threading.Thread(target=self._watch, name="ffd_stop", daemon=True).start()
        _on_signals(lambda number, _: self._signals.put(number))
        return self

    def __exit__(self, *_: object) -> None:
        _on_signals(signal.SIG_IGN)  # a terminal and ros2 launch each send one
        self._ending.acquire()

    def _watch(self) -> None:
        self._signals.get()
        self.wanted = True
        time.sleep(_STARTING_SECONDS)
        if self.started:
            time.sleep(_CLOSING_SECONDS - _STARTING_SECONDS)
        self._ending.acquire()
        _leave_dds(self._node)
        os._exit(0)


def _leave_dds(node: Any) -> None:
    """Destroy rclpy's part of a node that is half made, or Fast DDS's files stay in /dev/shm."""
    from rclpy.node import Node

    with contextlib.suppress(Exception):  # even that part may be unfinished
        Node.destroy_node(node)


def _on_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def command(executable: str, *ros_arguments: str) -> list[str]:
    """The command line that starts one of the executables above under this interpreter."""
    return [sys.executable, "-m", "ffd_ros.ros.main", executable, "--ros-args", *ros_arguments]


if __name__ == "__main__":
    executables = detector, tracker, mapper, player, held_player, rviz
    sys.exit({each.__name__: each for each in executables}[sys.argv.pop(1)]())
