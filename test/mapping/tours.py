"""Frames through odometry and a mapper."""

from typing import NamedTuple

import numpy as np

from ffd_ros import Calibration, Mapper, Tracker
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.odometry.front_end import FrontEnd
from test.tracking.floors import FOCAL, SIZE, Floor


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


def over_tiles(places, stains):
    """Frames of a depth camera a metre above a floor, and its positions; places are in pixels."""
    floor, k = Floor("tiles", 60, stains), (FOCAL, 0, 239.5, 0, FOCAL, 179.5, 0, 0, 1)
    lens = Calibration(*SIZE, k)
    depth = Picture(np.ones(SIZE[::-1], np.float32), lens)
    frames = [
        Frame(index * 10**8, Picture(floor.view(*place), lens), depth, Partner.DEPTH)
        for index, place in enumerate(places)
    ]
    return frames, np.insert(np.divide(places, FOCAL), 2, 0, axis=1)
