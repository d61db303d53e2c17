"""Playing a recording to odometry, and telling the user what happens."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Callable, Iterator

from ffd_ros.cameras.frames import Frame, Partner
from ffd_ros.cli.intervals import interval_faults
from ffd_ros.cli.progress import FAILURES, Problems, cause, frames_with_progress, say
from ffd_ros.images.masks import MaskFile
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.odometry.results import OdometryResult
from ffd_ros.recordings import Source


class Playing:
    """Iterating gives each frame that odometry could take, with its result."""

    def __init__(
        self,
        source: Source,
        arguments: argparse.Namespace,
        front_end: FrontEnd,
        problems: Problems,
        bears_gaps: bool = False,
    ) -> None:
        """With `bears_gaps`, neither a loss nor a gap in time is one of the problems."""
        self._source, self._arguments, self._front_end = source, arguments, front_end
        self._problems, self._bears_gaps = problems, bears_gaps
        self._log = _Log(problems, (lambda _: None) if bears_gaps else problems)
        #: The stamps of all frames, and how many the recording has.
        self.stamps: list[int] = []
        self.count = source.count or 0
        #: By stamp, the index of each frame that was given.
        self.indices: dict[int, int] = {}

    @property
    def cause(self) -> str:
        """Why there are too few poses, in case that is so."""
        return self._log.cause

    def __iter__(self) -> Iterator[tuple[Frame, OdometryResult]]:
        arguments, problems, tracked = self._arguments, self._problems, []
        mask = MaskFile(arguments.mask) if arguments.mask else None
        for frame in frames_with_progress(self._source, problems):
            self.stamps.append(frame.stamp)
            self.count = max(self.count, frame.index + 1)
            if not (self._log.started or _can_start(frame, arguments.rectification, problems)):
                continue
            tracked.append(frame.stamp)
            try:
                fitted = mask.fit(*frame.main.size) if mask else None
                result = self._front_end.process(frame, arguments.rectification, fitted)
            except FAILURES as error:
                problems(f"frame {frame.name} skipped: {cause(error)}")
                continue
            self._log.note(frame, result)
            self.indices[frame.stamp] = frame.index
            yield frame, result
        for fault in () if self._bears_gaps else interval_faults(tracked, arguments.max_gap):
            problems(fault)


def no_calibration(frame: Frame) -> str:
    """What to do about a main picture that has none."""
    left = "left " * (frame.partner_kind is Partner.RIGHT)
    return (
        f"the {left}camera has no calibration: give --calibration FILE, "
        "or put the file in the folder as camera.yaml"
    )


def _can_start(frame: Frame, rectification: str, problems: Problems) -> bool:
    """Whether a frame has its partner or needs none; ValueError if a calibration is missing."""
    stereo = frame.partner_kind is Partner.RIGHT
    if frame.main.calibration is None:
        raise ValueError(no_calibration(frame))
    if frame.partner_kind is None:
        frame.main.camera(rectification)  # or it would seem to wait for motion to the end
        return True
    if stereo and frame.partner is None:  # whereas a depth camera often starts a little later
        problems(f"frame {frame.name} has no right image")
    elif stereo and frame.partner and frame.partner.calibration is None:
        raise ValueError(
            "the right camera has no calibration: give --right-calibration FILE, "
            "or a --calibration that holds both cameras"
        )
    return frame.partner is not None


class _Log:
    """Tells the user what changes from frame to frame."""

    def __init__(self, problems: Problems, losses: Callable[[str], None]) -> None:
        self.started = False
        self.cause = "no image has a right or depth image of its time"
        self._problems, self._losses = problems, losses
        self._rig, self._lost = "", False
        self._posed = self._told_waiting = False
        self._told: set[str] = set()

    def note(self, frame: Frame, result: OdometryResult) -> None:
        """ValueError if the calibration allows no odometry from the start, and so never will."""
        self._posed = self._posed or result.estimate is not None
        waiting = frame.partner_kind is None and not self._posed  # one camera must first move
        if result.landmarks is None and not (self.started or waiting):
            raise ValueError(result.summary)
        self.started = True
        if result.rig and result.rig != self._rig:
            self._rig = result.rig
            say(f"ffd: {result.rig}", sys.stderr)
        for fault in result.faults:
            kind = re.sub(r"[-+]?[0-9.]+", "", fault.partition(":")[0])  # its figures vary
            if kind not in self._told:
                self._told.add(kind)
                self._problems(f"at frame {frame.name}: {fault}")
        for warning in set(result.warnings) - self._told:
            self._told.add(warning)
            say(f"ffd: warning: at frame {frame.name}: {warning}", sys.stderr)
        if waiting and result.summary and not self._told_waiting:
            self._told_waiting = True
            say(f"ffd: {result.summary}", sys.stderr)
        if result.estimate is None and not (self._lost or waiting):
            self._losses(f"tracking lost at frame {frame.name}: {result.summary}")
        self._lost = result.estimate is None
        self.cause = result.summary if self._lost else "that takes two frames that can be followed"
