"""The record that describes a keypoint."""

import numpy as np

KEYPOINT_DTYPE = np.dtype(
    [
        ("x", np.float32),  # pixels; pixel centres are at integers
        ("y", np.float32),
        ("scale", np.float32),  # the paper's sigma_L, in pixels
        ("response", np.float32),
        ("anisotropy", np.float32),  # the paper's C_m
        ("level", np.int32),  # 1..N
    ]
)

#: sigma_L of level 1: the paper's relation for sigma = 2 * 0.6 and mu = 2.
BASE_SCALE = 1.6315

_RAW = np.dtype((np.void, KEYPOINT_DTYPE.itemsize))


def raw(keypoints: np.ndarray) -> np.ndarray:
    """Keypoints as opaque records, which NumPy copies whole instead of field by field."""
    return keypoints.view(_RAW)


def positions(keypoints: np.ndarray) -> np.ndarray:
    """The n x 2 array of x and y."""
    return np.stack([keypoints["x"], keypoints["y"]], axis=1)
