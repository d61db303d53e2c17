"""The work, as run under QEMU with counter.c. It asks of ffd_ros only what 0.2.0 made public.

python guest.py DATA FOLDER WORK...
"""

from __future__ import annotations

import bisect
import contextlib
import ctypes
import gc
import os
import pickle
import re
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
from numba.core import event
from numba.core.registry import cpu_target

import ffd_ros

_MARK = 0xFFD0
_SETTLING, _FRAMES = 10, 20
_LIBRARIES = {
    "python3": "(interpreter)",
    "openblas": "(OpenBLAS)",
    "numpy": "(NumPy)",
    "cv2|opencv": "(OpenCV)",
    "numba": "(Numba's calls)",
}

#: Calls to settle with, then calls to count.
Calls = tuple[list[Callable[[], object]], list[Callable[[], object]]]


def _grey(path: Path) -> np.ndarray:
    return cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE)


def _graf(data: Path, number: int = 1) -> tuple[np.ndarray, np.ndarray]:
    image = _grey(data / f"oxford/graf/img{number}.png")
    keypoints = ffd_ros.Detector(threads=1, max_keypoints=1000).detect(image)
    assert (image.shape, len(keypoints)) == ((640, 800), 1000)
    return image, keypoints


def _repeated(call: Callable[[], object]) -> Calls:
    return [call] * 3, [call]


def detect(data: Path) -> Calls:
    """Every keypoint of graf's first image."""
    (image, _), detector = _graf(data), ffd_ros.Detector(threads=1)
    return _repeated(lambda: detector.detect(image))


def describe(data: Path) -> Calls:
    """Its strongest thousand."""
    image, keypoints = _graf(data)
    return _repeated(lambda: ffd_ros.describe(image, keypoints, "ffd"))


def match(data: Path) -> Calls:
    """Those, with a thousand of the second image."""
    pair = [ffd_ros.describe(*_graf(data, number), "ffd") for number in (1, 2)]
    return _repeated(lambda: ffd_ros.match(*pair))


def stereo(data: Path) -> Calls:
    """Odometry on KITTI's sequence 06."""
    clip, odometry = data / "sequences/kitti06_stereo", ffd_ros.StereoOdometry()
    lenses = [ffd_ros.load_calibration(clip / f"camera{side}.yaml") for side in ("", "_right")]
    rig = ffd_ros.StereoRig.from_calibration(*lenses, rectified=True)

    def frame(file: Path, stamp: float) -> Callable[[], object]:
        left, right = _grey(file), _grey(clip / "images_right" / file.name)
        return lambda: (
            odometry.update(left, right, stamp, rig).estimate or sys.exit(f"lost: {file}")
        )

    files = sorted((clip / "images").iterdir())[: _SETTLING + _FRAMES]
    calls = list(map(frame, files, np.loadtxt(clip / "times.txt").tolist()))
    return calls[:_SETTLING], calls[_SETTLING:]


def function_name(symbol: str) -> str:
    """The module and function in one of Numba's symbols, without the digest of its sources."""
    names, rest = [], symbol.removeprefix("_ZN")
    while digits := re.match(r"\d+", rest):
        end = digits.end() + int(digits[0])
        names.append(rest[digits.end() : end])
        rest = rest[end:]
    if names[:1] == ["cpython"]:
        return _LIBRARIES["numba"]
    return re.sub(r"_[0-9a-f]{10}$", "", ".".join(names[-2:])) or symbol


def _owners() -> list[tuple[int, str]]:
    """Where each library and each compiled function starts, in order."""
    engine = cpu_target.target_context.codegen()._engine
    starts = {}
    for line in Path("/proc/self/maps").read_text().splitlines():
        span, *_, file = line.split()
        known = (row for pattern, row in _LIBRARIES.items() if re.search(pattern, _tail(file)))
        starts[int(span.partition("-")[0], 16)] = next(known, "(C library and others)")
    for symbol in sorted(engine._defined_symbols):
        if address := engine.get_function_address(symbol):
            starts[address] = function_name(symbol)
    return sorted(starts.items())


def _tail(file: str) -> str:
    """A library's path without the folders that the user chose."""
    return file.rpartition("/site/")[2] if "/site/" in file else Path(file).name


def _mark() -> None:
    with contextlib.suppress(OSError):
        os.fsync(_MARK)


def count(calls: Calls, counts: Path) -> list[tuple[str, int, bytes, float]]:
    """The owner, address, code and runs a call of each block that the counted calls execute."""
    settling, counted = calls
    for call in settling:
        call()
    gc.collect()
    _mark()
    for call in counted:
        call()
    _mark()
    runs: Counter[tuple[int, int]] = Counter()
    for line in counts.read_text().splitlines():
        address, length, times = map(int, line.split())
        runs[address, length] += times
    starts, names = zip(*_owners(), strict=True)
    return [
        (
            names[bisect.bisect(starts, at) - 1],
            at,
            ctypes.string_at(at, 4 * n),
            times / len(counted),
        )
        for (at, n), times in runs.items()
    ]


def main(data: Path, folder: Path, names: list[str]) -> None:
    """Leave the blocks in the folder, unless a kernel had to be compiled on the way."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # so that nothing starts threads
    cv2.setNumThreads(0)
    with event.install_recorder("numba:compile") as compilations:
        blocks = {name: count(globals()[name](data), folder / "counts") for name in names}
    if not compilations.buffer:
        (folder / "blocks").write_bytes(pickle.dumps(blocks))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
