"""A source with its IMU: choosing the calibration, and giving every frame its readings."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path

from ffd_ros.calibration.inertial import ImuFacts, read_imu_facts
from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.imu import IMU_DTYPE, ImuReadings
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.topics import base_topic
from ffd_ros.recordings.imu.feed import Feed
from ffd_ros.recordings.imu.recording import ImuRecording
from ffd_ros.recordings.imu.turning import MountingTurn
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Report, Source

_NOTHING = "holds no T_cam_imu, T_imu_cam, timeshift_cam_imu or noise figure in Kalibr's words"
_REMEDY = (
    "give an IMU calibration file with T_cam_imu or T_imu_cam, such as Kalibr's camchain-imucam"
)


def with_imu(source: Source, imu: ImuRecording, request: Request) -> Source:
    """Whatever is wrong with the IMU becomes its `problem`, and costs no frame."""
    warnings = list(imu.warnings)
    calibration, facts, problem = None, ImuFacts(), ""
    try:
        facts = _read_files(imu, request, base_topic(source.topics[0]), warnings)
        if not imu.problem:
            calibration = _mounted(facts, imu).calibration()
    except ValueError as error:
        problem = f"the IMU's calibration cannot be used: {error}"
    offset = facts.time_offset or 0.0
    if unfit := imu.problem or imu.clock_problem(offset):
        calibration, problem = None, unfit

    def frames(report: Report) -> Iterator[Frame]:
        feed = Feed(iter(()) if unfit else imu.samples(), IMU_DTYPE)
        turn = MountingTurn()
        for frame in source.frames(report):
            samples = feed.take(frame.stamp / NANOSECONDS + offset)
            own = calibration
            if own and facts.raw:
                own = turn.apply(own, frame, request.rectification)
            yield dataclasses.replace(frame, imu=ImuReadings(samples, own, problem))

    return dataclasses.replace(
        source,
        frames=frames,
        has_imu=True,
        imu_calibration=calibration,
        imu_problem=problem,
        files=(*source.files, *imu.imu_files, *facts.files),
        warnings=(*source.warnings, *warnings),
    )


def _read_files(imu: ImuRecording, request: Request, topic: str, warnings: list[str]) -> ImuFacts:
    """The files that were given go before the source's own. One that is not needed is not read."""

    def read(path: str | Path) -> ImuFacts:
        return read_imu_facts(path, imu.camera, topic)

    facts = ImuFacts()
    if request.imu_calibration and (facts := read(request.imu_calibration)).empty:
        raise ValueError(f"{request.imu_calibration} {_NOTHING}")
    if request.calibrations[0] and facts.camera is None:
        facts = facts.over(read(request.calibrations[0]))
    for path in imu.imu_files:
        if not facts.complete:
            if (own := read(path)).empty:
                warnings.append(f"{path} is not used: it {_NOTHING}")
            facts = facts.over(own)
    for path in imu.camera_files:
        if facts.camera is None:
            facts = facts.over(read(path))
    return facts


def _mounted(facts: ImuFacts, imu: ImuRecording) -> ImuFacts:
    if facts.camera is not None:
        return facts
    try:
        facts = facts.over(imu.fallback())
    except ValueError as error:
        raise ValueError(f"no file states its mounting, and {error}; {_REMEDY}") from None
    if facts.camera is None:
        raise ValueError(f"no file states its mounting; {_REMEDY}")
    return facts
