"""What every source gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ffd_ros.vision.calibration import Calibration

#: Told why a frame is skipped.
Report = Callable[[str], None]

DEFAULT_RATE = 10.0


@dataclass(frozen=True)
class View:
    """One camera's picture: grey or BGR(A), at its own bit depth."""

    image: np.ndarray
    calibration: Calibration | None = None
    frame_id: str = ""


@dataclass(frozen=True)
class Frame:
    """One moment of a source."""

    name: str  # the file's name, or the frame's number
    stamp: int  # nanoseconds
    left: View
    right: View | None = None


@dataclass(frozen=True)
class Source:
    """A sequence of frames. Each call of `frames` starts it again."""

    frames: Callable[[Report], Iterator[Frame]]
    count: int | None = None  # None if unknown
    live: bool = False  # frames come at their own pace
    stereo: bool = False
    #: Loads the true camera-to-world poses by stamp, if they are known.
    ground_truth: Callable[[], dict[int, np.ndarray]] | None = None
