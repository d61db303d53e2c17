"""A map for RViz: ~/landmarks, and ~/graph with the keyframes, their edges and the loops."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ffd_ros.mapping.map import Map
from ffd_ros.ros.clouds import array_cloud

_MOST_LANDMARKS = 100_000
_XYZ = np.dtype([(axis, np.float32) for axis in "xyz"])


class _Style(NamedTuple):
    """How one part of the graph is drawn."""

    kind: int
    colour: tuple[float, float, float]
    size: float  # as a share of the depth in view


_STYLES = {
    "keyframes": _Style(Marker.SPHERE_LIST, colour=(0.3, 0.7, 1.0), size=0.03),
    "odometry": _Style(Marker.LINE_LIST, colour=(1.0, 1.0, 1.0), size=0.008),
    "loops": _Style(Marker.LINE_LIST, colour=(1.0, 0.2, 0.2), size=0.03),
}


class MapView:
    """Publishes each topic when the map has changed, or when someone new subscribes."""

    def __init__(self, node: Node) -> None:
        self._landmarks = node.create_publisher(PointCloud2, "~/landmarks", 1)
        self._graph = node.create_publisher(MarkerArray, "~/graph", 1)
        self._sent: dict[object, tuple[Map, int, int]] = {}

    def refresh(self, place: Map, header: Header) -> None:
        """Publish what is due. This takes long for a large map."""
        for publisher, make in ((self._landmarks, _cloud), (self._graph, _markers)):
            state = place, len(place), publisher.get_subscription_count()
            if all(state) and state != self._sent.get(publisher):
                with place.lock:
                    publisher.publish(make(place, header))
            self._sent[publisher] = state


def _cloud(place: Map, header: Header) -> PointCloud2:
    return array_cloud(place.sample(_MOST_LANDMARKS).astype(np.float32).view(_XYZ)[:, 0], header)


def _markers(place: Map, header: Header) -> MarkerArray:
    graph = place.graph
    depth = np.nan_to_num(place.features(int(place.main[-1])).depth, nan=3.0)
    edges = place.main_edges
    ends = np.column_stack([edges["first"], edges["second"]])
    loop = edges["loop"] > 0
    markers = []
    for name, numbers in zip(_STYLES, (place.main, ends[~loop], ends[loop]), strict=True):
        style = _STYLES[name]
        red, green, blue = style.colour
        size = float(style.size * depth)
        marker = Marker(header=header, ns=name, type=style.kind)
        marker.scale = Vector3(x=size, y=size, z=size)
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
        places = graph.poses[numbers.ravel(), :3, 3].tolist()
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in places]
        marker.action = Marker.ADD if places else Marker.DELETE
        markers.append(marker)
    return MarkerArray(markers=markers)
