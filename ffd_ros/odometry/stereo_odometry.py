"""Frame-to-frame stereo odometry on the tracker's tracks."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.poses import cross_matrix, rotation_vector
from ffd_ros.cameras.rig import StereoRig
from ffd_ros.images.checks import check_image
from ffd_ros.images.intensity import Range, SteadyRange, to_grey
from ffd_ros.odometry.motion import (
    LEAST_INLIERS,
    DisparityOffset,
    TrackingLostError,
    estimate_motion,
)
from ffd_ros.odometry.results import Estimate, StereoResult
from ffd_ros.tracking.stereo import StereoMatcher
from ffd_ros.tracking.tracker import TRACK_DTYPE, Tracker

#: A track with its pixel in the right image, NaN if it has none.
STEREO_TRACK_DTYPE = np.dtype([*TRACK_DTYPE.descr, ("right_u", "f4"), ("right_v", "f4")])

_UNKNOWN = 1e6
# While lost, the camera is assumed to move by about 1 m/s and 1 rad/s, or as fast as it last did.
_LEAST_BLIND_SPEED = 1.0


class StereoOdometry:
    """Chains the motions between frames. There is no map, and no loop is closed.

    While tracking is lost there is no estimate. Afterwards the pose goes on from where it was, with
    a covariance that allows for the motion that was missed.
    """

    def __init__(self, tracker: Tracker | None = None) -> None:
        self.tracker = tracker or Tracker()
        #: The correction to the calibration's disparities, learnt while moving.
        self.offset = DisparityOffset()
        self._rig: StereoRig | None = None
        self._matcher = StereoMatcher(self.tracker)
        self._right_range = SteadyRange()
        self._last: Estimate | None = None
        # The last frame that had depth: its state, its tracks' ids, and their observations.
        self._reference: tuple[Estimate, np.ndarray, np.ndarray] | None = None

    def reset(self) -> None:
        """Drop all tracks, and start again at the origin."""
        self.tracker.reset()
        self._last = self._reference = None

    def update(
        self,
        left: np.ndarray,
        right: np.ndarray | None,
        stamp: float,
        rig: StereoRig,
        mask: np.ndarray | None = None,
        value_range: Range | None = None,
    ) -> StereoResult:
        """Take the next pair. Without `right`, earlier depths serve while their tracks last."""
        if right is not None:
            check_image(right)
            if right.shape[:2] != (rig.right.height, rig.right.width):
                raise ValueError(f"the right image's shape, {right.shape}, is not its camera's")
        tracks = self.tracker.track(left, stamp, rig.left, mask, value_range)
        tracks, problem = self._with_right(tracks, right, rig, value_range)
        if rig != self._rig:  # what was measured with another calibration no longer holds
            self._rig, self._reference, self.offset = rig, None, DisparityOffset()
        landmarks = rig.triangulate(tracks, self.offset.value)
        rays = np.column_stack([tracks["x"], tracks["y"]]).astype(float)
        observations = np.column_stack([rays * rig.left.fx, rig.disparities(tracks)])
        has_depth = len(landmarks) >= LEAST_INLIERS

        estimate: Estimate | None
        try:
            estimate, status = self._advance(tracks["id"], observations, stamp, rig, has_depth)
            self._last = estimate
        except TrackingLostError as error:
            estimate, status = None, str(error)
            if not has_depth:
                status = f"only {len(landmarks)} of {len(tracks)} tracks match in the right image"
                status = problem or status
            elif self._last:
                self._last = _after_gap(self._last, stamp)
        if has_depth and self._last:
            matched = np.isfinite(observations[:, 2])
            self._reference = self._last, tracks["id"][matched], observations[matched]
        return StereoResult(tracks, landmarks, estimate, status)

    def _with_right(
        self,
        tracks: np.ndarray,
        right: np.ndarray | None,
        rig: StereoRig,
        value_range: Range | None,
    ) -> tuple[np.ndarray, str]:
        """The tracks with their right pixels, and why there are none if that is known."""
        both = np.zeros(len(tracks), STEREO_TRACK_DTYPE)
        both[list(TRACK_DTYPE.names or ())] = tracks
        both["right_u"] = both["right_v"] = np.nan
        if right is None:
            return both, "no right image"
        shift = rig.left.cx - rig.right.cx
        self._matcher.load(to_grey(right, value_range or self._right_range(right)))
        pixels = np.column_stack([tracks["u"], tracks["v"]])
        matches = self._matcher.match(pixels, shift)
        few = np.isfinite(matches).sum() < matches.size / 2
        if few and self._matcher.looks_swapped(pixels, shift):
            return both, "the left and right images seem to be swapped"
        both["right_u"], both["right_v"] = matches.T
        return both, ""

    def _advance(
        self, ids: np.ndarray, observations: np.ndarray, stamp: float, rig: StereoRig, depth: bool
    ) -> tuple[Estimate, str]:
        if self._reference is None or self._last is None:
            if self._last or not depth:
                raise TrackingLostError("no earlier frame has depth")
            origin = Estimate(
                stamp, np.eye(4), 1e-12 * np.eye(6), np.zeros(6), _UNKNOWN * np.eye(6)
            )
            return origin, "at the origin"
        start, old_ids, old_observations = self._reference
        _, old, new = np.intersect1d(old_ids, ids, assume_unique=True, return_indices=True)
        motion = estimate_motion(
            old_observations[old], observations[new], rig.left.fx, rig.baseline, self.offset
        )
        self.offset = motion.offset

        pose = start.pose @ motion.pose
        # An earlier error of rotation swings the new stretch about its start.
        carry = np.eye(6)
        carry[:3, 3:] = -cross_matrix(pose[:3, 3] - start.pose[:3, 3])
        to_world = np.kron(np.eye(2), pose[:3, :3])
        covariance = carry @ start.covariance @ carry.T + to_world @ motion.covariance @ to_world.T

        interval, back = stamp - self._last.stamp, np.linalg.inv(pose) @ self._last.pose
        velocity = -np.concatenate([back[:3, 3], rotation_vector(back)]) / interval
        estimate = Estimate(stamp, pose, covariance, velocity, motion.covariance / interval**2)
        return estimate, f"{motion.inliers} of {len(old)} tracks agree"


def _after_gap(last: Estimate, stamp: float) -> Estimate:
    """The same pose at a later time, less certain by what may have happened meanwhile."""
    gap = stamp - last.stamp if stamp > last.stamp else 1.0
    speeds = np.linalg.norm(last.velocity.reshape(2, 3), axis=1).clip(_LEAST_BLIND_SPEED, None)
    spread = np.minimum(speeds * gap, (_UNKNOWN**0.5, np.pi)).repeat(3)
    covariance = last.covariance + np.diag(spread**2)
    return Estimate(stamp, last.pose, covariance, last.velocity, _UNKNOWN * np.eye(6))
