"""The pixels of Image and CompressedImage messages, from rclpy or from a bag.

Messages are told apart by their classes' names, so nothing here needs ROS.
"""

from __future__ import annotations

import re
from typing import Any

import cv2
import numpy as np

from ffd_ros.images.checks import MAX_PIXELS, check_size
from ffd_ros.images.compressed import decode_compressed
from ffd_ros.images.packed import is_packed, unpack

# ROS names a mosaic by its first row; OpenCV by the second row's second and third pixels.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
_LUMA_OFFSET = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}
_PLANAR = {"nv12": cv2.COLOR_YUV2BGR_NV12, "nv21": cv2.COLOR_YUV2BGR_NV21, "nv24": None}
_NAMED = re.compile(r"(mono|rgba?|bgra?|bayer_(?:rggb|bggr|gbrg|grbg))(8|16)")
_GENERIC = re.compile(r"(8U|8S|16U|16S|32S|32F|64F)C([1-4]?)")
_DEPTH_HEADER_BYTES = 12


def is_compressed(message: Any) -> bool:
    """Whether a message is a CompressedImage rather than an Image."""
    # rclpy's class is CompressedImage, and rosbags' is sensor_msgs__msg__CompressedImage.
    return type(message).__name__.endswith("CompressedImage")


def encoding_of(message: Any) -> str:
    """An Image's encoding, or a CompressedImage's format."""
    return message.format if is_compressed(message) else message.encoding


def opened(message: Any, max_pixels: float = MAX_PIXELS) -> Any:
    """The Image inside a message of the zstd transport, or else the message itself."""
    return unpack(message, max_pixels) if is_packed(message) else message


def decode(message: Any, max_pixels: float = MAX_PIXELS) -> np.ndarray:
    """Grey or BGR(A) pixels for the detector; ValueError says why a message is no picture.

    The result is a view of the message, unless it is compressed, a mosaic or byte-swapped.
    YUV gives its luma.
    """
    message = opened(message, max_pixels)
    if is_compressed(message):
        return _decode_compressed_message(message, max_pixels)
    pixels, encoding = _view(message, max_pixels), message.encoding
    if encoding.startswith("bayer_"):
        return _demosaic(pixels[..., 0], encoding)
    if encoding.startswith("rgb"):
        return pixels[..., 2::-1]
    return pixels if pixels.shape[2] > 2 else pixels[..., _LUMA_OFFSET.get(encoding, 0)]


def decode_colour(message: Any) -> np.ndarray:
    """Like `decode`, but YUV gives BGR if its chroma is all there."""
    message = opened(message)
    pixels, encoding = decode(message), "" if is_compressed(message) else message.encoding
    height, width = pixels.shape[:2]
    if encoding in _LUMA_OFFSET and width % 2 == 0:
        code = cv2.COLOR_YUV2BGR_UYVY if _LUMA_OFFSET[encoding] else cv2.COLOR_YUV2BGR_YUY2
        return cv2.cvtColor(np.ascontiguousarray(_view(message, MAX_PIXELS)), code)
    planar, rows = _PLANAR.get(encoding), height * 3 // 2
    if planar and width % 2 == height % 2 == 0 and len(message.data) >= rows * message.step:
        planes = np.frombuffer(message.data, np.uint8, rows * message.step).reshape(rows, -1)
        return cv2.cvtColor(np.ascontiguousarray(planes[:, :width]), planar)
    return pixels


def _layout(encoding: str) -> tuple[str, int]:
    """The NumPy type and the number of channels of an encoding's first plane."""
    if named := _NAMED.fullmatch(encoding):
        channels = len(named[1]) if named[1].startswith(("rgb", "bgr")) else 1
        return f"u{int(named[2]) // 8}", channels
    if generic := _GENERIC.fullmatch(encoding):
        kind = {"U": "u", "S": "i", "F": "f"}[generic[1][-1]]
        return f"{kind}{int(generic[1][:-1]) // 8}", int(generic[2] or 1)
    if encoding in _LUMA_OFFSET or encoding in _PLANAR:
        return "u1", 2 if encoding in _LUMA_OFFSET else 1
    raise ValueError(f"encoding {encoding[:40]!r} is none that sensor_msgs defines for a picture")


def _view(message: Any, max_pixels: float) -> np.ndarray:
    """Height x width x channels, in this machine's byte order."""
    width, height, step, encoding = message.width, message.height, message.step, message.encoding
    check_size(width, height, max_pixels)
    kind, channels = _layout(encoding)
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    size, what = len(message.data), f"{width}x{height} {encoding} image"
    if not width or not height:
        raise ValueError(f"{what} has no pixels")
    if step < width * channels * dtype.itemsize:
        raise ValueError(f"{what} needs a step of {width * channels * dtype.itemsize}, not {step}")
    if encoding in _PLANAR and size == height * step and step in (width * 3 // 2, width * 3):
        step = width  # the driver has counted the chroma planes into the step
    # Anything else with bytes to spare has a wrong header, and would be read as stripes.
    if size < height * step or (size >= (height + 1) * step and encoding not in _PLANAR):
        raise ValueError(f"{what} with step {step} needs {height * step} bytes of data, not {size}")
    strides = step, channels * dtype.itemsize, dtype.itemsize
    pixels = np.ndarray((height, width, channels), dtype, message.data, strides=strides)
    return pixels if dtype.isnative else pixels.astype(dtype.newbyteorder("="))


def _demosaic(mosaic: np.ndarray, encoding: str) -> np.ndarray:
    if min(mosaic.shape) < 3:
        return mosaic
    return cv2.cvtColor(np.ascontiguousarray(mosaic), _BAYER[encoding[6:10]])


def _decode_compressed_message(message: Any, max_pixels: float) -> np.ndarray:
    """image_transport's format is "ORIGINAL; CODEC compressed STORED", in encodings' names.

    Without STORED, the codec was given the original's pixels as they were.
    """
    original, _, transport = (part.strip() for part in message.format.partition(";"))
    data = memoryview(message.data)
    if "compressedDepth" in message.format:
        if message.format.split()[-1].lower() == "rvl":
            raise ValueError(
                "compressedDepth in RVL is not supported: set the publisher's format to png"
            )
        if bytes(data[:4]) != b"\x89PNG":
            data = data[_DEPTH_HEADER_BYTES:]
    pixels = decode_compressed(data, max_pixels)
    stored = transport.partition("compressed")[2].strip() or original
    # A compressed mosaic looks like any grey image; only the format can tell.
    if pixels.ndim == 2 and stored.startswith("bayer_") and _NAMED.fullmatch(stored):
        return _demosaic(pixels, stored)
    # Colour is put in OpenCV's order for JPEG and PNG, but not for TIFF.
    if pixels.ndim == 3 and stored.startswith("rgb") and transport.startswith("tiff"):
        return pixels[..., 2::-1]
    return pixels
