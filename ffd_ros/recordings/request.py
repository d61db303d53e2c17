"""What a job wants of a source, and the calibration files that it brings along."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from ffd_ros.calibration.loading import CalibrationFile
from ffd_ros.calibration.pairs import as_pair
from ffd_ros.cameras.calibration import Calibration, Entry
from ffd_ros.cameras.frames import Frame, Partner, Picture, is_rectified_otherwise
from ffd_ros.cameras.topics import base_topic
from ffd_ros.images.depth_units import in_metres
from ffd_ros.recordings.source import Report, Source

Value = TypeVar("Value")
#: Reads a source's own calibration of its left (0) or right (1) camera, if it has one.
OwnCameras = Callable[[int], Entry | None]

#: How far from the middle, in image sizes, a calibration without a size may have its centre.
_MOST_OFF_CENTRE = 0.2


@dataclass
class Request:
    """The arguments of `open_source`, and the warnings that opening gives."""

    stereo: bool = True
    calibrations: tuple[str, str] = ("", "")
    need_calibration: bool = True
    need_times: bool = True
    depth_unit: float = 0.0
    imu: bool = False
    imu_topic: str = ""
    imu_calibration: str = ""
    rectification: str = "auto"
    base: bool = False
    base_frame: str = ""
    wheels: bool = False
    wheel_topic: str = ""
    warnings: list[str] = field(default_factory=list)

    def times(self, read: Callable[[], Value]) -> Value | None:
        """What `read` gives; None and a warning if it fails and the job can do without times."""
        return self._attempt(read, self.need_times, "its times")

    def calibrate(self, source: Source, own: OwnCameras = lambda _: None, first: int = 0) -> Source:
        """The source with the calibrations that were given, or else with its `own`.

        `first` is the number of its left camera in a file that holds several.
        """
        pair = source.partner_kind is Partner.RIGHT
        if self.calibrations[1] and self.stereo and not pair:
            self.warnings.append(f"{self.calibrations[1]} is not used: there is no right camera")
        files = [CalibrationFile(name) if name else None for name in self.calibrations[: 1 + pair]]
        left = _given(files, source, 0, first) or self._own(own, 0)
        right = (_given(files, source, 1, first) or self._own(own, 1)) if pair else None
        if left and right:
            calibrations = self._attempt(
                functools.partial(as_pair, left, right), self.need_calibration, "its baseline"
            ) or (left.calibration, right.calibration)
            left = dataclasses.replace(left, calibration=calibrations[0])
            right = dataclasses.replace(right, calibration=calibrations[1])

        def frames(report: Report) -> Iterator[Frame]:
            for frame in source.frames(report):
                main, partner = self._calibrated(frame.main, left, source.topics[0]), frame.partner
                if partner and frame.partner_kind is Partner.RIGHT:
                    partner = self._calibrated(partner, right, source.topics[1])
                elif partner and shares_camera(partner, frame.main):
                    # If their names agree, the depth stays as its image is, whatever that now is.
                    alike = not is_rectified_otherwise(frame.main, partner)
                    rectified = None if alike else partner.rectified
                    partner = dataclasses.replace(
                        partner, calibration=main.calibration, rectified=rectified
                    )
                yield dataclasses.replace(frame, main=main, partner=partner)

        reader = source.truth_reader
        if left and left.mounting is not None:
            reader = dataclasses.replace(reader, mounting=left.mounting)
        return dataclasses.replace(
            source,
            frames=frames if left or right else source.frames,
            truth_reader=reader,
            files=(*source.files, *(path for file in files if file for path in file.files)),
            warnings=(*source.warnings, *dict.fromkeys(self.warnings)),
        )

    def calibrates_pair(self) -> bool:
        """Whether the files that were given hold a right camera."""
        left, right = self.calibrations
        return bool(right) or (bool(left) and len(CalibrationFile(left)) > 1)

    def convert_depth(self, source: Source) -> Source:
        """The source with its depths in metres, if a unit was given that it has not yet applied."""
        if not (self.depth_unit and self.stereo) or source.depth_unit:
            return source
        if source.partner_kind is not Partner.DEPTH:
            warning = "the depth unit is not used: there are no depth images"
            return dataclasses.replace(source, warnings=(*source.warnings, warning))

        def frames(report: Report) -> Iterator[Frame]:
            for frame in source.frames(report):
                if depth := frame.partner:
                    metres = in_metres(depth.pixels, self.depth_unit)
                    depth = dataclasses.replace(depth, pixels=metres)
                yield dataclasses.replace(frame, partner=depth)

        return dataclasses.replace(source, frames=frames, depth_unit=self.depth_unit)

    def _own(self, own: OwnCameras, side: int) -> Entry | None:
        return self._attempt(functools.partial(own, side), self.need_calibration, "its calibration")

    def _attempt(self, read: Callable[[], Value], needed: bool, what: str) -> Value | None:
        try:
            return read()
        except ValueError as error:
            if needed:
                raise
            self.warnings.append(f"going on without {what}: {error}")
            return None

    def _calibrated(self, picture: Picture, entry: Entry | None, topic: str) -> Picture:
        if entry is None:
            return picture
        calibration: Calibration | None = entry.calibration
        if not entry.calibration.width:
            sized = functools.partial(_sized, entry.calibration, *picture.size)
            calibration = self._attempt(sized, self.need_calibration, "its calibration")
        # K and D that were measured on this very topic hold for it, whatever it is called.
        measured = topic and entry.topic.strip("/") == base_topic(topic).strip("/")
        rectified = False if measured else picture.rectified
        return dataclasses.replace(picture, calibration=calibration, rectified=rectified)


def shares_camera(depth: Picture, main: Picture) -> bool:
    """Whether a depth picture has no calibration but the main picture's."""
    own, other = depth.calibration, main.calibration
    if own is None or not any(own.k):
        return depth.size == main.size
    return other is not None and (own.width, own.height, own.k) == (
        other.width,
        other.height,
        other.k,
    )


def _given(
    files: list[CalibrationFile | None], source: Source, side: int, first: int
) -> Entry | None:
    """A camera from the files that were given. The left camera's file may hold both."""
    file = files[side] or files[0]
    if file is None or (len(file) == 1 and not files[side]):
        return None
    if len(file) == 1:
        return file.entry(0)
    left, right = (file.index_of(base_topic(topic)) for topic in source.topics)
    if left is None:
        left = first if first < len(file) else 0
    return file.entry((left, left ^ 1 if right is None else right)[side])


def _sized(calibration: Calibration, width: int, height: int) -> Calibration:
    """A calibration that states no size is taken to be of the images', unless it plainly is not."""
    x, y = calibration.k[2], calibration.k[5]
    if max(abs(x / width - 0.5), abs(y / height - 0.5)) > _MOST_OFF_CENTRE:
        raise ValueError(
            f"the calibration states no image size, and its principal point ({x:.0f}, {y:.0f}) "
            f"is far from the middle of these {width}x{height} images: is it for another size?"
        )
    return dataclasses.replace(calibration, width=width, height=height)
