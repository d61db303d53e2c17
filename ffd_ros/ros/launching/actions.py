"""Carrying out a plan with `launch` and `launch_ros`."""

from __future__ import annotations

import os
import time
from collections import deque
from functools import partial

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.action import Action
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit, OnProcessIO
from launch.events import Shutdown
from launch.events.process import ProcessExited, ProcessIO
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ffd_ros.ros.launching.arguments import declared, without_effect
from ffd_ros.ros.launching.plan import Process, plan

_START_SECONDS = 60
_CAUSE_LINES = 3


class _Text(str):
    """Text that stays text. launch_ros would write 08 or 1e3 bare, and ROS would read a number."""


yaml.add_representer(
    _Text, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)


def description(file: str) -> LaunchDescription:
    """The launch file "detector", "tracker", "camera" or "demo"."""
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, default, meaning in declared(file)
    ]
    # Outside a group, our defaults would replace those of every launch file included after ours.
    return LaunchDescription(
        [GroupAction([*arguments, OpaqueFunction(function=_start, args=[file])])]
    )


def _start(context: LaunchContext, file: str) -> list[Action]:
    arguments, log = context.launch_configurations, get_logger("ffd_ros")
    processes = plan(file, arguments)
    typed = [word.partition(":=")[0] for word in context.argv if ":=" in word]
    for warning in without_effect(file, arguments, typed):
        log.warning(warning)
    for process in processes:
        _check_installed(process.package)
        if process.name in ("ffd_detector", "ffd_tracker", "ffd_mapper"):
            # An argument may be inherited from another launch file, so say which ones apply.
            names = filter(arguments.get, ["params_file", *process.parameters])
            if words := [f"{name}:={arguments[name]}" for name in names]:
                log.info(f"{_title(process)} gets {' '.join(words)}")
    nodes = [_node(process) for process in processes]
    # A node that is alone leaves nothing running, and must not end a robot's launch with it.
    watch = _StartWatch().handlers(processes, nodes) if len(nodes) > 1 else []
    return [*watch, *nodes]


def _title(process: Process) -> str:
    return (
        f"{process.executable} in {process.namespace}" if process.namespace else process.executable
    )


def _check_installed(package: str) -> None:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        debian = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
        raise ValueError(f"{package} is not installed: sudo apt install {debian}") from None


def _node(process: Process) -> Node:
    values = {
        name: ParameterValue(_Text(value)) if isinstance(value, str) else value
        for name, value in process.parameters.items()
    }
    return Node(
        package=process.package,
        executable=process.executable,
        name=process.name,
        namespace=process.namespace,
        parameters=[each for each in (process.params_file, values) if each],
        remappings=list(process.remappings.items()),
        additional_env=dict(process.environment),
        output="screen",
    )


class _StartWatch:
    """Ends the launch if a process fails at the start, and gives the cause as the last message."""

    def __init__(self) -> None:
        self._deadline = time.monotonic() + _START_SECONDS
        self._running = 0
        self._cause = ""

    def handlers(self, processes: list[Process], nodes: list[Node]) -> list[Action]:
        """What to register before the nodes start."""
        self._running = len(nodes)
        handlers = []
        for process, node in zip(processes, nodes, strict=True):
            lines: deque[str] = deque(maxlen=_CAUSE_LINES)
            handlers += [
                OnProcessIO(target_action=node, on_stderr=partial(self._on_text, lines)),
                OnProcessExit(target_action=node, on_exit=partial(self._on_exit, process, lines)),
            ]
        return [RegisterEventHandler(handler) for handler in handlers]

    @staticmethod
    def _on_text(lines: deque[str], event: ProcessIO) -> None:
        lines.extend(filter(str.strip, event.text.decode(errors="replace").splitlines()))

    def _on_exit(
        self, process: Process, lines: deque[str], event: ProcessExited, context: LaunchContext
    ) -> list[Action]:
        self._running -= 1
        starting = time.monotonic() < self._deadline and not (self._cause or context.is_shutdown)
        failed = starting and process.failed(event.returncode)
        if failed:
            headline = f"{_title(process)} ended at the start, with code {event.returncode}"
            self._cause = "\n  ".join([headline, *lines])
        if self._cause and not self._running:
            raise RuntimeError(self._cause)  # the one way to make the launch exit with 1
        return [EmitEvent(event=Shutdown(reason=self._cause))] if failed else []
