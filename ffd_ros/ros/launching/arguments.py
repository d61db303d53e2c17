"""The launch files' arguments: what each declares, and how their text is read."""

from __future__ import annotations

import contextlib
import difflib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ffd_ros.files import user_path
from ffd_ros.ros.launching.drivers import DRIVERS
from ffd_ros.ros.nodes.settings import DETECTOR_GROUPS, MAPPER_GROUPS, TRACKER_GROUPS
from ffd_ros.ros.outputs.settings import MapSettings
from ffd_ros.settings import Spec

Arguments = Mapping[str, str]
Value = bool | int | float | str

_SIM_TIME = {"use_sim_time": Spec(False, "Follow /clock")}
#: Every parameter of "detector" and of "tracker".
PARAMETERS = {
    node: {name: spec for group in groups for name, spec in group.specs().items()} | _SIM_TIME
    for node, groups in (("detector", DETECTOR_GROUPS), ("tracker", TRACKER_GROUPS))
}
_MAPPER = {name: spec for group in MAPPER_GROUPS for name, spec in group.specs().items()}
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
# Drivers' launch files set this one, so a detector that is included after them meets it.
_OFTEN_INHERITED = {"publish_tf"}
_NAV2_MAPS = ".yaml", ".yml"  # its launch files have an argument `map` too


class Argument(NamedTuple):
    """One declaration."""

    name: str
    default: str
    description: str


def declared(file: str) -> list[Argument]:
    """The arguments of the launch file "detector", "tracker", "camera" or "demo"."""
    if file in PARAMETERS:
        own = _topic_arguments(file)
        nodes = [file]
    else:
        own = _camera_arguments("scene" if file == "demo" else "")
        nodes = list(PARAMETERS)
    return [
        *own,
        Argument("params_file", "", f"YAML file of parameters, like config/{nodes[0]}.yaml"),
        Argument("rviz", "true" if file == "demo" else "false", "true to open RViz"),
        Argument("rviz_config", "", "An RViz configuration to open in place of ours"),
        *_parameter_arguments(nodes),
        *(_map_arguments() if "tracker" in nodes else []),
    ]


def _map_arguments() -> Iterator[Argument]:
    yield Argument("map", "", "For the tracker: a map file to start the mapper with, or true")
    for name, spec in _MAPPER.items():
        if name != "map_file" and name not in PARAMETERS["tracker"]:
            yield Argument(name, "", f"For the mapper: {spec.description} ({spec.constraint})")


def map_parameters(arguments: Arguments) -> dict[str, Value] | None:
    """Return the mapper's parameters that are given, or None if no mapper is wanted."""
    file = arguments.get("map", "")
    if not file or truth(file) is False or file.endswith(_NAV2_MAPS):
        return None
    texts = {
        **arguments,
        "map_file": "" if truth(file) else str(user_path(file).absolute()),
    }
    specs = _MAPPER | _SIM_TIME
    return {name: _parsed(name, texts[name], s) for name, s in specs.items() if texts.get(name)}


def _topic_arguments(node: str) -> list[Argument]:
    partners = [
        Argument("right_image", "", "The right image topic, for stereo odometry"),
        Argument("depth_image", "", "The depth topic, registered to the image, for RGB-D odometry"),
        Argument("imu", "", "The IMU's topic; by default imu, under the namespace"),
        Argument("wheel_odometry", "", "The wheels' Odometry topic, such as /odom"),
    ]
    return [
        Argument("image", "image_raw", "The camera's image topic; of a pair, the left one"),
        *(partners if node == "tracker" else []),
        Argument("namespace", "", "The node's namespace, which relative topics are under"),
    ]


def _camera_arguments(source: str) -> list[Argument]:
    return [
        Argument("driver", "player", f"One of {', '.join(DRIVERS)}"),
        Argument("source", source, "Device, serial number or player's source; commas for several"),
        Argument("namespace", "", "One for each source; by default camera, or camera0, camera1..."),
        Argument("node", "detector", "detector or tracker"),
        Argument("calibration", "", "Calibration file; one for each source"),
        Argument("imu", "false", "For the tracker: true to use the player's or a RealSense's IMU"),
        Argument(
            "wheel_odometry", "", "For the tracker: the wheels' topic, live or in a played bag"
        ),
        Argument("driver_params", "", "YAML file of parameters for the driver"),
        Argument("topic", "", "For the player: the image topic of a bag with several"),
        Argument("loop", "true", "For the player: start again at the end"),
    ]


def _parameter_arguments(nodes: list[str]) -> Iterator[Argument]:
    """Declare an argument for each parameter. An empty one leaves the file's or node's value."""
    for name in dict.fromkeys(name for node in nodes for name in PARAMETERS[node]):
        owners = [node for node in nodes if name in PARAMETERS[node]]
        spec = PARAMETERS[owners[0]][name]
        scope = "" if owners == nodes else f"For the {owners[0]}: "
        yield Argument(name, "", f"{scope}{spec.description} ({spec.constraint})")


def parameters(arguments: Arguments, node: str) -> dict[str, Value]:
    """The node's parameters that are given, each checked and of its own type."""
    return {
        name: _parsed(name, arguments[name], spec)
        for name, spec in PARAMETERS[node].items()
        if arguments.get(name)
    }


def _parsed(name: str, text: str, spec: Spec) -> Value:
    value: Value = text  # if it stays text where that is wrong, the check says what is wanted
    if isinstance(spec.default, bool):
        value = _TRUTHS.get(text.lower(), text)
    elif not isinstance(spec.default, str):
        with contextlib.suppress(ValueError):
            value = float(text)
    return spec.check(name, value)


def flag(arguments: Arguments, name: str) -> bool:
    """A true-or-false argument; false if it is empty."""
    return bool(_parsed(name, arguments[name] or "false", Spec(False, "")))


def truth(text: str) -> bool | None:
    """What a text says, if it is true or false."""
    return _TRUTHS.get(text.lower())


def existing_file(arguments: Arguments, name: str) -> str:
    """The full path that an argument names, if it is given. launch_ros would skip a typo."""
    path = user_path(arguments[name])
    if arguments[name] and not path.is_file():
        raise ValueError(f"{name} {arguments[name]} does not exist")
    return str(path.resolve()) if arguments[name] else ""


def split(value: str) -> list[str]:
    """The items between commas."""
    if value and os.path.exists(user_path(value)):  # a file's name may hold a comma
        return [value]
    return [part.strip() for part in value.split(",")] if value else []


def without_effect(file: str, arguments: Arguments, typed: Iterable[str]) -> Iterator[str]:
    """A warning for each argument that was probably meant for us, yet does nothing.

    `typed` names those of the command line. Others may belong to any included launch file.
    """
    node = file if file in PARAMETERS else arguments["node"]
    ours = {argument.name for argument in declared(file)}
    others = {name for specs in PARAMETERS.values() for name in specs} - PARAMETERS[node].keys()
    for name in sorted((others & {*ours, *typed}) - _OFTEN_INHERITED):
        if arguments.get(name):
            yield f"{name} has no effect: ffd_{node} has no such parameter"
    anywhere = {argument.name for each in ("tracker", "camera") for argument in declared(each)}
    for name in sorted(set(typed) - ours - others - {"map", "mode"}):
        if name in anywhere:
            yield f"{name} has no effect on {file}.launch.py"
        elif close := difflib.get_close_matches(name.lower(), ours, 1, 0.85):
            yield f"{file}.launch.py has no argument {name}; did you mean {close[0]}?"
    if file not in PARAMETERS and node != "tracker" and truth(arguments["imu"]):
        yield "imu has no effect without node:=tracker"
    if file not in PARAMETERS and node != "tracker" and arguments["wheel_odometry"]:
        yield "wheel_odometry has no effect without node:=tracker"
    mapping = map_parameters(arguments) is not None
    if "map" in typed and mapping and node != "tracker":
        yield "map has no effect without a tracker"
    if (
        "mode" in typed
        and "mode" in ours
        and arguments["mode"] in MapSettings.specs()["mode"].choices
        and not mapping
    ):
        yield "mode has no effect without map"
    if arguments["rviz_config"] and not flag(arguments, "rviz"):
        yield "rviz_config has no effect without rviz:=true"
