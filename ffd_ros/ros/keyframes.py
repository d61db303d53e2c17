"""A keyframe as standard messages with one stamp, and back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import TransformStamped, Vector3, Vector3Stamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2, TimeReference
from std_msgs.msg import Header

from ffd_ros.cameras.calibration import Calibration, plain_projection
from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.images.depth import decode_depth
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.registration.features import FEATURE_DTYPE, Features
from ffd_ros.ros.clouds import array_cloud, cloud_to_array
from ffd_ros.ros.outputs.messages import (
    byte_array,
    camera_info_message,
    image_message,
    pose_message,
    pose_of,
    segment_message,
    segment_of,
    transform_message,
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
#: Likewise those that a tracker or a bag of 0.3.0 lacks. They are sent first.
LATER_TOPICS: dict[str, Any] = {"/depth": Image, "/mounting": TransformStamped}
#: So many keyframes may wait, on either side.
DEPTH = 100

_FIELDS = FEATURE_DTYPE.names or ()
_CLOUD = np.dtype([*((axis, np.float32) for axis in "xyz"), *FEATURE_DTYPE.descr])


class KeyframeMessages(NamedTuple):
    """A keyframe's messages, in the order of `TOPICS` and `LATER_TOPICS`."""

    odometry: Odometry
    gravity: Vector3Stamped
    start: TimeReference
    info: CameraInfo
    image: CompressedImage
    cloud: PointCloud2
    depth: Image | None = None  # without pixels if the keyframe has no depths
    mounting: TransformStamped | None = None  # without a parent frame if no base is known


class FrameNames(NamedTuple):
    """The frames of a keyframe's messages."""

    odom: str
    camera: str
    base: str = ""


def names_of(messages: KeyframeMessages) -> FrameNames:
    """They have no leading slash."""
    base = messages.mounting.header.frame_id if messages.mounting else ""
    names = messages.odometry.header.frame_id, messages.odometry.child_frame_id, base
    return FrameNames._make(name.lstrip("/") for name in names)


def to_messages(keyframe: Keyframe, header: Header, odom: str, base: str = "") -> KeyframeMessages:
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
    depths, mounting = keyframe.depths, keyframe.mounting
    if mounting is None:
        base, mounting = "", np.eye(4)
    link = Link.of(stamp_nanoseconds(header.stamp), base, header.frame_id, mounting)
    return KeyframeMessages(
        odometry=odometry,
        gravity=Vector3Stamped(header=header, vector=Vector3(x=x, y=y, z=z)),
        start=segment_message(header, keyframe.segment, keyframe.start),
        info=camera_info_message(calibration, header),
        image=image,
        cloud=array_cloud(points, header),
        depth=Image(header=header) if depths is None else image_message(depths, header, "16UC1"),
        mounting=transform_message(link),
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
    on_base = messages.mounting
    mounting = pose_of(on_base.transform) if on_base and on_base.header.frame_id else None
    numbers = pose, covariance, down, 0 if mounting is None else mounting
    if not all(np.isfinite(each).all() for each in numbers):
        raise ValueError("its pose, mounting, covariance or gravity is not finite")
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
        depths=_depths_of(messages.depth),
        mounting=mounting,
    )


def _depths_of(message: Image | None) -> np.ndarray | None:
    if not (message and message.width):
        return None
    depths = decode_depth(message)
    if depths.dtype != np.uint16:
        raise ValueError("its depths are not 16-bit millimetres")
    return depths
