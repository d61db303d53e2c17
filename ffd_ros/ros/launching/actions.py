"""What the launch files share. It must not import OpenCV, whose Qt would break RViz's."""

from __future__ import annotations

import contextlib
import importlib.util
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ffd_ros.detection.settings import DetectorSettings

Arguments = Mapping[str, str]

_PAPER_PARAMETERS = ("num_levels", "tau_lc", "tau_plus", "tau_minus")
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


def argument(name: str, default: str, description: str) -> DeclareLaunchArgument:
    """Declare a launch argument."""
    return DeclareLaunchArgument(name, default_value=default, description=description)


def node_arguments(rviz: str = "false") -> list[DeclareLaunchArgument]:
    """The arguments of every launch file. An empty one leaves the parameter file's value."""
    specs = DetectorSettings.specs()
    return [
        argument("params_file", "", "YAML file of parameters, like config/detector.yaml"),
        argument("transport", "", "raw or compressed"),
        argument("use_sim_time", "", "true to follow /clock"),
        argument("rviz", rviz, "true to open RViz"),
        *(argument(name, "", specs[name].description) for name in _PAPER_PARAMETERS),
    ]


def flag(arguments: Arguments, name: str) -> bool:
    """A true-or-false argument; false if it is empty or absent."""
    value = arguments.get(name, "").lower() or "false"
    if value not in _TRUTHS:
        raise ValueError(f"{name} must be true or false, not {arguments[name]!r}")
    return _TRUTHS[value]


def text(value: str) -> ParameterValue:
    """A parameter that stays text, even if it reads like YAML."""
    return ParameterValue(value, value_type=str)


def existing_file(arguments: Arguments, name: str) -> list[str]:
    """The file that an argument names, as a list of none or one. launch_ros would skip a typo."""
    path = Path(arguments[name]).expanduser()
    if arguments[name] and not path.is_file():
        raise ValueError(f"{name} {arguments[name]} does not exist")
    return [str(path.resolve())] if arguments[name] else []


def node_actions(
    arguments: Arguments, kind: str, namespace: str, topics: Mapping[str, str]
) -> list[Node]:
    """The "detector" or "tracker" with its inputs remapped, and RViz if that is wanted."""
    name, rviz, overrides = f"ffd_{kind}", flag(arguments, "rviz"), _overrides(arguments)
    remappings = [(source, target) for source, target in topics.items() if target]
    private_tf = []
    if rviz and kind == "tracker" and not flag(arguments, "publish_tf") and _has_tf2():
        # RViz needs the pose to place the landmarks, but the robot's own TF tree must not get it.
        overrides["publish_tf"], private_tf = True, [("/tf", f"{name}/tf")]
    common = {"package": "ffd_ros", "namespace": namespace, "output": "screen"}
    parameters = [*existing_file(arguments, "params_file"), *filter(None, [overrides])]
    nodes = [
        Node(
            executable=name,
            name=name,
            parameters=parameters,
            remappings=remappings + private_tf,
            **common,
        )
    ]
    if rviz:
        shown = {"node": name, "use_sim_time": flag(arguments, "use_sim_time")}
        nodes.append(
            Node(executable="ffd_rviz", parameters=[shown], remappings=private_tf, **common)
        )
    return nodes


def _overrides(arguments: Arguments) -> dict[str, Any]:
    given = {name for name, value in arguments.items() if value}
    overrides: dict[str, Any] = {n: text(arguments[n]) for n in given & {"transport", "vins"}}
    overrides |= {name: flag(arguments, name) for name in given & {"use_sim_time", "publish_tf"}}
    for name in given.intersection(_PAPER_PARAMETERS):
        value: Any = arguments[name]
        with contextlib.suppress(ValueError):  # the check explains text that is no number
            value = float(value)
        overrides[name] = DetectorSettings.specs()[name].check(name, value)
    return overrides


def _has_tf2() -> bool:
    return importlib.util.find_spec("tf2_msgs") is not None
