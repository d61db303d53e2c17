"""Depth images of boxes on a floor, and keyframes that have them."""

import dataclasses

import numpy as np

from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, floor_pose, make_pose
from ffd_ros.mapping.occupancy.dense import pixel_grid

from .simulator import CAMERA

MOUNTING = make_pose([0, 0.17, 0], [0.2, 0, 0.5]) @ BODY_FROM_OPTICAL
SHAPE = 96, 128


def box(x, y, z):
    """Each argument is a range."""
    return np.array([x, y, z], float).T


def depths_of(boxes, camera, floor=True):
    """Millimetres, for a camera's pose in a world whose floor is z = 0."""
    rays = np.insert(pixel_grid(CAMERA, SHAPE).rays, 2, 1, axis=1) @ camera[:3, :3].T + 1e-12
    nearest = np.full(len(rays), np.inf)
    for corners in [*boxes, *[box((-1e3, 1e3), (-1e3, 1e3), (-1, 0))] * floor]:
        first, last = np.sort((corners[:, None] - camera[:3, 3]) / rays, axis=0)
        entry = first.max(axis=1)
        nearest = np.where(
            (entry > 0) & (entry < last.min(axis=1)), np.fmin(entry, nearest), nearest
        )
    return np.where(nearest < 20, 1000 * nearest, 0).round().astype(np.uint16).reshape(SHAPE)


def drive(site, places, scenes, mounting=MOUNTING, stated=None, **tour):
    """Keyframes at the base's x, y and heading. `scenes(index)` are the boxes at each."""
    stated = mounting if stated is None else stated
    cameras = [floor_pose(*place) @ mounting for place in places]
    origin = floor_pose(*places[0]) @ stated
    for index, keyframe in enumerate(site.tour(cameras, origin=origin, **tour)):
        depths = depths_of(scenes(index), cameras[index])
        yield dataclasses.replace(keyframe, depths=depths, mounting=stated)


def state_at(grid, x, y):
    """The highest state within a cell of a place."""
    column, row = ((np.array([x, y]) - grid.origin) / grid.resolution).astype(int)
    return grid.cells[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2].max(initial=-1)


def occupied(grid):
    return (np.argwhere(grid.cells == 100)[:, ::-1] + 0.5) * grid.resolution + grid.origin
