"""The points of the world that odometry knows, and how far each is believed to stand still."""

from __future__ import annotations

import numpy as np
from numba import from_dtype

from ffd_ros.odometry.observations import NEARNESS, NEARNESS_PIXELS, RAY_PIXELS, SHEAR_X, WIDTH
from ffd_ros.odometry.reprojection import Model

KEYFRAMES = 8

LANDMARK = np.dtype(
    [
        ("id", np.int64),  # of its track; ENDED if that has, and FREE for an unused row
        # `point` is a ray and a nearness, as seen from where the landmark was first. With a
        # 1 appended, `basis` takes it to the world's coordinates times that nearness.
        ("basis", np.float64, (3, 4)),
        ("point", np.float64, 3),
        ("covariance", np.float64, (3, 3)),  # of `point`, for a pixel of noise
        ("prior", np.float64, (3, 4)),  # [H | H mean], from keyframes that have left the window
        ("first_ray", np.float64, 2),
        ("standing", np.int32),  # frames for which it has agreed; negative while it is doubted
        ("misses", np.int16),  # frames in a row that it has not
        ("measured", np.bool_),  # whether it has ever had a depth
        ("seen", np.float64, (KEYFRAMES, WIDTH)),  # each keyframe's observation, or zeros
    ],
    align=True,
)
LANDMARKS_TYPE = from_dtype(LANDMARK)[::1]
ENDED, FREE = -1, -2

#: A landmark has proved still from this standing on.
PROVEN = 2
_MOST_STANDING, _DEEPEST_DOUBT, _DOUBT = 10, -30, 4


class Landmarks:
    """A table whose rows are used again, so that it is only as large as the window needs."""

    def __init__(self) -> None:
        self.table = np.zeros(0, LANDMARK)

    def follow(self, ids: np.ndarray) -> np.ndarray:
        """Each track's row, or -1. Landmarks without a track stay while a keyframe sees them."""
        known = self.table["id"]
        live = np.flatnonzero(known >= 0)
        rows = np.full(len(ids), -1)
        if len(live):
            order = live[np.argsort(known[live])]
            found = order[np.searchsorted(known[order], ids).clip(max=len(order) - 1)]
            rows = np.where(known[found] == ids, found, -1)
        ended = np.ones(len(known), bool)
        ended[rows[rows >= 0]] = False
        self.end(live[ended[live]])
        return rows

    def end(self, rows: np.ndarray) -> None:
        """Part these rows from their tracks."""
        sightings = np.count_nonzero(self.table["seen"][rows, :, RAY_PIXELS], axis=1)
        self.table["id"][rows] = np.where(sightings > 1, ENDED, FREE)

    def add(
        self, ids: np.ndarray, seen: np.ndarray, pose: np.ndarray, model: Model, usual: float
    ) -> np.ndarray:
        """Start landmarks, seen from a camera-to-world pose; returns their rows.

        One without a depth starts at the `usual` nearness, give or take ten times that.
        """
        new, worth = np.zeros(len(ids), LANDMARK), seen[:, NEARNESS_PIXELS]
        new["id"], new["measured"], new["first_ray"] = ids, worth > 0, seen[:, :2]
        new["basis"] = pose[:3, [0, 1, 3, 2]]
        point, measured = new["point"], new["measured"]
        point[:, :2] = seen[:, :2] - model.readout * seen[:, SHEAR_X:]
        point[:, 2] = np.where(measured, seen[:, NEARNESS] + model.offset / (worth + 1e-9), usual)
        vague = (10 * usual) ** -2
        new["prior"][:, 2, 2], new["prior"][:, 2, 3] = vague, vague * point[:, 2]
        new["covariance"][:, 0, 0] = new["covariance"][:, 1, 1] = seen[:, RAY_PIXELS] ** -2
        new["covariance"][:, 2, 2] = 1 / (vague + (model.depth_weight * worth) ** 2)
        rows = self._free_rows(len(ids))
        self.table.view(_OPAQUE)[rows] = new.view(_OPAQUE)
        return rows

    def judge(self, rows: np.ndarray, agree: np.ndarray) -> np.ndarray:
        """Count a frame for or against each. Returns which have now failed."""
        standing, misses = self.table["standing"][rows], self.table["misses"][rows]
        misses = np.where(agree, 0, misses + 1)
        # One bad frame is forgiven in a landmark that has proved itself.
        failed = misses > (standing >= PROVEN)
        standing = np.where(failed, np.minimum(standing, 0) - _DOUBT, standing + agree)
        self.table["standing"][rows] = standing.clip(_DEEPEST_DOUBT, _MOST_STANDING)
        self.table["misses"][rows] = np.minimum(misses, 2)
        return failed

    def belief(self, rows: np.ndarray) -> np.ndarray:
        """From 0 for the doubted and a little for newcomers, up to 1."""
        standing = self.table["standing"][rows]
        return np.where(standing < 0, 0, (standing + 1) / (_MOST_STANDING + 1))

    def _free_rows(self, count: int) -> np.ndarray:
        free = np.flatnonzero(self.table["id"] == FREE)
        if len(free) < count:
            more = np.zeros(count + len(self.table) // 4, LANDMARK)
            more["id"] = FREE
            self.table = np.concatenate([self.table.view(_OPAQUE), more.view(_OPAQUE)]).view(
                LANDMARK
            )
            return self._free_rows(count)
        return free[:count]


# NumPy copies such records whole, and not field by field.
_OPAQUE = np.dtype((np.void, LANDMARK.itemsize))
