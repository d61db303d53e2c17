"""Aligning a keyframe's landmarks with a view, where a rough pose puts them."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.rectification import project
from ffd_ros.matching.correspondences import NONE, guesses_of
from ffd_ros.matching.growth import grow
from ffd_ros.matching.neighbours import nearest_points
from ffd_ros.matching.views import Points
from ffd_ros.registration.features import Features
from ffd_ros.registration.fitting import Fit, SharedPoints
from ffd_ros.registration.pose import seen_from
from ffd_ros.tracking.alignment.pyramid import Pyramid

_MOST_ZOOM = 2.0  # the change of distance up to which a landmark is expected
_CALIBRATION_NOISE = 0.3  # pixels, beside the patch's own deviation
_SAME_DEPTH = 3.0  # pixels within which a keypoint of the view lends its depth
_STEP = 4.0  # pixels, over which the change of a patch's shape is worked out


def predicted(view: Features, keyframe: Features, fit: Fit) -> np.ndarray:
    """Correspondences for the landmarks that the view may show, as if each faced the keyframe."""
    points, change = seen_from(keyframe.points, fit.pose)
    reach = np.abs(view.points[:, :2]).max(axis=0)  # beyond, a lens's polynomial may fold back
    expected = (change > 1 / _MOST_ZOOM) & (change < _MOST_ZOOM)
    rows = np.flatnonzero(expected & (np.abs(points[:, :2]) <= reach).all(axis=1))
    here, own = keyframe.pixels[rows], keyframe.points[rows]
    there, columns = _pixels(view, own, fit), []
    for offset in _STEP * np.eye(2):
        beside = np.column_stack([keyframe.camera.rays(*(here + offset).T), own[:, 2]])
        columns.append((_pixels(view, beside, fit) - there) / _STEP)
    return guesses_of(here, there, np.stack(columns, axis=2), rows)


def aligned(
    keyframe: Features, pyramids: tuple[Pyramid, Pyramid], predictions: np.ndarray
) -> np.ndarray:
    """Those predictions that align: as they are, or else by the map of a neighbour that has."""
    rows, seeds = predictions["point"], predictions.copy()
    seeds["point"] = np.arange(len(rows))
    source = Points(pyramids[0], predictions["first"], keyframe.table["scale"][rows])
    matches = grow(source, pyramids[1], NONE, seeds, fresh=0)
    matches["point"] = rows[matches["point"]]
    return matches


def shared_points(view: Features, keyframe: Features, matches: np.ndarray) -> SharedPoints:
    """An aligned position errs only on the view's side, as the landmark is its patch."""
    camera, rows = view.camera, matches["point"]
    rays, zoom = camera.rays(*matches["second"].T), max(camera.fx / keyframe.camera.fx, 1)
    pixels = zoom * np.hypot(_CALIBRATION_NOISE, matches["deviation"])
    bearing = pixels * (1 + np.square(rays).sum(axis=1)) / camera.fx
    beside, distances = nearest_points(matches["second"], view.pixels, 1)
    rho = np.where(distances < _SAME_DEPTH, view.points[beside, 2], np.nan)
    return SharedPoints(
        in_view=np.hstack([rays, rho]),
        view_deviations=np.column_stack([bearing, bearing, view.deviations[beside[:, 0], 2]]),
        in_keyframe=keyframe.points[rows],
        keyframe_deviations=keyframe.deviations[rows] * (0, 0, 1),
    )


def _pixels(view: Features, points: np.ndarray, fit: Fit) -> np.ndarray:
    """Where the view has a keyframe's points."""
    return project(view.camera, seen_from(points, fit.pose)[0][:, :2] * (1 + fit.focal_error))
