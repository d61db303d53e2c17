"""Starting a plan: what is checked and said before, what each node gets, and an early failure."""

from __future__ import annotations

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix

from ffd_ros.ros.launching.arguments import Arguments, without_effect
from ffd_ros.ros.launching.plan import Process, plan

_START_SECONDS = 60
_CAUSE_LINES = 3


class _Text(str):
    """Text that stays text. launch_ros would write 08 or 1e3 bare, and ROS would read a number."""


yaml.add_representer(
    _Text, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)


def prepare(
    file: str, arguments: Arguments, command_line: Sequence[str], log: logging.Logger
) -> list[Process]:
    """Plan the processes, and tell the log about them. ValueError if they cannot be started."""
    processes = plan(file, arguments)
    typed = [word.partition(":=")[0] for word in command_line if ":=" in word]
    for warning in without_effect(file, arguments, typed):
        log.warning(warning)
    for process in processes:
        _check_installed(process.package)
        if process.name in ("ffd_detector", "ffd_tracker", "ffd_mapper"):
            # An argument may be inherited from another launch file, so say which ones apply.
            names = filter(arguments.get, ["params_file", *process.parameters])
            if words := [f"{name}:={arguments[name]}" for name in names]:
                log.info(f"{_title(process)} gets {' '.join(words)}")
    return processes


def node_options(process: Process, as_value: Callable[[str], Any]) -> dict[str, Any]:
    """The arguments of launch_ros's Node. `as_value` keeps it from parsing a text as YAML."""
    values = {
        name: as_value(_Text(value)) if isinstance(value, str) else value
        for name, value in process.parameters.items()
    }
    return {
        "package": process.package,
        "executable": process.executable,
        "name": process.name,
        "namespace": process.namespace,
        "parameters": [each for each in (process.params_file, values) if each],
        "remappings": list(process.remappings.items()),
        "additional_env": dict(process.environment),
        "output": "screen",
    }


class StartWatch:
    """Ends the launch if a process fails at the start, and gives the cause as the last message."""

    def __init__(self, processes: Sequence[Process]) -> None:
        self._processes = processes
        self._last_lines = [deque[str](maxlen=_CAUSE_LINES) for _ in processes]
        self._running = len(processes)
        self._deadline = time.monotonic() + _START_SECONDS
        self._cause = ""

    def heard(self, index: int, text: bytes) -> None:
        """Take what the process of this index has written to its standard error."""
        lines = text.decode(errors="replace").splitlines()
        self._last_lines[index].extend(filter(str.strip, lines))

    def ended(self, index: int, exit_code: int, shutting_down: bool) -> list[str]:
        """Return the reason to shut the launch down, if there is a new one.

        After the last process, it is raised as a RuntimeError, which alone makes the launch exit
        with 1.
        """
        # A node that is alone leaves nothing running, and must not end a robot's launch with it.
        if len(self._processes) == 1:
            return []
        self._running -= 1
        process = self._processes[index]
        starting = time.monotonic() < self._deadline and not (self._cause or shutting_down)
        failed = starting and process.failed(exit_code)
        if failed:
            headline = f"{_title(process)} ended at the start, with code {exit_code}"
            self._cause = "\n  ".join([headline, *self._last_lines[index]])
        if self._cause and not self._running:
            raise RuntimeError(self._cause)
        return [self._cause] if failed else []


def _title(process: Process) -> str:
    if process.namespace:
        return f"{process.executable} in {process.namespace}"
    return process.executable


def _check_installed(package: str) -> None:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        debian = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
        raise ValueError(f"{package} is not installed: sudo apt install {debian}") from None
