"""Tracks as the estimators of VINS-Mono and VINS-Fusion read them."""

from __future__ import annotations

import array

import numpy as np
from geometry_msgs.msg import Point32
from rclpy.node import Node
from sensor_msgs.msg import ChannelFloat32, PointCloud
from std_msgs.msg import Bool, Header

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.stamps import stamp_nanoseconds

# Ids travel as float32, which is exact up to here; they start again from 0.
_ID_LIMIT = 1 << 24
_DEPTH = 100
_CHANNELS = {
    "mono": ("id", "u", "v", "vx", "vy"),
    # With over five channels VINS-Fusion reads three more, a true position that it only stores.
    "fusion": ("id", "camera", "u", "v", "vx", "vy", "gx", "gy", "gz"),
}
_OBSERVATION = np.dtype([(name, np.float32) for name in ("x", "y", *_CHANNELS["fusion"])])


class VinsOutput:
    """~/vins/feature and ~/vins/restart."""

    def __init__(self, node: Node) -> None:
        self._features = node.create_publisher(PointCloud, "~/vins/feature", _DEPTH)
        self._restart = node.create_publisher(Bool, "~/vins/restart", _DEPTH)
        self._last_right = 0, np.zeros(0, _OBSERVATION)

    def restart(self) -> None:
        """Tell the estimator that the tracks have been reset."""
        self._restart.publish(Bool(data=True))

    def publish(self, tracks: np.ndarray, header: Header, kind: str, right: Camera | None) -> None:
        """The tracks that have been seen twice; for VINS-Fusion, their right matches after them."""
        seen_twice = tracks["age"] > 1
        rows = _observations(tracks[seen_twice], ("x", "y", "u", "v", "vx", "vy"))
        if kind == "fusion" and right:
            rows = np.concatenate([rows, self._right(tracks, header, right, seen_twice)])
        if not len(rows):  # as in VINS's own tracker, a first frame is not sent
            return
        cloud = PointCloud(header=header)
        cloud.points = [Point32(x=x, y=y, z=1.0) for x, y in rows[["x", "y"]].tolist()]
        cloud.channels = [
            ChannelFloat32(name=name, values=array.array("f", rows[name].tobytes()))
            for name in _CHANNELS[kind]
        ]
        self._features.publish(cloud)

    def _right(
        self, tracks: np.ndarray, header: Header, camera: Camera, seen_twice: np.ndarray
    ) -> np.ndarray:
        matched = np.isfinite(tracks["right_u"])
        rows = _observations(tracks[matched], ())
        rows["camera"] = 1
        rows["u"], rows["v"] = tracks["right_u"][matched], tracks["right_v"][matched]
        rows["x"], rows["y"] = camera.rays(rows["u"], rows["v"]).T
        stamp, (last_stamp, last) = stamp_nanoseconds(header.stamp), self._last_right
        _, old, new = np.intersect1d(last["id"], rows["id"], return_indices=True)
        for axis in "xy":
            rows[f"v{axis}"][new] = (rows[axis][new] - last[axis][old]) * 1e9 / (stamp - last_stamp)
        self._last_right = stamp, rows
        return rows[seen_twice[matched]]


def _observations(tracks: np.ndarray, fields: tuple[str, ...]) -> np.ndarray:
    rows = np.zeros(len(tracks), _OBSERVATION)
    rows["id"] = tracks["id"] % _ID_LIMIT
    for name in fields:
        rows[name] = tracks[name]
    return rows
