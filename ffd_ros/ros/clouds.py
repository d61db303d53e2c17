"""Structured arrays to PointCloud2 messages, and back."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from ffd_ros.ros.outputs.messages import byte_array

_TYPES = {
    PointField.INT8: "i1",
    PointField.UINT8: "u1",
    PointField.INT16: "i2",
    PointField.UINT16: "u2",
    PointField.INT32: "i4",
    PointField.UINT32: "u4",
    PointField.FLOAT32: "f4",
    PointField.FLOAT64: "f8",
}


def cloud_to_array(cloud: PointCloud2) -> np.ndarray:
    """Any of our clouds as a structured array with the cloud's fields; a view of the message."""
    order = ">" if cloud.is_bigendian else "<"
    dtype = np.dtype(
        {
            "names": [field.name for field in cloud.fields],
            "formats": [
                (order + _TYPES[field.datatype], (field.count,) if field.count > 1 else ())
                for field in cloud.fields
            ],
            "offsets": [field.offset for field in cloud.fields],
            "itemsize": cloud.point_step,
        }
    )
    return np.frombuffer(cloud.data, dtype, cloud.width * cloud.height)


def cloud_to_keypoints(cloud: PointCloud2) -> np.ndarray:
    """A keypoint cloud as the array that `Detector.detect` or `describe` gave: x y are pixels."""
    points = cloud_to_array(cloud)
    names = points.dtype.names or ()
    if not {"u", "v", "scale"} <= set(names):
        raise ValueError(f"not a keypoint cloud: its fields are {', '.join(names)}")
    others = {name: points[name] for name in names if name not in ("x", "y", "z", "u", "v")}
    return _gather({"x": points["u"], "y": points["v"], **others})


def keypoint_cloud(keypoints: np.ndarray, rays: np.ndarray, header: Header) -> PointCloud2:
    """Make a cloud with the n x 2 rays as x y z, the pixels as u v, and all other fields."""
    return _ray_cloud(rays[:, 0], rays[:, 1], keypoints["x"], keypoints["y"], keypoints, header)


def track_cloud(tracks: np.ndarray, header: Header) -> PointCloud2:
    """Make a cloud with the fields x y z u v, and the tracks' other fields."""
    return _ray_cloud(tracks["x"], tracks["y"], tracks["u"], tracks["v"], tracks, header)


def array_cloud(points: np.ndarray, header: Header) -> PointCloud2:
    """A cloud with the array's fields, which must include x y z. An empty one keeps its fields."""
    cloud = PointCloud2(header=header, height=1, width=len(points), fields=_fields(points.dtype))
    cloud.point_step = points.itemsize
    cloud.row_step = points.nbytes
    cloud.is_dense = bool(np.isfinite(points["x"]).all())
    cloud.data = byte_array(points)
    return cloud


def _ray_cloud(
    x: np.ndarray, y: np.ndarray, u: np.ndarray, v: np.ndarray, rest: np.ndarray, header: Header
) -> PointCloud2:
    columns = {"x": x.astype(np.float32), "y": y.astype(np.float32), "z": np.ones_like(u)}
    columns |= {"u": u, "v": v}
    columns |= {name: rest[name] for name in rest.dtype.names or () if name not in columns}
    return array_cloud(_gather(columns), header)


def _gather(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    layout = [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
    points = np.empty(len(columns["x"]), layout)
    for name, column in columns.items():
        points[name] = column
    return points


@functools.cache
def _fields(dtype: np.dtype) -> list[PointField]:
    codes = {np.dtype(kind): code for code, kind in _TYPES.items()}
    return [
        PointField(name=name, offset=offset, datatype=codes[kind.base], count=math.prod(kind.shape))
        for name, (kind, offset, *_) in (dtype.fields or {}).items()
    ]
