"""Frames through odometry and a mapper."""

from typing import NamedTuple

from ffd_ros import Mapper, Tracker
from ffd_ros.odometry.front_end import FrontEnd


class Tour(NamedTuple):
    mapper: Mapper
    odometry: dict
    live: dict


def mapped(frames, path, mode="map"):
    """The open mapper, and by their stamps the poses of odometry and those placed at the time."""
    tour, front_end = Tour(Mapper(path, mode), {}, {}), FrontEnd(Tracker(threads=1))
    for frame in frames:
        if estimate := front_end.process(frame).estimate:
            tour.odometry[frame.stamp] = estimate.pose
        if (pose := tour.mapper.follow(front_end.snapshot(), frame.stamp).pose) is not None:
            tour.live[frame.stamp] = pose
    return tour
