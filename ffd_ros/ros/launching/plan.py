"""The nodes that a launch file starts for its arguments, with their parameters and remappings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ffd_ros.ros.launching.arguments import (
    PARAMETERS,
    Arguments,
    Value,
    existing_file,
    flag,
    map_parameters,
    parameters,
    split,
    truth,
)
from ffd_ros.ros.launching.drivers import DRIVERS, DriverRequest
from ffd_ros.ros.resources import large_frame_environment

# The names that both VINS estimators listen to.
_VINS_TOPICS = {f"~/vins/{name}": f"/feature_tracker/{name}" for name in ("feature", "restart")}
_ROVER = "scene:rover"


@dataclass(frozen=True)
class Process:
    """One node to start. `parameters` win over `params_file`."""

    package: str
    executable: str
    name: str
    namespace: str
    params_file: str = ""
    parameters: Mapping[str, Value | list[int]] = field(default_factory=dict)
    remappings: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)

    def failed(self, exit_code: int) -> bool:
        """Whether ending like this, right after the start, leaves the others with nothing to do."""
        if self.package != "ffd_ros":
            return True  # usb_cam ends with 0 when it finds no camera
        return exit_code != 0 and self.executable != "ffd_rviz"


def plan(file: str, arguments: Arguments) -> list[Process]:
    """Plan the launch file "detector", "tracker", "camera" or "demo".

    Raises ValueError for an argument that is wrong.
    """
    if file not in PARAMETERS:
        return [process for camera in _cameras(arguments) for process in _with_driver(camera)]
    topics = {"image": arguments["image"]}
    if file == "tracker":
        if arguments["right_image"] and arguments["depth_image"]:
            raise ValueError("give right_image or depth_image, not both")
        topics |= {"right/image": arguments["right_image"], "depth/image": arguments["depth_image"]}
        wanted = truth(arguments["imu"])  # as camera.launch.py takes it, which is no topic
        topics["imu"] = arguments["imu"] if wanted is None else ""
        topics["wheel_odometry"] = arguments["wheel_odometry"]
        arguments = {**arguments, "use_imu": "false"} if wanted is False else arguments
    return _node_and_view(file, arguments, topics, map_topics={})


def _cameras(arguments: Arguments) -> list[Arguments]:
    """The arguments again for each source, with its own item of those that are lists."""
    for name, choices in (("driver", DRIVERS), ("node", PARAMETERS)):
        if arguments[name] not in choices:
            raise ValueError(f"{name} must be one of {', '.join(choices)}, not {arguments[name]!r}")
    sources = split(arguments["source"]) or [""]
    count = len(sources)
    numbered = [f"camera{index}" for index in range(count)] if count > 1 else ["camera"]
    namespaces = split(arguments["namespace"]) or numbered
    if not count == len(namespaces) == len({namespace.strip("/") for namespace in namespaces}):
        raise ValueError(f"{count} sources need as many distinct namespaces")
    if count > 1 and _feeds_vins(arguments["node"], arguments):
        raise ValueError("vins takes one source: the estimator has one input")
    if count > 1 and arguments["node"] == "tracker" and map_parameters(arguments) is not None:
        raise ValueError("map takes one source: a map has one writer, and odom one parent")
    labels = [name.strip("/").replace("/", "_") if count > 1 else "" for name in namespaces]
    lists = {"source": sources, "namespace": namespaces, "label": labels}
    for name in ("calibration", "imu_calibration", "rviz_config", "optical_frame"):
        lists[name] = split(arguments[name]) or [""] * count
        if len(lists[name]) != count:
            kind = "frames" if name == "optical_frame" else "files"
            raise ValueError(f"{count} sources need as many {kind} in {name}")
    return [
        {**arguments, **{name: items[index] for name, items in lists.items()}}
        for index in range(count)
    ]


def _with_driver(arguments: Arguments) -> list[Process]:
    driver = DRIVERS[arguments["driver"]]
    node = arguments["node"]
    wheels = arguments["wheel_odometry"] if node == "tracker" else ""
    is_played = arguments["driver"] == "player"
    if is_played and arguments["source"] == _ROVER and node == "tracker":
        arguments = {**arguments, "base_frame": arguments["base_frame"] or "base_link"}
    request = DriverRequest(
        source=arguments["source"],
        calibration=existing_file(arguments, "calibration"),
        label=arguments["label"],
        partner=node == "tracker",
        topic=arguments["topic"],
        loop=flag(arguments, "loop"),
        depth_unit=float(parameters(arguments, node).get("depth_unit", 0)),
        imu=flag(arguments, "imu") and node == "tracker",
        imu_calibration=arguments["imu_calibration"],
        wheel_topic=wheels,
        params_file=existing_file(arguments, "driver_params"),
    )
    if request.imu and not driver.imu:
        raise ValueError(
            f"{arguments['driver']} has no IMU: give another's topic to tracker.launch.py as imu"
        )
    if request.depth_unit and is_played:  # which then publishes metres
        arguments = {**arguments, "depth_unit": "0"}
    camera = Process(
        package=driver.package,
        executable=driver.executable,
        name="camera",
        namespace=arguments["namespace"],
        params_file=request.params_file,
        parameters={key: value for key, value in driver.parameters(request).items() if value != ""},
        remappings=driver.remappings,
        environment=large_frame_environment(),
    )
    topics = {
        ours: its for ours, its in driver.topics.items() if request.partner or ours == "image"
    }
    if request.imu:
        topics["imu"] = driver.imu
    if not is_played:
        topics["wheel_odometry"] = wheels
    # The namespace is the camera's. Nav2 and RViz look for these in the robot's, which is above it.
    robot = f"/{arguments['namespace'].strip('/')}".rpartition("/")[0]
    robots = {name: f"{robot}/{name}" for name in ("map", "initialpose")}
    return [camera, *_node_and_view(node, arguments, topics, robots)]


def _node_and_view(
    node: str, arguments: Arguments, topics: Mapping[str, str], map_topics: dict[str, str]
) -> list[Process]:
    name = f"ffd_{node}"
    namespace = arguments["namespace"]
    given = parameters(arguments, node)
    remappings = {ours: theirs for ours, theirs in topics.items() if theirs}
    if _feeds_vins(node, arguments):
        remappings |= _VINS_TOPICS
    params_file = existing_file(arguments, "params_file")

    def our_node(executable: str, values: dict[str, Value], remapped: dict[str, str]) -> Process:
        return Process(
            package="ffd_ros",
            executable=executable,
            name=executable,
            namespace=namespace,
            params_file=params_file,
            parameters=values,
            remappings=remapped,
        )

    processes = [our_node(name, given, remapped=remappings)]
    mapping = map_parameters(arguments) if node == "tracker" else None
    if mapping is not None:
        processes.append(our_node("ffd_mapper", mapping, remapped=map_topics))
    if flag(arguments, "rviz"):
        shown: dict[str, Value] = {
            "node": name,
            "rviz_config": existing_file(arguments, "rviz_config"),
        }
        if mapping is not None:
            shown["mapper"] = "ffd_mapper"
        if "use_sim_time" in given:
            shown["use_sim_time"] = given["use_sim_time"]
        processes.append(
            our_node("ffd_rviz", shown, remapped={} if mapping is None else map_topics)
        )
    return processes


def _feeds_vins(node: str, arguments: Arguments) -> bool:
    return node == "tracker" and arguments["vins"] not in ("", "none")
