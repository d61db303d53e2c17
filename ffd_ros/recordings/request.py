"""What a job wants of a source, and the calibration files that it brings along."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from ffd_ros.cameras.calibration.loading import CalibrationFile
from ffd_ros.cameras.calibration.model import Calibration, Entry
from ffd_ros.cameras.calibration.pairs import as_pair
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.topics import base_topic
from ffd_ros.recordings.source import Report, Source

Value = TypeVar("Value")
#: Reads a source's own calibration of its left (0) or right (1) camera, if it has one.
OwnCameras = Callable[[int], Entry | None]


@dataclass
class Request:
    """The arguments of `open_source`, and the warnings that opening gives."""

    stereo: bool = True
    topics: tuple[str, str] = ("", "")
    calibrations: tuple[str, str] = ("", "")
    need_calibration: bool = True
    need_times: bool = True
    warnings: list[str] = field(default_factory=list)

    def times(self, read: Callable[[], Value]) -> Value | None:
        """What `read` gives; None and a warning if it fails and the job can do without times."""
        return self._attempt(read, self.need_times, "its times")

    def calibrate(self, source: Source, own: OwnCameras = lambda _: None, first: int = 0) -> Source:
        """The source with the calibrations that were given, or else with its `own`.

        `first` is the number of its left camera in a file that holds several.
        """
        entries = self._given(source.partner_kind is Partner.RIGHT, first)
        for side, entry in enumerate(entries):
            entries[side] = entry or self._attempt(
                lambda side=side: own(side),  # type: ignore[misc]
                self.need_calibration,
                "its calibration",
            )
        left, right = [*entries, None][:2]
        calibrations = [entry.calibration if entry else None for entry in (left, right)]
        if left and right:
            calibrations = list(as_pair(left, right))
        if source.partner_kind is Partner.DEPTH:
            calibrations[1] = calibrations[0]

        def frames(report: Report) -> Iterator[Frame]:
            for frame in source.frames(report):
                main, partner = _calibrated(frame.main, calibrations[0]), frame.partner
                # Depth with a calibration of its own may be of another size, or another camera.
                if partner and not (frame.partner_kind is Partner.DEPTH and partner.calibration):
                    partner = _calibrated(partner, calibrations[1])
                yield dataclasses.replace(frame, main=main, partner=partner)

        mounting: np.ndarray | None = source.truth_reader.mounting
        if left and left.mounting is not None:
            mounting = left.mounting
        return dataclasses.replace(
            source,
            frames=frames if any(calibrations) else source.frames,
            truth_reader=dataclasses.replace(source.truth_reader, mounting=mounting),
            files=(*source.files, *(Path(name) for name in self.calibrations if name)),
            warnings=(*source.warnings, *dict.fromkeys(self.warnings)),
        )

    def _given(self, pair: bool, first: int) -> list[Entry | None]:
        """The entry of each camera in the files that were given. One file may hold both."""
        left = CalibrationFile(self.calibrations[0]) if self.calibrations[0] else None
        entries = [left.entry(self._index(left, 0, first)) if left else None]
        if pair and self.calibrations[1]:
            right = CalibrationFile(self.calibrations[1])
            entries.append(right.entry(self._index(right, 1, first)))
        elif pair:
            entries.append(
                left.entry(self._index(left, 1, first)) if left and len(left) > 1 else None
            )
        return entries

    def _index(self, file: CalibrationFile, side: int, first: int) -> int:
        left, right = (file.index_of(base_topic(topic)) for topic in self.topics)
        if left is None:
            left = first if first < len(file) else 0
        if not side or len(file) == 1:
            return left
        return left ^ 1 if right is None else right

    def _attempt(self, read: Callable[[], Value], needed: bool, what: str) -> Value | None:
        try:
            return read()
        except ValueError as error:
            if needed:
                raise
            self.warnings.append(f"going on without {what}: {error}")
            return None


def _calibrated(picture: Picture, calibration: Calibration | None) -> Picture:
    if calibration is None:
        return picture
    if not calibration.width:
        width, height = picture.size
        calibration = dataclasses.replace(calibration, width=width, height=height)
    return dataclasses.replace(picture, calibration=calibration)
