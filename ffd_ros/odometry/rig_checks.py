"""Signs in the pictures and the calibration that a rig is at fault, each put into a sentence."""

from __future__ import annotations

import numpy as np

from ffd_ros.cameras.rig import StereoRig
from ffd_ros.odometry.consensus import LEAST_INLIERS, quantile
from ffd_ros.odometry.noise import LEAST_DEPTH_WEIGHT, Noise
from ffd_ros.odometry.observations import Earlier
from ffd_ros.odometry.stereo_depth import Matches

Faults = tuple[str, ...]

_BASELINES = 0.005, 2.0  # metres, from a borescope to a lorry
_DEPTHS = 0.04, 100.0
_MEMORY = 0.9  # of the evidence, from one frame to the next
_ROW_ERROR = 0.5  # pixels; chance matches have a median of 0.75
_OFFSET = 1.5  # pixels
_LAG, _LAG_PIXELS = 0.2, 0.12  # in frames, and in the rows that it must explain


class StereoWatch:
    """Watches one rig.

    A match is off its row by what the calibration lacks, which is smooth across the picture, and
    by how far the point has moved up or down between the two exposures. A regression parts the two.
    """

    def __init__(self, rig: StereoRig) -> None:
        self._rig = rig
        self._moments = np.zeros((8, 8))  # of 1, x, y, xx, xy, yy, the flow, and the row error
        self._row_error = self._frames = 0.0
        self._last = Earlier(np.zeros(0, np.uint32), np.zeros(0))

    def check(self, tracks: np.ndarray, matches: Matches, offset: float) -> Faults:
        """The faults, after one more frame."""
        self._note(tracks, matches)
        faults, baseline, lag = [], self._rig.baseline, self._lag()
        if not _BASELINES[0] <= baseline <= _BASELINES[1]:
            faults.append(
                f"the baseline is {baseline:.3g} m, which scales every distance: the right "
                "camera's P[3] must be -fx times the baseline in metres"
            )
        if abs(lag) > _LAG:
            faults.append(
                "the left and right images are not of one moment: the right one is about "
                f"{abs(lag):.1f} frames {'older' if lag > 0 else 'newer'}; synchronise the cameras"
            )
        elif self._frames > 2 and self._row_error > _ROW_ERROR * self._frames:
            faults.append(
                "the rows of the left and right images do not line up: the calibration does not "
                "fit the cameras, or `rectification` is set wrongly"
            )
        elif abs(offset) > _OFFSET:
            faults.append(
                f"the disparities are {abs(offset):.1f} px off what the motion shows: the pair "
                "needs a new calibration, or its images are not of one moment"
            )
        return tuple(faults)

    def _note(self, tracks: np.ndarray, matches: Matches) -> None:
        rows, matched = matches.places[:, 1], np.isfinite(matches.row_errors)
        flows, self._last = rows - self._last.of(tracks["id"]), Earlier(tracks["id"], rows)
        if matched.sum() < LEAST_INLIERS:
            return
        error = quantile(np.abs(matches.row_errors[matched]), 0.5)
        self._row_error, self._frames = (
            _MEMORY * self._row_error + error,
            _MEMORY * self._frames + 1,
        )
        x, y = tracks["x"], tracks["y"]
        terms = np.array([np.ones(len(x)), x, y, x * x, x * y, y * y, flows, matches.row_errors])
        terms = terms[:, matched & np.isfinite(flows)]
        self._moments = _MEMORY * self._moments + terms @ terms.T

    def _lag(self) -> float:
        """Frames by which the right image is older; 0 unless that explains much of the errors."""
        moments, count = self._moments, self._moments[0, 0]
        if count < 4 * LEAST_INLIERS:
            return 0.0
        smooth = np.linalg.solve(moments[:6, :6] + 1e-3 * np.eye(6), moments[:6, 6:])
        (flow, shared), (_, error) = moments[6:, 6:] - moments[6:, :6] @ smooth
        explained = shared**2 / max(flow, 1e-9)
        return -shared / flow if explained > max(_LAG_PIXELS**2 * count, 0.25 * error) else 0.0


def depth_faults(depths: np.ndarray, noise: Noise) -> Faults:
    """What is wrong with a depth camera that gave the tracks these depths."""
    median = quantile(depths, 0.5) if len(depths) >= LEAST_INLIERS else 1.0
    if not _DEPTHS[0] <= median <= _DEPTHS[1]:
        return (
            f"the depths are about {median:.3g} m: a depth image must hold millimetres as 16-bit "
            "integers, or metres as floats",
        )
    if noise.depth_weight < 2 * LEAST_DEPTH_WEIGHT:
        return ("the depths do not fit the motion: is the depth registered to this image?",)
    return ()
