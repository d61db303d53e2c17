"""Telling a calibration file's format by its content, and picking cameras from it."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ffd_ros.calibration import kalibr, kitti, matrices
from ffd_ros.calibration.dialects import translated
from ffd_ros.calibration.documents import parse_documents
from ffd_ros.calibration.fields import Fields, parse_integer
from ffd_ros.calibration.pairs import UnplacedError, as_pair
from ffd_ros.calibration.ros_yaml import read_as_ros
from ffd_ros.cameras.calibration import Calibration, Entry
from ffd_ros.files import read_text, user_path

_FORMATS = (
    "ROS's YAML or ost.txt, a saved CameraInfo, Kalibr's, EuRoC's, KITTI's, OpenCV's, "
    "ORB-SLAM's, VINS's, Basalt's, or plain fx, fy, cx and cy"
)
_BINARY = (".gz", ".zip", ".npz", ".npy", ".pkl", ".mat", ".bag", ".mcap", ".db3", ".pdf")
_MOST_BYTES = 32 << 20
#: OpenCV's stereo_calib writes a pair's calibration as two files.
_OTHER_HALF = {"intrinsics": "extrinsics", "extrinsics": "intrinsics"}


@dataclass(frozen=True)
class _Slot:
    """A camera that is read only when asked for, so that its faults spare the file's others."""

    read: Callable[[], Entry]
    label: str = ""
    topic: str = ""


class CalibrationFile:
    """The cameras of a file, numbered from 0. ValueError says what is wrong with it."""

    def __init__(self, path: str | Path) -> None:
        self.path = user_path(path)
        #: What is read for it: an EuRoC folder has a file for each camera.
        self.files = euroc_sensors(self.path) if self.path.is_dir() else [self.path]
        self._text = ""
        if self.path.is_dir():
            self._slots = [_Slot(partial(_first_camera, sensor)) for sensor in self.files]
            return
        text = self._text = calibration_text(self.path)
        try:
            with self._naming():
                is_kitti = kitti.PROJECTION.search(text)
                self._slots = _kitti_slots(text) if is_kitti else _slots(self._documents(text))
        except ValueError as doubt:
            self._read_despite(doubt)

    def _read_despite(self, doubt: ValueError) -> None:
        """A file that ROS reads is read as ROS does, and the doubt about it is only a warning."""
        try:
            (content,) = parse_documents(self._text, unique_keys=False)
            calibration, assumed = read_as_ros(content)
        except ValueError:
            raise doubt from None
        logging.getLogger("ffd_ros").warning(
            "%s; it is read by the last value of each of ROS's keys, and %s",
            doubt,
            ", and ".join(assumed) or "by nothing else",
        )
        self._slots = [_Slot(lambda: Entry(calibration))]

    def _documents(self, text: str) -> list[Any]:
        documents = parse_documents(text)
        first = documents[0]
        half = _OTHER_HALF.get(self.path.stem)
        if half and isinstance(first, dict) and ("M1" in first) != ("T" in first):
            other = self.path.with_name(half + self.path.suffix)
            if other.exists() and isinstance(
                rest := parse_documents(calibration_text(other))[0], dict
            ):
                self.files.append(other)
                return [rest | first]
        return [in_known_words(first, self.path, self.files), *documents[1:]]

    def __len__(self) -> int:
        return len(self._slots)

    def entry(self, index: int) -> Entry:
        """One camera, as the file has it."""
        if not 0 <= index < len(self):
            held = "one camera" if len(self) == 1 else f"cameras 0 to {len(self) - 1}"
            raise ValueError(f"{self.path} holds {held}, and no camera {index}")
        label = self._slots[index].label
        try:
            with self._naming(label):
                entry = self._slots[index].read()
        except ValueError as doubt:
            if len(self) > 1:
                raise
            self._read_despite(doubt)
            return self._slots[0].read()
        if self.path.is_dir() or not entry.unplaced:
            return entry
        cause = f"{self.path}{label and ', '}{label}: {entry.unplaced}"
        return dataclasses.replace(entry, unplaced=cause)

    def index_of(self, topic: str) -> int | None:
        """The camera that was calibrated on this topic, if the file tells."""
        topics = [slot.topic.strip("/") for slot in self._slots]
        return topics.index(topic.strip("/")) if topic and topic.strip("/") in topics else None

    @contextlib.contextmanager
    def _naming(self, label: str = "") -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.path}{label and ', '}{label}: {error}") from None


def load_calibration(
    path: str | Path, camera: int = 0, size: tuple[int, int] | None = None
) -> Calibration:
    """Read a calibration file of any known format; ValueError says what is wrong with it.

    Of a file with several cameras, 0 and 1 are a stereo pair, and so are 2 and 3. `size`,
    (width, height), is for files that do not state one, such as KITTI's.
    """
    file = CalibrationFile(path)
    entry = file.entry(camera)
    calibration = entry.calibration
    if camera % 2:
        left = file.entry(camera - 1)
        try:
            calibration = as_pair(left, entry)[1]
        except UnplacedError as doubt:  # the camera is of use by itself
            logging.getLogger("ffd_ros").warning("%s", doubt)
    else:
        with contextlib.suppress(ValueError):  # without a right camera, this one stands alone
            calibration = as_pair(entry, file.entry(camera + 1))[0]
    if size and not calibration.width:
        width, height = (parse_integer("size", side) for side in size)
        return dataclasses.replace(calibration, width=width, height=height)
    return calibration


def euroc_sensors(folder: Path) -> list[Path]:
    """The sensor.yaml of each camera in an EuRoC folder."""
    body = folder / "mav0" if (folder / "mav0").is_dir() else folder
    paths = (body / f"cam{index}" / "sensor.yaml" for index in itertools.count())
    if sensors := list(itertools.takewhile(Path.exists, paths)):
        return sensors
    raise ValueError(f"{folder} is a folder without EuRoC's cam0/sensor.yaml: name a file")


def _first_camera(path: Path) -> Entry:
    return CalibrationFile(path).entry(0)


def calibration_text(path: Path) -> str:
    """A file's text, unless it plainly is no calibration."""
    if path.suffix.lower() in _BINARY:
        raise ValueError(f"{path} is no calibration in text. These are read: {_FORMATS}")
    if path.is_file() and (size := path.stat().st_size) > _MOST_BYTES:
        raise ValueError(
            f"{path} has {size / 2**20:.1f} MB, and a calibration may have {_MOST_BYTES >> 20}: "
            "leave out what is not needed, such as rectification maps or corner points"
        )
    return read_text(path, _MOST_BYTES)


def in_known_words(content: Any, path: Path, files: list[Path]) -> Any:
    """Translate a file's content. Any other file that is read for this is added to `files`."""

    def beside(name: str) -> Any:
        files.append(other := path.parent / name)
        text = calibration_text(other)
        try:
            return parse_documents(text)[0]
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    return translated(content, beside)


def _kitti_slots(text: str) -> list[_Slot]:
    count = int(max(kitti.PROJECTION.findall(text))) + 1
    return [_Slot(partial(kitti.read_camera, kitti.parse_lines(text), i)) for i in range(count)]


def _slots(documents: list[Any]) -> list[_Slot]:
    content = documents[0] if isinstance(documents[0], dict) else {}
    fields = Fields(content)
    if fields.find("cam0"):
        keys = itertools.takewhile(fields.find, (f"cam{index}" for index in itertools.count()))
        chain = [Fields(fields.value(key)) for key in keys]
        return [
            _Slot(partial(kalibr.read_chain_link, chain, i), f"cam{i}", camera.text("rostopic"))
            for i, camera in enumerate(chain)
        ]
    if matrices.is_stereo(content):
        return [_Slot(partial(matrices.read_stereo, fields, side)) for side in (0, 1)]
    if fields.find(*matrices.MATRIX_KEYS):
        return _single_slots(fields, documents[1:])
    if fields.find("intrinsics"):
        return [_Slot(partial(kalibr.read_sensor, fields))]
    if matrices.is_nested(content):
        read = partial(matrices.read_nested, fields)
        return [_Slot(partial(read, 0), "left"), _Slot(partial(read, 1), "right")]
    raise ValueError(f"camera_matrix is missing, and it is no other known calibration: {_FORMATS}")


def _single_slots(first: Fields, others: list[Any]) -> list[_Slot]:
    """A further document is another camera, unless it is an echo's next message of the same."""
    cameras = [first, *(Fields(other) for other in others if isinstance(other, dict))]
    if first.find("header") and cameras[1:]:
        projections = [camera.value("p") for camera in cameras]
        whole = isinstance(projections[1], list) and len(projections[1]) == 12
        if not whole or projections[0] == projections[1]:
            del cameras[1:]
    labels = [f"camera {index}" for index in range(len(cameras))] if cameras[1:] else [""]
    return [
        _Slot(partial(matrices.read_single, camera), label)
        for camera, label in zip(cameras, labels, strict=True)
    ]
