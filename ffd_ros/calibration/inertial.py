"""An IMU's mounting and noise, from the files of Kalibr and EuRoC, and those put in their words."""

from __future__ import annotations

import dataclasses
import itertools
import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ffd_ros.calibration import kitti
from ffd_ros.calibration.dialects import NOISE_KEYS
from ffd_ros.calibration.documents import parse_documents
from ffd_ros.calibration.fields import Fields
from ffd_ros.calibration.loading import calibration_text, euroc_sensors, in_known_words
from ffd_ros.calibration.matrices import MATRIX_KEYS
from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.cameras.lens_names import plain
from ffd_ros.cameras.topics import info_topic, names_rectified_image
from ffd_ros.files import user_path

_CAMERA_KEYS = "T_cam_imu", "T_imu_cam", "timeshift_cam_imu"
_MOST_METRES = 10.0  # from a camera to an IMU that is rigidly joined to it
#: How Kalibr, OpenVINS and TUM VI name the file of a mounting, and the file of noise beside it.
_HALVES = (("camchain-imucam", "imu"), ("imucam_chain", "imu_chain"), ("camchain", "imu_config"))


@dataclass(frozen=True)
class ImuFacts:
    """As much of an IMU's calibration as some files state."""

    #: 4x4: the camera in the IMU's frame or, if `on_body`, in EuRoC's body frame.
    camera: np.ndarray | None = None
    on_body: bool = False
    #: 4x4: the IMU in EuRoC's body frame.
    imu: np.ndarray | None = None
    time_offset: float | None = None
    noise: dict[str, float] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    #: Whether `camera` was calibrated on raw images, so that rectifying them turns it.
    raw: bool = False

    @property
    def empty(self) -> bool:
        """Whether nothing is stated."""
        stated = self.camera, self.imu, self.time_offset
        return all(each is None for each in stated) and not self.noise

    @property
    def complete(self) -> bool:
        """Whether the mounting and the noise are known, so that no other file is needed."""
        placed = self.camera is not None and (self.imu is not None or not self.on_body)
        return placed and len(self.noise) == len(NOISE_KEYS)

    def over(self, other: ImuFacts) -> ImuFacts:
        """Return these facts, with their gaps filled from the other's."""
        placed = other if self.camera is None else self
        return ImuFacts(
            camera=placed.camera,
            on_body=placed.on_body,
            imu=other.imu if self.imu is None else self.imu,
            time_offset=other.time_offset if self.time_offset is None else self.time_offset,
            noise=other.noise | self.noise,
            files=self.files + other.files,
            raw=placed.raw,
        )

    def calibration(self) -> ImuCalibration:
        """Fill in defaults for what is not stated. Raises ValueError if the mounting is missing."""
        if self.camera is None:
            raise ValueError("it holds no mounting: no T_cam_imu, T_imu_cam or camera's T_BS")
        mounting = self.camera
        if self.on_body and self.imu is not None:
            mounting = np.linalg.inv(self.imu) @ mounting
        if (apart := np.linalg.norm(mounting[:3, 3])) > _MOST_METRES:
            raise ValueError(f"the mounting is {apart:.0f} m long: is it in millimetres?")
        return ImuCalibration(tuple(mounting.ravel()), self.time_offset or 0.0, **self.noise)


def load_imu_calibration(path: str | Path, camera: int = 0) -> ImuCalibration:
    """Read a camera's IMU from Kalibr's, OpenVINS's or EuRoC's files; ValueError names a fault.

    Mounting and noise may be two files side by side, under the names that those tools give them.
    The mounting is that of the camera as it was calibrated: no rectification turns it.
    """
    facts = read_imu_facts(path, camera, strict=True)
    try:
        return facts.calibration()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_imu_facts(
    path: str | Path, camera: int = 0, topic: str = "", strict: bool = False
) -> ImuFacts:
    """Read a file and its other half, for the camera with this image topic or else this number.

    Unless `strict`, a file that has no camera of that number gives its first.
    """
    path = user_path(path)
    if path.is_dir():
        sensors = euroc_sensors(path)
        path = sensors[_checked(camera, len(sensors), strict, f"{path} ")]
        camera = 0
    facts = _read(path, camera, topic, strict)
    other = _other_half(path, facts.camera is not None)
    if other and not facts.complete:
        facts = facts.over(_read(other, camera, topic, strict))
    return facts


def _other_half(path: Path, mounted: bool) -> Path | None:
    names = [halves if mounted else halves[::-1] for halves in _HALVES]
    others = [
        path.with_name(other.join(path.name.rsplit(own, 1)))
        for own, other in names
        if own in path.name
    ]
    # An IMU's sensor.yaml does not tell which camera is meant, so only a camera's has a half.
    if path.name == "sensor.yaml" and mounted:
        others = [Path(os.path.abspath(path)).parent.parent / "imu0" / path.name]
    return next((other for other in others if other.is_file()), None)


def _read(path: Path, camera: int, topic: str, strict: bool) -> ImuFacts:
    text = calibration_text(path)
    try:
        content = None if kitti.PROJECTION.search(text) else parse_documents(text)[0]
        files = [path]
        content = in_known_words(content, path, files)
        fields = Fields(content if isinstance(content, dict) else {})
        keys = itertools.takewhile(fields.find, (f"cam{index}" for index in itertools.count()))
        cameras = [Fields(fields.value(key)) for key in keys] or [fields]
        topics = [each.text("rostopic").strip("/") for each in cameras]
        camera = _camera_of(topic.strip("/"), topics, camera)
        chosen = cameras[camera if 0 <= camera < len(cameras) else 0]
        section = fields.value("imu0") or fields.value("imu")
        imu = Fields(section) if isinstance(section, dict) else fields
        noise = _noise(imu)
        is_camera = chosen is not fields or _describes_camera(fields)
        facts = _placement(chosen, is_camera)
        _refuse_misplaced(fields, chosen, imu)
        if facts.camera is not None:  # whereas noise holds for any camera
            _checked(camera, len(cameras), strict, "it ")
        raw = _describes_camera(chosen) and not names_rectified_image(chosen.text("rostopic"))
        raw &= not topic or chosen.text("rostopic").strip("/") != topic.strip("/")
        return dataclasses.replace(facts, noise=noise, files=tuple(files), raw=raw)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _refuse_misplaced(*sections: Fields) -> None:
    """A key that is indented under the wrong heading would be left out in silence."""
    homes = dict.fromkeys(map(plain, _CAMERA_KEYS), "its camera, such as cam0")
    homes |= dict.fromkeys(map(plain, NOISE_KEYS.values()), "imu0")
    for section in sections:
        for key, _ in section.unread():
            if home := homes.get(plain(key)):
                raise ValueError(f"{key[:40]} is in the wrong place: put it under {home}")


def _camera_of(topic: str, topics: list[str], default: int) -> int:
    """The camera of this topic, or else the one beside it, as image_raw is beside image_rect."""
    if topic and topic in topics:
        return topics.index(topic)
    beside = [i for i, own in enumerate(topics) if info_topic(own) == info_topic(topic)]
    return beside[0] if "/" in topic and len(beside) == 1 else default


def _checked(camera: int, count: int, strict: bool, subject: str) -> int:
    if 0 <= camera < count:
        return camera
    if strict:
        held = "one camera" if count == 1 else f"cameras 0 to {count - 1}"
        raise ValueError(f"{subject}holds {held}, and no camera {camera}")
    return 0


def _describes_camera(fields: Fields) -> bool:
    kind = plain(fields.text("sensor_type"))
    return (
        kind == "camera" if kind else bool(fields.find("intrinsics") or fields.find(*MATRIX_KEYS))
    )


def _placement(fields: Fields, is_camera: bool) -> ImuFacts:
    direct = _pose(fields, "T_imu_cam")
    inverse = _pose(fields, "T_cam_imu")
    on_body = _pose(fields, "T_BS")
    shift = _number(fields, "timeshift_cam_imu")
    fields.refuse_misspelt(("T_cam_imu", "T_imu_cam"), ("timeshift_cam_imu",))
    unplaced = direct is None and inverse is None and on_body is None
    if unplaced and fields.find("sensor_type") and (key := fields.unread_transform()):
        raise ValueError(f"{key} is no known key: is it T_BS?")
    if inverse is not None:
        if direct is not None and np.abs(direct @ inverse - np.eye(4)).max() > 0.01:
            raise ValueError("T_imu_cam is not the inverse of T_cam_imu: keep one of them")
        direct = np.linalg.inv(inverse)
    if direct is not None:
        return ImuFacts(camera=direct, time_offset=shift)
    if is_camera:
        return ImuFacts(camera=on_body, on_body=True, time_offset=shift)
    return ImuFacts(imu=on_body, time_offset=shift)


def _pose(fields: Fields, name: str) -> np.ndarray | None:
    if (key := fields.find(name)) and not any(fields.numbers(key)[:12]):
        raise ValueError(f"the mounting {key} is all zeros: calibrate it, as with Kalibr")
    return fields.transform(name)


def _noise(fields: Fields) -> dict[str, float]:
    figures = {name: _number(fields, key) for name, key in NOISE_KEYS.items()}
    fields.refuse_misspelt(*((key,) for key in NOISE_KEYS.values()))
    for name, figure in figures.items():
        if figure is not None and figure < 0:
            raise ValueError(f"{NOISE_KEYS[name]} must be 0 or more, not {figure}")
    return {name: figure for name, figure in figures.items() if figure is not None}


def _number(fields: Fields, name: str) -> float | None:
    return fields.number(name) if fields.find(name) else None
