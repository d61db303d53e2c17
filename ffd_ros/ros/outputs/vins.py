"""Tracks as the estimators of VINS-Mono and VINS-Fusion read them."""

from __future__ import annotations

import array

import numpy as np
from geometry_msgs.msg import Point32
from rclpy.node import Node
from sensor_msgs.msg import ChannelFloat32, PointCloud
from std_msgs.msg import Bool, Header

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.ros.outputs.vins_features import FeatureChoice, Schedule

# Ids travel as float32, which is exact up to here; they start again from 0.
_ID_LIMIT = 1 << 24
_DEPTH = 100
_FUSION_RESTART = "/vins_restart"
_CHANNELS = {
    "mono": ("id", "u", "v", "vx", "vy"),
    # With over five channels VINS-Fusion reads three more, a true position that it only stores.
    "fusion": ("id", "camera", "u", "v", "vx", "vy", "gx", "gy", "gz"),
}
_OBSERVATION = np.dtype([(name, np.float32) for name in ("x", "y", *_CHANNELS["fusion"])])
_NONE = np.zeros(0, _OBSERVATION)


class VinsOutput:
    """~/vins/feature and ~/vins/restart, and for VINS-Fusion /vins_restart."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._kind = "none"
        self._features = node.create_publisher(PointCloud, "~/vins/feature", _DEPTH)
        self._restarts = [node.create_publisher(Bool, "~/vins/restart", _DEPTH)]
        self._forget()

    def serve(self, kind: str) -> None:
        """Get ready to feed this estimator, or "none"."""
        if kind != self._kind:
            self._kind = kind
            self._forget()
            # VINS-Fusion's ROS 2 port cannot be remapped.
            topics = [publisher.topic_name for publisher in self._restarts]
            if kind == "fusion" and self._node.resolve_topic_name(_FUSION_RESTART) not in topics:
                self._restarts.append(self._node.create_publisher(Bool, _FUSION_RESTART, _DEPTH))

    def restart(self) -> None:
        """Tell the estimator that the tracks have been reset."""
        self._forget()
        if self._kind == "none":
            return
        # The second topic, which is VINS-Fusion's, remains after a change to VINS-Mono.
        for publisher in self._restarts if self._kind == "fusion" else self._restarts[:1]:
            publisher.publish(Bool(data=True))

    def publish(
        self, tracks: np.ndarray, header: Header, rate: float, right: Camera | None
    ) -> None:
        """Publish the chosen tracks. For VINS-Fusion, their right matches follow them."""
        kind = self._kind
        stamp = stamp_nanoseconds(header.stamp)
        if kind == "none":
            return
        matches = self._right(tracks, stamp, right) if kind == "fusion" and right else _NONE
        # As in VINS's own tracker, a first frame is not sent.
        if not (tracks["age"] > 1).any() or not self._schedule.due(stamp / NANOSECONDS, rate):
            return
        rows = _observations(self._choice.choose(tracks, kind), ("x", "y", "u", "v", "vx", "vy"))
        rows = np.concatenate([rows, matches[np.isin(matches["id"], rows["id"])]])
        if not len(rows):
            return
        cloud = PointCloud(header=header)
        cloud.points = [Point32(x=x, y=y, z=1.0) for x, y in rows[["x", "y"]].tolist()]
        cloud.channels = [
            ChannelFloat32(name=name, values=array.array("f", rows[name].tobytes()))
            for name in _CHANNELS[kind]
        ]
        self._features.publish(cloud)

    def _forget(self) -> None:
        self._schedule = Schedule()
        self._choice = FeatureChoice()
        self._last_right = (0, _NONE)

    def _right(self, tracks: np.ndarray, stamp: int, camera: Camera) -> np.ndarray:
        matched = np.isfinite(tracks["right_u"])
        rows = _observations(tracks[matched], ())
        rows["camera"] = 1
        rows["u"], rows["v"] = tracks["right_u"][matched], tracks["right_v"][matched]
        rows["x"], rows["y"] = camera.rays(rows["u"], rows["v"]).T
        last_stamp, last = self._last_right
        _, old, new = np.intersect1d(last["id"], rows["id"], return_indices=True)
        for axis in "xy":
            rows[f"v{axis}"][new] = (rows[axis][new] - last[axis][old]) * 1e9 / (stamp - last_stamp)
        self._last_right = stamp, rows
        return rows


def _observations(tracks: np.ndarray, fields: tuple[str, ...]) -> np.ndarray:
    rows = np.zeros(len(tracks), _OBSERVATION)
    rows["id"] = tracks["id"] % _ID_LIMIT
    for name in fields:
        rows[name] = tracks[name]
    return rows
