"""Building messages from arrays: bytes, images, calibrations, poses and transforms."""

from __future__ import annotations

import array
import sys

import cv2
import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, TransformStamped
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, TimeReference
from std_msgs.msg import Header

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.poses import pose_from_quaternion, quaternion
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.images.intensity import to_uint8

_JPEG_QUALITY = 90


def byte_array(values: np.ndarray) -> array.array[int]:
    """The bytes as the one type that `data` takes without checking each, which takes seconds."""
    data = array.array("B")
    data.frombytes(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return data


def image_message(pixels: np.ndarray, header: Header, encoding: str = "") -> Image:
    """An unpadded Image. Unless an encoding is given, colour is taken to be BGR(A)."""
    height, width = pixels.shape[:2]
    channels = pixels.size // (height * width)
    bits = 8 * pixels.itemsize
    if not encoding and pixels.dtype.kind == "u" and bits <= 16 and channels != 2:
        encoding = {1: "mono", 3: "bgr", 4: "bgra"}[channels] + str(bits)
    elif not encoding:
        encoding = f"{bits}{pixels.dtype.kind.replace('i', 's').upper()}C{channels}"
    message = Image(header=header, height=height, width=width, encoding=encoding)
    message.is_bigendian = int(sys.byteorder == "big")
    message.step = pixels.nbytes // height
    message.data = byte_array(pixels)
    return message


def compressed_message(pixels: np.ndarray, header: Header) -> CompressedImage:
    """JPEG, or PNG for 16-bit grey, with the format written as image_transport does."""
    if pixels.dtype == np.uint16 and pixels.ndim == 2:
        name = "mono16; png compressed mono16"
        data = cv2.imencode(".png", pixels)[1]
    else:
        pixels = to_uint8(pixels)
        encoding = "mono8" if pixels.ndim == 2 else "bgr8"
        data = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
        name = f"{encoding}; jpeg compressed {encoding}"
    message = CompressedImage(header=header, format=name)
    message.data = byte_array(data)
    return message


def camera_info_message(calibration: Calibration, header: Header) -> CameraInfo:
    """The CameraInfo that holds a calibration."""
    info = CameraInfo(header=header, width=calibration.width, height=calibration.height)
    info.distortion_model = calibration.distortion_model
    for name in "kdrp":
        setattr(info, name, [float(value) for value in getattr(calibration, name)])
    info.binning_x, info.binning_y = calibration.binning
    info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height = calibration.roi
    return info


def pose_message(pose: np.ndarray) -> Pose:
    """Convert a 4x4 matrix to a message."""
    x, y, z = pose[:3, 3].tolist()
    i, j, k, w = quaternion(pose).tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=i, y=j, z=k, w=w))


def pose_of(message: Pose | Transform) -> np.ndarray:
    """Convert a message to a 4x4 matrix."""
    if isinstance(message, Pose):
        p, q = message.position, message.orientation
    else:
        p, q = message.translation, message.rotation
    return pose_from_quaternion(np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w]))


def transform_message(link: Link) -> TransformStamped:
    """Convert a link of the TF tree to a message."""
    message = TransformStamped(child_frame_id=link.child)
    message.header.frame_id = link.parent
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(link.stamp, NANOSECONDS)
    p, q = message.transform.translation, message.transform.rotation
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = link.values
    return message


def segment_message(header: Header, segment: int, start: int) -> TimeReference:
    """Make the message that gives a pose's segment, and the stamp at which that began."""
    message = TimeReference(header=header, source=f"segment {segment}")
    message.time_ref.sec, message.time_ref.nanosec = divmod(start, NANOSECONDS)
    return message


def segment_of(message: TimeReference) -> int:
    """The number in a `segment_message`; 0 if it comes from a tracker that gives none."""
    number = message.source.removeprefix("segment ")
    return int(number) if number.isdecimal() else 0
