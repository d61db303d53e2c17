"""The colour picture under an overlay: from cv_bridge where that works, else decoded here."""

from __future__ import annotations

import functools
import importlib.util
import subprocess
import sys
from typing import Any

import numpy as np

from ffd_ros.images.encodings import decode_colour, is_compressed
from ffd_ros.images.intensity import Range, to_bgr
from ffd_ros.ros.inputs.subscription import ImageMessage

# Built against NumPy 1 and run on NumPy 2, cv_bridge may import and then crash the process at its
# first conversion. So it has to prove itself in another process first.
_PROBE = (
    "from cv_bridge import CvBridge; from sensor_msgs.msg import Image;"
    "m = Image(height=1, width=1, step=3, encoding='rgb8', data=[1, 2, 3]);"
    "assert CvBridge().imgmsg_to_cv2(m, 'bgr8').tolist() == [[[3, 2, 1]]]"
)


@functools.cache
def working_bridge() -> Any:
    """A CvBridge, or None if it is missing or broken."""
    try:
        if importlib.util.find_spec("cv_bridge") is None:
            return None
        subprocess.run([sys.executable, "-c", _PROBE], check=True, capture_output=True, timeout=20)
        return importlib.import_module("cv_bridge").CvBridge()
    except Exception:
        return None


def colour_picture(
    message: ImageMessage, pixels: np.ndarray, value_range: Range | None
) -> np.ndarray:
    """A new 8-bit BGR picture of a message, whose `decode`d pixels are given."""
    if is_compressed(message):
        return to_bgr(pixels, value_range)
    # cv_bridge would scale deep images by their type's range, and misreads some padded rows.
    plain = pixels.dtype == np.uint8 and not value_range and message.step % message.width == 0
    if plain and (bridge := working_bridge()):
        try:
            picture = bridge.imgmsg_to_cv2(message, "bgr8")
            if picture.shape == (*pixels.shape[:2], 3):
                return picture.copy()
        except Exception:  # it refuses many encodings, with errors of several types
            pass
    return to_bgr(decode_colour(message), value_range)
