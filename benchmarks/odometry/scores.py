"""Playing frames to our odometry, and judging the estimates."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ffd_ros import Tracker
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.poses import cross_matrix, rotation_vector
from ffd_ros.images.intensity import to_grey
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.odometry.results import Estimate
from ffd_ros.recordings import open_source
from ffd_ros.recordings.drift import Poses, matched_poses


@dataclass(frozen=True)
class Clip:
    """Frames in grey, decoded beforehand, and their ground truth."""

    frames: list[Frame]
    truth: Poses

    @classmethod
    def load(cls, name: str, imu: bool = False, wheels: bool = False) -> Clip:
        """From any source."""

        def grey(picture: Picture) -> Picture:
            return dataclasses.replace(picture, pixels=to_grey(picture.pixels))

        source, frames = open_source(name, imu=imu, wheels=wheels), []
        for frame in source.frames(print):
            stereo = frame.partner and frame.partner_kind is Partner.RIGHT
            partner = grey(frame.partner) if stereo else frame.partner
            frames.append(dataclasses.replace(frame, main=grey(frame.main), partner=partner))
        return cls(frames, source.ground_truth())

    def backwards(self) -> Clip:
        """The same with time reversed."""
        end, frames = self.frames[0].stamp + self.frames[-1].stamp, []
        for frame in self.frames[::-1]:
            partner = frame.partner and dataclasses.replace(
                frame.partner, delay=-frame.partner.delay
            )
            frames.append(dataclasses.replace(frame, stamp=end - frame.stamp, partner=partner))
        return Clip(frames, {end - stamp: pose for stamp, pose in self.truth.items()})


@dataclass(frozen=True)
class Run:
    """What default settings made of some frames."""

    estimates: dict[int, Estimate]
    milliseconds: np.ndarray  # of processor time, all threads, for each frame
    faults: int  # frames with an alarm

    @property
    def poses(self) -> Poses:
        """By stamp."""
        return {stamp: estimate.pose for stamp, estimate in self.estimates.items()}

    @property
    def lost(self) -> int:
        """Frames without a pose."""
        return len(self.milliseconds) - len(self.estimates)


def play(frames: Iterable[Frame]) -> Run:
    """Run a new front end."""
    front_end, estimates, times, faults = FrontEnd(Tracker()), {}, [], 0
    front_end.prepare()
    for frame in frames:
        began = time.process_time()
        outcome = front_end.process(frame)
        times.append(1000 * (time.process_time() - began))
        faults += bool(outcome.faults)
        if outcome.estimate:
            estimates[frame.stamp] = outcome.estimate
    return Run(estimates, np.array(times), faults)


def covariance_ratios(run: Run, truth: Poses) -> np.ndarray:
    """RMS errors over one second, over their stated deviations.

    They are of position and rotation by the growth of the pose's covariance, then by the twist's,
    whose errors a filter adds up as independent.
    """
    known = [s for s in run.estimates if min(truth) <= s <= max(truth)]
    ours, true = matched_poses({stamp: run.estimates[stamp].pose for stamp in known}, truth)
    estimates = [run.estimates[stamp] for stamp in known]
    intervals = np.diff([estimate.stamp for estimate in estimates], prepend=np.nan)
    span, errors, stated = round(1 / np.nanmedian(intervals)), [], []
    for start in range(1, len(known) - span):
        end, carry = start + span, np.eye(6)
        off = np.linalg.solve(*(np.linalg.inv(p[start]) @ p[end] for p in (true, ours)))
        errors.append(np.concatenate([off[:3, 3], rotation_vector(off)] * 2) ** 2)
        carry[:3, 3:] = -cross_matrix(ours[end, :3, 3] - ours[start, :3, 3])
        grown = estimates[end].covariance - carry @ estimates[start].covariance @ carry.T
        steps = range(start + 1, end + 1)
        summed = sum(estimates[i].velocity_covariance * intervals[i] ** 2 for i in steps)
        stated.append(np.concatenate([np.diag(grown), np.diag(summed)]))
    errors, stated = (np.mean(each, axis=0).reshape(4, 3).sum(axis=1) for each in (errors, stated))
    return np.sqrt(errors / stated)
