"""The camera drivers that camera.launch.py starts: their topics, and what each must be told."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ffd_ros.files import read_yaml
from ffd_ros.ros.launching.calibrations import for_driver

DriverParameters = dict[str, bool | float | str | list[int]]

# A RealSense's parameters. A D555 has one stream of motion in place of the other two.
_INFRARED_STREAMS = "enable_infra", "enable_infra1", "enable_infra2"
_IMU_STREAMS = "enable_gyro", "enable_accel", "enable_motion"


@dataclass(frozen=True)
class DriverRequest:
    """What is wanted of one driver. An empty text leaves the driver's own default."""

    source: str
    calibration: str
    #: A name for the camera's frames, where several cameras need different ones.
    label: str
    #: Whether a right image or depth is of use.
    partner: bool
    topic: str
    loop: bool
    #: For the player: the metres for a depth of 1 in its source, or 0.
    depth_unit: float
    #: Whether the IMU is wanted, and for the player, a file that calibrates it.
    imu: bool
    imu_calibration: str
    #: For the player: a bag's topic of wheel odometry.
    wheel_topic: str
    #: The user's file of parameters for the driver.
    params_file: str


@dataclass(frozen=True)
class Driver:
    """One driver, run as a node named "camera"."""

    package: str
    executable: str
    #: Our nodes' inputs, and its topics for them, relative to its namespace.
    topics: Mapping[str, str]
    parameters: Callable[[DriverRequest], DriverParameters]
    #: Its IMU's topic, likewise, if it can have one.
    imu: str = ""
    #: Remappings of its own topics, which give them the same names on every model.
    remappings: Mapping[str, str] = field(default_factory=dict)


def _player(request: DriverRequest) -> DriverParameters:
    return {
        "source": request.source or "0",
        "topic": request.topic,
        "calibration": request.calibration,
        "frame_id": request.label and f"{request.label}_optical_frame",
        "loop": request.loop,
        "stereo": request.partner,
        "depth_unit": request.depth_unit or "",
        "imu": request.imu,
        "imu_calibration": request.imu_calibration if request.imu else "",
        "wheel_topic": request.wheel_topic,
    }


def _webcam(request: DriverRequest, frame_parameter: str) -> tuple[DriverParameters, list[int]]:
    """What both drivers take, and the width and height that the calibration is for, if any."""
    source = request.source
    file, size = for_driver(request.calibration) if request.calibration else ("", None)
    parameters: DriverParameters = {
        "video_device": f"/dev/video{source}" if source.isdecimal() else source,
        "camera_info_url": f"file://{file}" if file else "",
        frame_parameter: request.label and f"{request.label}_optical_frame",
    }
    return parameters, list(size or ())


def _usb_cam(request: DriverRequest) -> DriverParameters:
    parameters, size = _webcam(request, "frame_id")
    return parameters | dict(zip(("image_width", "image_height"), size, strict=False))


def _v4l2_camera(request: DriverRequest) -> DriverParameters:
    parameters, size = _webcam(request, "camera_frame_id")
    return parameters | {"image_size": size or ""}


def _realsense(request: DriverRequest) -> DriverParameters:
    if request.calibration:
        raise ValueError("a RealSense camera brings its own calibration")
    depth = {"align_depth.enable": True, "enable_sync": True} if request.partner else {}
    # Unless they are united, the gyroscope and the accelerometer each have a topic of their own.
    imu = {**dict.fromkeys(_IMU_STREAMS, True), "unite_imu_method": 2} if request.imu else {}
    # The bare node starts every stream. Those that the user's file names are left to it, and so is
    # depth, which several of the driver's options need.
    unused = [*_INFRARED_STREAMS, *_IMU_STREAMS]
    if request.params_file:
        named = _keys(read_yaml(request.params_file))
        unused = [name for name in unused if name not in named]
    elif not request.partner:
        unused.append("enable_depth")
    return {
        # The driver strips this underscore, which keeps the serial from being read as a number.
        "serial_no": request.source and f"_{request.source.removeprefix('_')}",
        "camera_name": request.label,
        **dict.fromkeys(unused, False),
        **depth,
        **imu,
    }


def _keys(document: object) -> set[str]:
    """Return the keys of a YAML document, at any depth."""
    if not isinstance(document, dict):
        return set()
    return set(document).union(*map(_keys, document.values()))


_RAW = {"image": "image_raw"}
_RGBD = {
    "image": "camera/color/image_raw",
    "depth/image": "camera/aligned_depth_to_color/image_raw",
}
# A D405's colour comes from its depth module, and the driver names all of that module's images so.
_D405 = {f"~/color/image_rect_raw{end}": f"~/color/image_raw{end}" for end in ("", "/compressed")}
_D555 = {"~/motion/sample": "~/imu"}
DRIVERS = {
    "player": Driver("ffd_ros", "ffd_player", topics={}, parameters=_player, imu="imu"),
    "usb_cam": Driver("usb_cam", "usb_cam_node_exe", topics=_RAW, parameters=_usb_cam),
    "v4l2_camera": Driver("v4l2_camera", "v4l2_camera_node", topics=_RAW, parameters=_v4l2_camera),
    "realsense": Driver(
        "realsense2_camera",
        "realsense2_camera_node",
        topics=_RGBD,
        parameters=_realsense,
        imu="camera/imu",
        remappings=_D405 | _D555,
    ),
}
