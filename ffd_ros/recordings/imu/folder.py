"""A folder's IMU: a table of samples, whose unit of time the images' stamps tell."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.recordings.imu.attaching import with_imu
from ffd_ros.recordings.imu.recording import ImuRecording, Span, overlap, samples_of
from ffd_ros.recordings.imu.table import ImuTable, read_imu_table
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source

_UNITS = {"seconds": 1.0, "nanoseconds": 1e9, "milliseconds": 1e3, "microseconds": 1e6}
_SLOWEST, _FASTEST = 5.0, 10_000.0  # samples a second


def with_own_imu(source: Source, folder: Path, request: Request) -> Source:
    """The source with the folder's imu.csv and imu.yaml, if it has them and they are wanted."""
    table, calibration = folder / "imu.csv", folder / "imu.yaml"
    source = dataclasses.replace(source, files=(*source.files, table, calibration))
    if not (request.imu and table.exists()):
        return source
    imu = folder_imu(table, source, [calibration], [folder / "camera.yaml"])
    if not source.is_timed:
        problem = f"{table} cannot be matched to images without times: list theirs in times.txt"
        imu = dataclasses.replace(imu, problem=problem)
    return with_imu(source, imu, request)


def folder_imu(
    path: Path,
    source: Source,
    imu_files: Iterable[Path | None],
    camera_files: Iterable[Path | None],
    camera: int = 0,
) -> ImuRecording:
    """The samples in `path`, with those of the calibration files that are there."""
    own, cameras = (
        tuple(f for f in each if f and f.exists()) for each in (imu_files, camera_files)
    )
    imu = ImuRecording(name=str(path), imu_files=own, camera_files=cameras, camera=camera)
    stamps = source.truth_reader.stamps
    images = min(stamps) / NANOSECONDS, max(stamps) / NANOSECONDS
    try:
        table = read_imu_table(path)
        rows = table.rows
        rows[:, 0] /= _counts_a_second(table, images, path)
    except ValueError as error:
        return dataclasses.replace(imu, problem=str(error))
    spans = _span(rows[:, 0]), images
    return dataclasses.replace(
        imu, samples=lambda: samples_of(rows), spans=spans, warnings=table.warnings
    )


def _span(stamps: np.ndarray) -> Span:
    """Without the two earliest and latest of many, which may be wild."""
    ordered, wild = np.sort(stamps), 2 * (len(stamps) > 20)
    return float(ordered[wild]), float(ordered[-1 - wild])


def _are_rounded(stamps: np.ndarray) -> bool:
    """Whether stamps that repeat are round numbers, and not the times at which batches arrived."""
    distinct = np.unique(stamps)
    if len(distinct) < 4:
        return True
    multiples = distinct / 10 ** np.round(np.log10(np.median(np.diff(distinct))))
    return bool(np.abs(multiples - np.round(multiples)).max() < 1e-3)


def _counts_a_second(table: ImuTable, images: Span, path: Path) -> float:
    """Stamps that start at 0 overlap the images' in any unit, so the rate must be an IMU's too."""
    stamps = table.rows[:, 0]
    if len(stamps) < 2:
        raise ValueError(f"{path} holds fewer than two samples: record the IMU with the images")
    repeats = np.mean(np.diff(stamps) == 0)
    shortened = re.fullmatch(r"\d[.,]?\d{0,12}e\+?\d+", table.first_stamp, re.IGNORECASE)
    if repeats > (0.1 if shortened else 0.6) and (shortened or _are_rounded(stamps)):
        raise ValueError(
            f"{repeats:.0%} of the stamps in {path} repeat the one before, so stamps such as "
            f"{table.first_stamp[:40]} have too few digits, as when a spreadsheet has rounded "
            "them: export the original again with all its digits"
        )
    lag = max(min(200, len(stamps) // 2), 1)  # some drivers stamp their samples in batches
    interval = float(np.median(np.abs(stamps[lag:] - stamps[:-lag]))) / lag
    first, last = _span(stamps)
    rated = [name for name, n in _UNITS.items() if _SLOWEST * interval <= n <= _FASTEST * interval]
    met = [name for name, n in _UNITS.items() if overlap((first / n, last / n), images)]
    unit = next((name for name in rated if name in met), rated[0] if rated else "")
    if unit in ("seconds", "nanoseconds"):
        return _UNITS[unit]
    seeming = f"seem to be in {unit}" if unit else f"are {interval:g} apart, which is no IMU's rate"
    raise ValueError(
        f"the stamps of {path}, such as {table.first_stamp[:40]}, {seeming}: "
        "write them in seconds or nanoseconds"
    )
