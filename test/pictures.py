"""One picture in every encoding, as the fields of an Image message."""

import array
import re
import struct
from types import SimpleNamespace

import cv2
import numpy as np

COLOUR = [f"{order}{bits}" for order in ("rgb", "bgr", "rgba", "bgra") for bits in (8, 16)]
GENERIC = [
    f"{t}C{n}" for t in ("8U", "8S", "16U", "16S", "32S", "32F", "64F") for n in (1, 2, 3, 4)
]
YUV = ["yuv422", "uyvy", "yuv422_yuy2", "yuyv", "nv12", "nv21", "nv24"]
BAYER = [f"bayer_{p}{bits}" for p in ("rggb", "bggr", "gbrg", "grbg") for bits in (8, 16)]
ENCODINGS = ["mono8", "mono16", *COLOUR, *GENERIC, *YUV, *BAYER]

_TYPES = {
    "8U": lambda v: v.astype("u1"),
    "8S": lambda v: (v - 128).astype("i1"),
    "16U": lambda v: (v * 257).astype("u2"),
    "16S": lambda v: (v * 257 - 32768).astype("i2"),
    "32S": lambda v: (v * 1000).astype("i4"),
    "32F": lambda v: (v / 255).astype("f4"),
    "64F": lambda v: v / 255,
}


def _pixels(bgr, encoding):
    grey, full = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), np.full(bgr.shape[:2], 255)
    planes = {"m": grey, "a": full, "c": full // 2, **dict(zip("bgr", cv2.split(bgr), strict=True))}
    kind = "16U" if encoding.endswith("16") else "8U"
    if encoding in BAYER:
        planes["m"] = grey.copy()
        for (row, column), name in zip(np.ndindex(2, 2), encoding[6:10], strict=True):
            planes["m"][row::2, column::2] = planes[name][row::2, column::2]
        channels = "m"
    elif encoding in GENERIC:
        kind, channels = encoding[:-2], ("m", "ma", "bgr", "bgra")[int(encoding[-1]) - 1]
    elif encoding in COLOUR:
        channels = re.sub(r"\d", "", encoding)
    else:
        channels = {"yuv422": "cm", "uyvy": "cm", "yuv422_yuy2": "mc", "yuyv": "mc"}.get(
            encoding, "m"
        )
    return _TYPES[kind](np.dstack([planes[name] for name in channels]).astype(int))


def image_fields(bgr, encoding, padding=0, big_endian=False):
    pixels = _pixels(bgr, encoding)
    pixels = pixels.astype(pixels.dtype.newbyteorder(">" if big_endian else "<"))
    height, width = pixels.shape[:2]
    rows = np.pad(pixels.reshape(height, -1).view("u1"), ((0, 0), (0, padding)), constant_values=77)
    chroma = {"nv12": rows.size // 2, "nv21": rows.size // 2, "nv24": 2 * rows.size}.get(
        encoding, 0
    )
    return {
        "height": height,
        "width": width,
        "encoding": encoding,
        "is_bigendian": int(big_endian),
        "step": rows.shape[1],
        "data": array.array("B", rows.tobytes() + b"\x80" * chroma),
    }


class CompressedImage(SimpleNamespace):
    pass


def compressed(pixels, suffix, name=""):
    return CompressedImage(format=name, data=cv2.imencode(suffix, pixels)[1].tobytes())


def compressed_depth(depth, farthest=10.0, quantisation=100.0):
    """The fields of a CompressedImage, as compressed_depth_image_transport writes them."""
    encoding, a, b = "16UC1", 0.0, 0.0
    if depth.dtype == np.float32:
        encoding, a = "32FC1", quantisation * (quantisation + 1)
        b = 1 - a / farthest
        depth = np.where(depth < farthest, a / depth + b, 0).astype(np.uint16)
    data = struct.pack("<iff", 0, a, b) + cv2.imencode(".png", depth)[1].tobytes()
    return {"format": f"{encoding}; compressedDepth png", "data": array.array("B", data)}
