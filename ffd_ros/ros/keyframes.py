"""A keyframe as six standard messages with one stamp, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3, Vector3Stamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, CompressedImage, PointCloud2, TimeReference
from std_msgs.msg import Header

from ffd_ros.cameras.calibration import Calibration, plain_projection
from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.registration.features import FEATURE_DTYPE, Features
from ffd_ros.ros.clouds import array_cloud, cloud_to_array
from ffd_ros.ros.outputs.messages import (
    byte_array,
    camera_info_message,
    pose_message,
    pose_of,
    segment_message,
    segment_of,
)

#: What each topic adds to the name of the cloud's, which is sent last.
TOPICS: dict[str, Any] = {
    "/odometry": Odometry,
    "/gravity": Vector3Stamped,
    "/start": TimeReference,
    "/camera_info": CameraInfo,
    "/image/compressed": CompressedImage,
    "": PointCloud2,
}
#: So many keyframes may wait, on either side.
DEPTH = 100

_FIELDS = FEATURE_DTYPE.names or ()
_CLOUD = np.dtype([*((axis, np.float32) for axis in "xyz"), *FEATURE_DTYPE.descr])


def to_messages(keyframe: Keyframe, header: Header, odom: str) -> list[Any]:
    """In the order of TOPICS. The header is the image's."""
    odometry = Odometry(header=Header(stamp=header.stamp, frame_id=odom))
    odometry.child_frame_id, odometry.pose.pose = header.frame_id, pose_message(keyframe.pose)
    odometry.pose.covariance = keyframe.covariance.ravel()
    start = segment_message(header, keyframe.segment, keyframe.start)
    x, y, z = keyframe.down.tolist()
    features, camera = keyframe.features, keyframe.features.camera
    k = tuple(camera.matrix.ravel().tolist())
    lens = camera.width, camera.height, k, camera.model, camera.distortion
    image = CompressedImage(header=header, format="mono8; jpeg compressed mono8")
    image.data = byte_array(np.frombuffer(keyframe.image, np.uint8))
    points = np.zeros(len(features), _CLOUD)
    points[list(_FIELDS)] = features.table
    points["x"], points["y"], points["z"] = features.landmarks(np.eye(4)).T
    return [
        odometry,
        Vector3Stamped(header=header, vector=Vector3(x=x, y=y, z=z)),
        start,
        camera_info_message(Calibration(*lens, p=plain_projection(k)), header),
        image,
        array_cloud(points, header),
    ]


def from_messages(messages: list[Any]) -> Keyframe:
    """ValueError if they are not as `to_messages` makes them."""
    odometry, gravity, start, info, image, cloud = messages
    try:
        table = cloud_to_array(cloud)[list(_FIELDS)].astype(FEATURE_DTYPE)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"its cloud is not one with the fields {', '.join(_FIELDS)}") from None
    pose, covariance = pose_of(odometry.pose.pose), np.reshape(odometry.pose.covariance, (6, 6))
    down = np.array([gravity.vector.x, gravity.vector.y, gravity.vector.z])
    if not all(np.isfinite(each).all() for each in (pose, covariance, down)):
        raise ValueError("its pose, covariance or gravity is not finite")
    features = Features.usable(Camera.from_calibration(Calibration.from_message(info)), table)
    stamp, down = stamp_nanoseconds(cloud.header.stamp), down / (np.linalg.norm(down) or 1)
    return Keyframe(
        stamp=stamp,
        features=features,
        pose=pose,
        covariance=covariance,
        down=down,
        image=bytes(image.data),
        start=stamp_nanoseconds(start.time_ref),
        segment=segment_of(start),
    )
