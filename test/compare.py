"""Comparing sets of keypoints."""

import cv2
import numpy as np


def nearest(first, second):
    """For each of the first, the distance to the nearest of the second, and its index."""
    x, y = (np.ascontiguousarray(second[name]) for name in "xy")
    index = np.empty(len(first["x"]), int)
    for start in range(0, len(index), 8):  # a whole table of 20,000 squared would take seconds
        across, down = (first[name][start : start + 8, None] for name in "xy")
        index[start : start + 8] = ((across - x) ** 2 + (down - y) ** 2).argmin(axis=1)
    return np.hypot(first["x"] - x[index], first["y"] - y[index]), index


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
