"""The points of the world that are being tracked, and how long each has been an inlier."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import from_dtype, int32, types

from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.matrices import INDICES, MATRIX, clear
from ffd_ros.odometry.estimation.residuals import MODEL, ObservationModel, lens_error, project
from ffd_ros.odometry.sensors.observations import OBSERVATION, OBSERVATIONS

#: Keyframes in the window. Each has a slot, which is its column in the landmarks' history.
KEYFRAMES = 8
#: A row of the table is unused, is that of a track, or waits to be marginalised.
FREE, TRACKED, ENDED = 0, 1, 2
LANDMARK = np.dtype(
    [
        ("anchor", float, (4, 4)),  # see `residuals.py`
        ("point", float, 3),
        ("covariance", float, (3, 3)),  # of `point`, for bearings that err by a pixel
        ("streak", np.int32),  # frames as an inlier; negative while it is on probation
        ("state", np.int8),
        ("placed", np.bool_),  # whether it has a point yet
        ("measured", np.bool_),  # whether a depth of it has been observed
        ("missed", np.bool_),  # whether it was an outlier in the last frame
    ],
    align=True,
)
#: `Landmarks.arrays`, and its Numba type.
Arrays = tuple[Any, Any, Any]
ARRAYS = types.Tuple((from_dtype(LANDMARK)[::1], from_dtype(OBSERVATION)[:, ::1], INDICES))

#: Frames. A landmark is static from this streak on, and has its full weight from the longest.
STATIC, _LONGEST_STREAK = 2, 10
_PROBATION = 4  # frames, for each time that it has been an outlier
#: The standard deviation of an unmeasured inverse depth, in 1 / m: anything from 10 cm on.
ANY_DEPTH = 10.0
_TRIANGULATED = 0.15  # the share to which an inverse depth must be known, to locate a frame by it


class Landmarks:
    """A table whose rows are used again. The window reads and moves its landmarks."""

    def __init__(self) -> None:
        self.table = np.zeros(0, LANDMARK)
        #: For each row, its observation in each keyframe's slot, or zeros.
        self.history = np.zeros((0, KEYFRAMES), OBSERVATION)
        #: The present tracks, and the row of each.
        self.ids, self.rows = np.zeros(0, np.uint32), np.zeros(0, np.int64)

    @property
    def arrays(self) -> Arrays:
        """For kernels."""
        return self.table, self.history, self.rows

    def __getitem__(self, field: str) -> np.ndarray:
        """A field of the present tracks' landmarks."""
        return self.table[field][self.rows]

    def associate(self, ids: np.ndarray) -> None:
        """Take a frame's tracks, oldest first. A new one gets a row, but no place until `renew`."""
        # The landmarks of a keyframe may all have ended before the next one marginalises them.
        if (lacking := 2 * len(ids) - len(self.table)) > 0:
            self.table = np.append(self.table, np.zeros(lacking, LANDMARK))
            self.history = np.vstack([self.history, np.zeros((lacking, KEYFRAMES), OBSERVATION)])
        ids, rows = np.array(ids, np.uint32), np.full(len(ids), -1)
        _associate(self.arrays, self.ids, ids, rows)
        self.ids, self.rows = ids, rows

    def renew(
        self, seen: np.ndarray, inliers: np.ndarray, pose: np.ndarray, model: ObservationModel
    ) -> None:
        """Count a frame's observations for or against the landmarks, and place those that need it.

        An outlier is triangulated again, and is not used until it has been an inlier for several
        frames. A static landmark is forgiven one frame.
        """
        _renew(self.arrays, seen, inliers, pose, model)

    def forget(self, streaks: np.ndarray) -> None:
        """Drop all places and observations, and give the present tracks these streaks."""
        self.table[:], self.history[:] = 0, 0
        self.table["state"][self.rows], self.table["streak"][self.rows] = TRACKED, streaks

    def mark_triangulated(self, model: ObservationModel, background: float) -> None:
        """For one camera: a landmark counts as measured once the window knows its depth well."""
        deviations = np.sqrt(np.abs(self["covariance"][:, 2, 2])) * model.bearing_noise
        inverse_depths = self["point"][:, 2]
        known = deviations < _TRIANGULATED * np.maximum(inverse_depths, background)
        self.table["measured"][self.rows] = known & (inverse_depths > -3 * deviations)

    def seen_from(self, pose: np.ndarray) -> np.ndarray:
        """The tracks' bearings and inverse depths from a pose; NaN unless they are known."""
        points = np.full((len(self.rows), 3), np.nan)
        _project(self.arrays, pose, points)
        return points


@inline
def sightings(history: np.ndarray) -> int:
    """How many keyframes have observed a landmark."""
    count = 0
    for slot in range(KEYFRAMES):
        count += history[slot].bearing_scale > 0
    return count


@step
def _begin(landmarks: Arrays, row: int) -> int:
    """Take the first free row from this one on."""
    table, history, _ = landmarks
    while table[row].state != FREE:
        row += 1
    table[row].state, table[row].streak, table[row].placed, table[row].measured = TRACKED, 0, 0, 0
    for observed in history[row]:
        observed.bearing_scale = observed.depth_scale = 0.0
    return row


@kernel(ARRAYS, types.uint32[::1], types.uint32[::1], INDICES)
def _associate(landmarks: Arrays, old_ids: np.ndarray, ids: np.ndarray, rows: np.ndarray) -> None:
    """Write `rows`, by merging the two lists of ids. They rise, but may wrap around."""
    (table, history, old_rows), at, free = landmarks, 0, 0
    for index, row in enumerate(old_rows):
        while at < len(ids) and int32(ids[at] - old_ids[index]) < 0:
            at += 1
        if at < len(ids) and ids[at] == old_ids[index]:
            rows[at] = row
        else:
            table[row].state = ENDED if sightings(history[row]) > 1 else FREE
    for at in range(len(ids)):
        if rows[at] < 0:
            rows[at] = free = _begin(landmarks, free)


@kernel(ARRAYS, OBSERVATIONS, types.bool_[::1], MATRIX, MODEL)
def _renew(
    landmarks: Arrays,
    observations: np.ndarray,
    inliers: np.ndarray,
    pose: np.ndarray,
    model: ObservationModel,
) -> None:
    table, history, rows = landmarks
    for at, observed in enumerate(observations):
        landmark, has_depth = table[rows[at]], observed.depth_scale > 0
        if landmark.placed:
            streak = landmark.streak
            if inliers[at] or (streak >= STATIC and not landmark.missed):
                streak = landmark.streak = min(streak + inliers[at], _LONGEST_STREAK)
                landmark.missed = not inliers[at]
                if landmark.measured or not has_depth:
                    continue
            elif landmark.measured:  # else the guess at its depth may be all that was wrong
                streak = max(min(streak, 0) - _PROBATION, -3 * _LONGEST_STREAK)
            landmark.state = ENDED if sightings(history[rows[at]]) > 1 else FREE
            rows[at] = _begin(landmarks, 0)
            landmark = table[rows[at]]
            landmark.streak = streak
        landmark.placed, landmark.measured, landmark.missed = True, has_depth, False
        for index in range(16):
            landmark.anchor[index // 4, index % 4] = pose[index // 4, index % 4]
        point, late, deviation = landmark.point, model.readout * observed.row, ANY_DEPTH
        error_x, error_y = lens_error(observed.x, observed.y, model)
        point[0] = observed.x - error_x - late * observed.vx
        point[1] = observed.y - error_y - late * observed.vy
        point[2] = 0.0
        if has_depth:
            point[2] = observed.inverse_depth + model.offset / observed.depth_scale
            deviation = model.depth_noise / observed.depth_scale
        clear(landmark.covariance)
        landmark.covariance[0, 0] = landmark.covariance[1, 1] = 1 / observed.bearing_scale**2
        landmark.covariance[2, 2] = (deviation / model.bearing_noise) ** 2


@kernel(ARRAYS, MATRIX, MATRIX)
def _project(landmarks: Arrays, pose: np.ndarray, out: np.ndarray) -> None:
    table, _, rows = landmarks
    for at, row in enumerate(rows):
        if table[row].measured and table[row].streak >= 0:
            out[at, 0], out[at, 1], over = project(table[row], pose)
            out[at, 2] = over * table[row].point[2]
