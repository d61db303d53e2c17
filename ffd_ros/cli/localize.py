"""ffd localize: place a recording, or single images, in a map."""

from __future__ import annotations

import argparse
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ffd_ros.cameras.frames import Frame
from ffd_ros.cameras.poses import inverted
from ffd_ros.cli import sequence
from ffd_ros.cli.playing import no_calibration
from ffd_ros.cli.progress import FAILURES, Problems, cause, frames_with_progress
from ffd_ros.files import replacing
from ffd_ros.images.masks import MaskFile
from ffd_ros.mapping import needs_scipy
from ffd_ros.recordings import Source

if TYPE_CHECKING:
    from ffd_ros.mapping.map import Placement
    from ffd_ros.mapping.mapper import Mapper

_VAGUE = 0.5  # metres of deviation, beyond which odometry alone no longer places a frame


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("--map", required=True, metavar="PLACE.ffdmap", help="it is only read")
    parser.add_argument("-o", "--output", default="poses.txt", help="(default: %(default)s)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the poses on the map")
    sequence.add_arguments(
        parser, "what odometry takes, or an image, or a folder or video of one camera"
    )


def run(arguments: argparse.Namespace) -> int:
    """A frame that cannot be placed gets no line. If none can, that is the exit code 1."""
    with needs_scipy():
        from ffd_ros.mapping.drawing import plot_map
        from ffd_ros.mapping.mapper import Mapper
        from ffd_ros.mapping.recognition import LENS_REMARK

    source, problems = sequence.open_sequence(arguments), Problems()
    sequence.check_outputs(source, arguments, "output", "plot", inputs=[arguments.map])
    with Mapper(arguments.map, "localize") as mapper:
        placer, poses, indices = _Placer(mapper, source, arguments), {}, {}
        reasons: Counter[str] = Counter()
        lenses: Counter[str] = Counter()
        for frame in frames_with_progress(source, problems):
            if frame.main.calibration is None:
                raise ValueError(no_calibration(frame))
            indices[frame.stamp] = frame.index
            try:
                placement = placer.place(frame)
            except FAILURES as error:
                problems(f"frame {frame.name} skipped: {cause(error)}")
                continue
            if placement.pose is None:
                reasons[placement.status] += 1
            else:
                poses[frame.stamp] = placement.pose
                lenses[placement.status.partition(LENS_REMARK)[2]] += 1
        if not (poses or reasons):
            raise ValueError("no frame could be read")
        poses = sequence.planar_if_asked(poses, source, arguments, inverted(mapper.world))
        count = max(source.count or 0, max(indices.values()) + 1)
        text = sequence.trajectory_text(arguments, poses, indices, count)
        with replacing(arguments.output) as temporary:
            temporary.write_text(text)
        print(f"{len(poses)} of {count} frames placed, in {arguments.output}")
        for reason, times in reasons.most_common(3):
            print(f"{times} not placed: {reason}")
        remark, times = next((each for each in lenses.most_common() if each[0]), ("", 0))
        if remark:
            print(f"{times} placed{LENS_REMARK}{remark}")
        if len(poses) > 1:
            sequence.compare(poses, source, arguments, list(indices), problems)
        if arguments.plot and len(mapper):
            plot_map(mapper, arguments.plot, np.array(list(poses.values())))
    return 1 if problems.count or not poses else 0


class _Placer:
    """Odometry carries the place from frame to frame. Where it cannot, an image stands alone."""

    def __init__(self, mapper: Mapper, source: Source, arguments: argparse.Namespace) -> None:
        self._mapper, self._rectification = mapper, arguments.rectification
        self._mask = MaskFile(arguments.mask) if arguments.mask else None
        self._front_end = (
            sequence.prepare_front_end(source, arguments) if source.has_odometry else None
        )

    def place(self, frame: Frame) -> Placement:
        mask = self._mask.fit(*frame.main.size) if self._mask else None
        if not self._front_end:
            return self._mapper.locate(
                frame.main.pixels, frame.main.camera(self._rectification), mask
            )
        result = self._front_end.process(frame, self._rectification, mask)
        if result.landmarks is not None:
            found = self._mapper.follow(self._front_end.snapshot(), frame.stamp)
            if found.covariance is not None and np.trace(found.covariance[:3, :3]) < _VAGUE**2:
                return found
        return self._mapper.locate(frame.main.pixels, result.camera, mask)
