"""Telling a calibration file's format by its content, and picking cameras from it."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ffd_ros.cameras.calibration import kalibr, kitti, matrices
from ffd_ros.cameras.calibration.fields import Fields, parse_integer
from ffd_ros.cameras.calibration.model import Calibration, Entry
from ffd_ros.cameras.calibration.pairs import as_pair
from ffd_ros.files import parse_yaml, read_text

_FORMATS = "ROS's YAML or ost.txt, a saved CameraInfo, Kalibr's, EuRoC's, KITTI's or OpenCV's"


@dataclass(frozen=True)
class _Slot:
    """A camera that is read only when asked for, so that its faults spare the file's others."""

    read: Callable[[], Entry]
    label: str = ""
    topic: str = ""


class CalibrationFile:
    """The cameras of a file, numbered from 0. ValueError says what is wrong with it."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        text = read_text(path)
        with self._naming():
            self._slots = _slots(text)

    def __len__(self) -> int:
        return len(self._slots)

    def entry(self, index: int) -> Entry:
        """One camera, as the file has it."""
        if not 0 <= index < len(self):
            held = "one camera" if len(self) == 1 else f"cameras 0 to {len(self) - 1}"
            raise ValueError(f"{self.path} holds {held}, and no camera {index}")
        with self._naming(self._slots[index].label):
            return self._slots[index].read()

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
        calibration = as_pair(file.entry(camera - 1), entry)[1]
    else:
        with contextlib.suppress(ValueError):  # without a right camera, this one stands alone
            calibration = as_pair(entry, file.entry(camera + 1))[0]
    if size and not calibration.width:
        width, height = (parse_integer("size", side) for side in size)
        return dataclasses.replace(calibration, width=width, height=height)
    return calibration


def parse_document(text: str) -> Any:
    """YAML, as OpenCV writes it too."""
    return parse_yaml(re.sub(r"%YAML:1\.\d", "", text).expandtabs(2))


def _slots(text: str) -> list[_Slot]:
    if numbers := kitti.PROJECTION.findall(text):
        read = functools.partial(kitti.read_camera, kitti.parse_lines(text))
        return [_Slot(functools.partial(read, i)) for i in range(int(max(numbers)) + 1)]
    content = parse_document(text)
    fields = Fields(content if isinstance(content, dict) else {})
    if fields.find("cam0"):
        chain: list[Fields] = []
        while fields.find(f"cam{len(chain)}"):
            chain.append(Fields(fields.value(f"cam{len(chain)}")))
        link = functools.partial(kalibr.read_chain_link, chain)
        return [
            _Slot(functools.partial(link, index), f"cam{index}", camera.text("rostopic"))
            for index, camera in enumerate(chain)
        ]
    if fields.find("intrinsics"):
        return [_Slot(functools.partial(kalibr.read_sensor, fields))]
    if matrices.is_stereo(fields):
        return [_Slot(functools.partial(matrices.read_stereo, fields, side)) for side in (0, 1)]
    if fields.find(*matrices.MATRIX_KEYS):
        return [_Slot(functools.partial(matrices.read_single, fields))]
    raise ValueError(f"camera_matrix is missing, and it is no other known calibration: {_FORMATS}")
