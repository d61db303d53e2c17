"""What a differential drive's wheels sum up along a path."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ffd_ros.cameras.poses import logarithm


def simulate_wheels(
    stamps: np.ndarray,
    poses: Sequence[np.ndarray],
    scale: float = 1.0,
    turning: float = 1.0,
    noise: float = 0.004,
    seed: int = 0,
) -> np.ndarray:
    """Rows of a stamp, x, y and the heading, for the base's true poses at these stamps.

    The wheels feel only the motion along the base's x and about its z, by `scale` and `turning`
    times its true size. `noise` is the deviation that a metre or a radian of that adds.
    """
    steps = np.array([logarithm(*pair)[[0, 5]] for pair in itertools.pairwise(poses)])
    errors = np.random.default_rng(seed).normal(size=steps.shape) * noise * np.abs(steps) ** 0.5
    forward, turns = (steps * (scale, turning) + errors).T
    headings = np.cumsum(turns)
    ways = forward * np.exp(1j * (headings - turns / 2))
    places = np.cumsum(ways)
    wrapped = np.angle(np.exp(1j * headings))
    rows = np.column_stack([places.real, places.imag, wrapped])
    return np.column_stack([stamps, np.vstack([np.zeros(3), rows])])
