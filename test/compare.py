"""Comparing sets of keypoints."""

import cv2
import numpy as np


def nearest(first, second):
    """For each of the first, the distance to the nearest of the second, and its index."""
    distances = np.hypot(first["x"][:, None] - second["x"], first["y"][:, None] - second["y"])
    return distances.min(axis=1), distances.argmin(axis=1)


def agreement(first, second, pixels=0.02):
    """The smaller of the two sets' shares that have a partner in the other."""
    return min((nearest(a, b)[0] <= pixels).mean() for a, b in ((first, second), (second, first)))


def assert_same_fields(found, expected):
    """Angles and descriptors may differ in their last bit: OpenCV's depend on alignment."""
    assert found.dtype == expected.dtype
    for name in expected.dtype.names:
        np.testing.assert_allclose(
            found[name], expected[name], atol=0.02 * (name == "descriptor"), rtol=1e-4
        )


def moved(keypoints, x, y):
    result = keypoints.copy()
    result["x"], result["y"] = x, y
    return result


def texture(seed, height=150, width=200):
    """A random 8-bit image with structure at several scales."""
    rng = np.random.default_rng(seed)
    layers = (
        s * cv2.GaussianBlur(rng.normal(size=(height, width)), (0, 0), s) for s in (1, 2, 4, 8)
    )
    return np.clip(128 + 70 * sum(layers), 0, 255).astype(np.uint8)
