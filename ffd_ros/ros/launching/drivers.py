"""Launching camera drivers, each with a node of ours. No OpenCV here: see actions.py."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node

from ffd_ros.ros.launching.actions import (
    Arguments,
    argument,
    existing_file,
    flag,
    node_actions,
    node_arguments,
    text,
)
from ffd_ros.ros.resources import large_frame_environment


@dataclass(frozen=True)
class _Driver:
    package: str
    executable: str
    image: str  # relative to its namespace, for a node named "camera"
    source_parameter: str
    default_source: str
    frame_parameter: str


_DRIVERS = {
    "player": _Driver("ffd_ros", "ffd_player", "image", "source", "0", "frame_id"),
    "usb_cam": _Driver("usb_cam", "usb_cam_node_exe", "image_raw", "video_device", "", "frame_id"),
    "v4l2_camera": _Driver(
        "v4l2_camera", "v4l2_camera_node", "image_raw", "video_device", "", "camera_frame_id"
    ),
    "realsense": _Driver(
        "realsense2_camera", "realsense2_camera_node", "camera/color/image_raw", "serial_no", "", ""
    ),
}


def camera_arguments(source: str, rviz: str) -> list[DeclareLaunchArgument]:
    """The arguments that `camera_actions` reads, with these defaults."""
    return [
        argument("driver", "player", f"One of {', '.join(_DRIVERS)}"),
        argument(
            "source", source, "Device, serial number, or the player's source; commas for several"
        ),
        argument(
            "namespace", "", "One for each source; by default camera, or camera0, camera1, ..."
        ),
        argument("node", "detector", "detector or tracker"),
        argument("calibration", "", "Calibration YAML file; one for each source"),
        argument("driver_params", "", "YAML file of parameters for the driver"),
        argument("topic", "", "For the player: the image topic of a bag with several"),
        argument("loop", "true", "For the player: start again at the end"),
        *node_arguments(rviz),
    ]


def camera_actions(arguments: Arguments) -> list[Node]:
    """For each source, its driver and our node in one namespace."""
    driver, kind = _installed_driver(arguments["driver"]), arguments["node"]
    if kind not in ("detector", "tracker"):
        raise ValueError(f"node must be detector or tracker, not {kind!r}")
    sources = _split(arguments["source"]) or [driver.default_source]
    numbered = [f"camera{index}" for index in range(len(sources))]
    namespaces = _split(arguments["namespace"]) or (numbered if len(sources) > 1 else ["camera"])
    calibrations = _split(arguments["calibration"]) or [""] * len(sources)
    if not len(sources) == len(namespaces) == len(set(namespaces)) == len(calibrations):
        raise ValueError(
            f"{len(sources)} sources need as many distinct namespaces, and calibrations"
        )
    actions = []
    for source, namespace, calibration in zip(sources, namespaces, calibrations, strict=True):
        own = {**arguments, "source": source, "namespace": namespace, "calibration": calibration}
        actions.append(_driver_node(driver, own, several=len(sources) > 1))
        actions += node_actions(arguments, kind, namespace, {"image": driver.image})
    return actions


def _split(value: str) -> list[str]:
    if os.path.exists(value):  # a file's name may hold a comma
        return [value]
    return [part.strip() for part in value.split(",")] if value else []


def _installed_driver(name: str) -> _Driver:
    if name not in _DRIVERS:
        raise ValueError(f"driver must be one of {', '.join(_DRIVERS)}, not {name!r}")
    package = _DRIVERS[name].package
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        debian = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
        raise ValueError(
            f"the driver {package} is not installed: sudo apt install {debian}"
        ) from None
    return _DRIVERS[name]


def _driver_node(driver: _Driver, arguments: Arguments, several: bool) -> Node:
    source, label = arguments["source"], arguments["namespace"].strip("/").replace("/", "_")
    calibration = "".join(existing_file(arguments, "calibration"))
    given: dict[str, Any] = {}
    if source:
        numbered = driver.source_parameter == "video_device" and source.isdecimal()
        given[driver.source_parameter] = text(f"/dev/video{source}" if numbered else source)
    if driver.package == "ffd_ros":
        given |= {"loop": flag(arguments, "loop"), "stereo": arguments["node"] == "tracker"}
        given |= {"topic": text(arguments["topic"])} if arguments["topic"] else {}
        given |= {"calibration": text(calibration)} if calibration else {}
    elif calibration and not driver.frame_parameter:
        raise ValueError("a RealSense camera brings its own calibration")
    elif calibration:
        given["camera_info_url"] = text(f"file://{calibration}")
    if several:  # frames must differ; RealSense derives its own from camera_name
        frame = f"{label}_optical_frame" if driver.frame_parameter else label
        given[driver.frame_parameter or "camera_name"] = text(frame)
    return Node(
        package=driver.package,
        executable=driver.executable,
        name="camera",
        namespace=arguments["namespace"],
        parameters=[*existing_file(arguments, "driver_params"), *filter(None, [given])],
        additional_env=large_frame_environment(),
        output="screen",
    )
