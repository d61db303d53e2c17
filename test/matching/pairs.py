"""Pairs of images whose true correspondence is known."""

import cv2
import numpy as np

from ..compare import texture

PICTURE = texture(3, 300, 400)


def warp_about_the_middle(degrees=0.0, zoom=1.0, shear=0.0, shift=(0, 0)):
    linear = cv2.getRotationMatrix2D((0, 0), degrees, zoom)[:, :2] @ [[1, shear], [0, 1]]
    middle = np.array([199.5, 149.5])
    return np.column_stack([linear, middle - linear @ middle + shift])


def warped(image, warp):
    """As a camera would see it: averaged over each pixel."""
    fine = np.column_stack([4 * warp[:, :2], 4 * warp[:, 2] + 1.5])
    height, width = image.shape
    large = cv2.warpAffine(image, fine, (4 * width, 4 * height), flags=cv2.INTER_CUBIC)
    return cv2.resize(large, (width, height), interpolation=cv2.INTER_AREA)


def errors(matches, warp):
    expected = matches["first"] @ warp[:, :2].T + warp[:, 2]
    return np.linalg.norm(matches["second"] - expected, axis=1)
