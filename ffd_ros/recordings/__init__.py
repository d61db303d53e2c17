"""Where frames come from: images, data sets, videos, webcams, bags, the built-in scene."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

from ffd_ros.files import user_path
from ffd_ros.recordings.bag import is_bag, open_bag
from ffd_ros.recordings.folder import IMAGE_SUFFIXES, open_shots, stereo_shots
from ffd_ros.recordings.imu.attaching import with_imu
from ffd_ros.recordings.imu.calibration_file import write_imu_calibration
from ffd_ros.recordings.layouts import open_folder
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Report, Source
from ffd_ros.recordings.video import open_video, open_webcam
from ffd_ros.recordings.wheels.attaching import with_wheels

__all__ = ["SCENE", "SCENES", "Report", "Source", "open_source", "write_imu_calibration"]

SCENE = "scene"
#: The built-in scene through a rectified pair, an unrectified one, a depth camera and one camera;
#: and through the depth camera of a wheeled robot.
SCENES = (SCENE, f"{SCENE}:raw", f"{SCENE}:depth", f"{SCENE}:mono", f"{SCENE}:rover")


def open_source(
    name: str,
    topic: str = "",
    right_topic: str = "",
    stereo: bool = True,
    *,
    depth_topic: str = "",
    calibration: str = "",
    right_calibration: str = "",
    need_calibration: bool = True,
    need_times: bool = True,
    depth_unit: float = 0.0,
    imu: bool = False,
    imu_topic: str = "",
    imu_calibration: str = "",
    rectification: str = "auto",
    base: bool = False,
    base_frame: str = "",
    wheels: bool = False,
    wheel_topic: str = "",
) -> Source:
    """Open whatever `name` is; ValueError says why that cannot be done.

    The topics choose cameras in a bag. With `stereo` off, no right camera or depth is read.
    Calibration files replace the source's own. A fault in what is not needed is one of the
    source's `warnings`, and no error. A `depth_unit`, the metres for a depth of 1, replaces the
    source's own. With `imu`, the frames of a source that has one carry its readings; a fault of
    the IMU is their `problem`, and no error. Their mounting is for the images as `rectification`
    reads them. With `base`, the source has the camera's `mounting` on a robot, if it knows one;
    with `wheels` too, its frames carry their readings as they do an IMU's.
    """
    calibrations = calibration, right_calibration
    request = Request(stereo, calibrations, need_calibration, need_times, depth_unit)
    if imu:
        if imu_calibration and not user_path(imu_calibration).exists():
            raise ValueError(f"the IMU's calibration {imu_calibration} does not exist")
        request.imu, request.imu_topic, request.imu_calibration = True, imu_topic, imu_calibration
        request.rectification = rectification
    request.base, request.base_frame = base or wheels, base_frame
    request.wheels, request.wheel_topic = wheels, wheel_topic
    source = request.convert_depth(_open(name, request, topic, right_topic, depth_topic))
    return _with_unused(source, request)


def _with_unused(source: Source, request: Request) -> Source:
    """The source with a warning of what was given for an IMU or wheels in vain."""
    files, warnings = source.files, source.warnings
    if request.imu_calibration:
        files += (Path(request.imu_calibration),)
        if not source.has_imu:
            warnings += (f"{request.imu_calibration} is not used: there is no IMU",)
    for_bags = {"IMU topic": request.imu_topic, "wheel topic": request.wheel_topic}
    for what, name in (for_bags | {"base frame": request.base_frame}).items():
        if name and not source.topics[0]:
            warnings += (f"the {what} {name} is not used: the source is no bag",)
    return dataclasses.replace(source, files=files, warnings=warnings)


def _open(name: str, request: Request, topic: str, right_topic: str, depth_topic: str) -> Source:
    stereo = request.stereo
    if name in SCENES:
        from ffd_ros.recordings import scene  # loads Numba, which others do not need

        sensor = name.partition(":")[2]
        source = request.calibrate(scene.open_scene(stereo, sensor))
        if sensor == "rover":
            return with_wheels(source, scene.open_wheels()) if request.wheels else source
        return with_imu(source, scene.open_imu(sensor), request) if request.imu else source
    if not name:
        raise ValueError(f"no source given: name a folder, video, bag, webcam number or '{SCENE}'")
    path = user_path(name)
    if (name.isdecimal() and not path.exists()) or re.match(r"/dev/(video|v4l/)", name):
        return request.calibrate(open_webcam(name))
    if not path.exists():
        raise ValueError(f"{name} does not exist")
    if is_bag(path):
        return open_bag(path, topic, right_topic, stereo, depth_topic, request)
    if path.is_dir():
        return open_folder(path, request)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return request.calibrate(open_shots(stereo_shots([path])))
    return request.calibrate(dataclasses.replace(open_video(path), files=(path,)))
