"""EuRoC's layout, which TUM VI and others share."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from pathlib import Path

import numpy as np

from ffd_ros.calibration.documents import parse_documents
from ffd_ros.calibration.fields import Fields
from ffd_ros.calibration.loading import CalibrationFile
from ffd_ros.cameras.calibration import Entry
from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.stamps import parse_nanoseconds
from ffd_ros.files import read_text
from ffd_ros.recordings.drift import Poses
from ffd_ros.recordings.folder import Stamped, existing, open_shots, paired_shots, stamped_images
from ffd_ros.recordings.imu.attaching import with_imu
from ffd_ros.recordings.imu.folder import folder_imu
from ffd_ros.recordings.layouts.sequence import own_camera
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source

_TRUTHS = ("state_groundtruth_estimate0", "mocap0", "vicon0")
_SAME_MOMENT = 5_000_000  # nanoseconds


def left_camera(folder: Path) -> Path | None:
    """The camera's folder, from above mav0, inside it, or the folder itself."""
    for camera in (folder / "mav0" / "cam0", folder / "cam0"):
        if (camera / "data").is_dir():
            return camera
    return folder if (folder / "data").is_dir() and (folder / "data.csv").is_file() else None


def open_euroc(folder: Path, request: Request) -> Source:
    """The raw pair cam0 and cam1, or the one camera whose folder was named."""
    left = left_camera(folder) or folder
    alone = left == folder
    left = Path(os.path.abspath(left)) if alone else left
    body = left.parent
    cameras = [left]
    if request.stereo and not alone and (body / "cam1" / "data").is_dir():
        cameras.append(body / "cam1")
    first = int(left.name[3:]) if left.name[:3] == "cam" and left.name[3:].isdecimal() else 0
    above = Path(os.path.abspath(body)).parent
    chain = existing(above / "dso" / "camchain.yaml", *sorted(folder.glob("*camchain*.yaml")))

    def own(side: int) -> Entry | None:
        if sensor := existing(cameras[side] / "sensor.yaml"):
            return CalibrationFile(sensor).entry(0)
        return CalibrationFile(chain).entry(first + side) if chain else own_camera(folder, side)

    images = [_images(camera, request) for camera in cameras]
    shots = paired_shots(images[0], images[1] if images[1:] else [], _SAME_MOMENT)
    others = [*body.glob("*/data.csv"), *body.glob("*/sensor.yaml"), *folder.glob("*.yaml"), chain]
    source = open_shots(shots, Partner.RIGHT if images[1:] else None, False, others)
    with contextlib.suppress(ValueError):  # it holds even if another calibration is given
        if entry := own(0):
            reader = dataclasses.replace(source.truth_reader, mounting=entry.mounting)
            source = dataclasses.replace(source, truth_reader=reader)
    source = request.calibrate(source, own, first)
    if request.imu and (table := existing(body / "imu0" / "data.csv")):
        noise = table.with_name("sensor.yaml"), above / "dso" / "imu_config.yaml"
        mountings = left / "sensor.yaml", chain, folder / "camera.yaml"
        imu = folder_imu(table, source, [*noise, folder / "imu.yaml"], mountings, first)
        source = with_imu(source, imu, request)
    if truth := existing(*(body / name / "data.csv" for name in _TRUTHS)):
        return dataclasses.replace(source, ground_truth=lambda: _read_truth(source, truth))
    return source


def _images(camera: Path, request: Request) -> list[Stamped]:
    index, data = camera / "data.csv", camera / "data"
    return stamped_images(index, data, data, parse_nanoseconds, request)


def _read_truth(source: Source, path: Path) -> Poses:
    """The poses are those of a sensor, which has its own place on the body."""
    reader = source.truth_reader
    if reader.mounting is not None and (sensor := existing(path.with_name("sensor.yaml"))):
        text = read_text(sensor)
        try:
            place = Fields(parse_documents(text)[0]).transform("T_BS")
        except ValueError as error:
            raise ValueError(f"{sensor}: {error}") from None
        if place is not None:
            reader = dataclasses.replace(reader, mounting=np.linalg.inv(place) @ reader.mounting)
    return reader.read(path)
