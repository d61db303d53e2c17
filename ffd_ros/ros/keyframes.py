"""A keyframe as six standard messages with one stamp, and back."""

from __future__ import annotations

from typing import Any, NamedTuple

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

#: What each topic adds to the name of the cloud's, in the order of `KeyframeMessages`.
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


class KeyframeMessages(NamedTuple):
    """A keyframe's messages, in the order in which they are sent."""

    odometry: Odometry
    gravity: Vector3Stamped
    start: TimeReference
    info: CameraInfo
    image: CompressedImage
    cloud: PointCloud2


def to_messages(keyframe: Keyframe, header: Header, odom: str) -> KeyframeMessages:
    """Pack a keyframe. The header is that of its image."""
    odometry = Odometry(header=Header(stamp=header.stamp, frame_id=odom))
    odometry.child_frame_id = header.frame_id
    odometry.pose.pose = pose_message(keyframe.pose)
    odometry.pose.covariance = keyframe.covariance.ravel()
    x, y, z = keyframe.down.tolist()
    features = keyframe.features
    camera = keyframe.features.camera
    k = tuple(camera.matrix.ravel().tolist())
    calibration = Calibration(
        width=camera.width,
        height=camera.height,
        k=k,
        distortion_model=camera.model,
        d=camera.distortion,
        p=plain_projection(k),
    )
    image = CompressedImage(header=header, format="mono8; jpeg compressed mono8")
    image.data = byte_array(np.frombuffer(keyframe.image, np.uint8))
    points = np.zeros(len(features), _CLOUD)
    points[list(_FIELDS)] = features.table
    points["x"], points["y"], points["z"] = features.landmarks(np.eye(4)).T
    return KeyframeMessages(
        odometry=odometry,
        gravity=Vector3Stamped(header=header, vector=Vector3(x=x, y=y, z=z)),
        start=segment_message(header, keyframe.segment, keyframe.start),
        info=camera_info_message(calibration, header),
        image=image,
        cloud=array_cloud(points, header),
    )


def from_messages(messages: KeyframeMessages) -> Keyframe:
    """Unpack a keyframe. Raises ValueError if the messages are not as `to_messages` makes them."""
    try:
        table = cloud_to_array(messages.cloud)[list(_FIELDS)].astype(FEATURE_DTYPE)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"its cloud is not one with the fields {', '.join(_FIELDS)}") from None
    pose = pose_of(messages.odometry.pose.pose)
    covariance = np.reshape(messages.odometry.pose.covariance, (6, 6))
    gravity = messages.gravity.vector
    down = np.array([gravity.x, gravity.y, gravity.z])
    if not all(np.isfinite(each).all() for each in (pose, covariance, down)):
        raise ValueError("its pose, covariance or gravity is not finite")
    camera = Camera.from_calibration(Calibration.from_message(messages.info))
    return Keyframe(
        stamp=stamp_nanoseconds(messages.cloud.header.stamp),
        features=Features.usable(camera, table),
        pose=pose,
        covariance=covariance,
        down=down / (np.linalg.norm(down) or 1),
        image=bytes(messages.image.data),
        start=stamp_nanoseconds(messages.start.time_ref),
        segment=segment_of(messages.start),
    )
