"""Renders textured rectangles with a depth buffer and mipmaps."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import cv2
import numpy as np
from numba import int64, types, uintp

from ffd_ros.cameras.camera import Camera
from ffd_ros.kernels.jit import inline, kernel

_MIP_LEVELS = 6
_CHANNELS = 0xFF_00FF_00FF
_SKY_TOP, _SKY_HORIZON = np.array([214, 150, 84]), np.array([250, 236, 220])


@dataclass(frozen=True)
class Panel:
    """A rectangle, seen from the side where `across` points right and `down` points down."""

    corner: np.ndarray  # top left, in the world
    across: np.ndarray
    down: np.ndarray
    texture: np.ndarray  # 8-bit BGR, light included


class Renderer:
    """Views of some panels under a clear sky."""

    def __init__(self, panels: list[Panel]) -> None:
        self._panels = panels
        levels = [level for panel in panels for level in _mipmap(panel.texture)]
        starts = np.cumsum([0] + [level.size for level in levels[:-1]])
        self._texels = np.concatenate([level.ravel() for level in levels]).view(np.uint32)
        table = [
            (start // 4, *level.shape[1::-1]) for start, level in zip(starts, levels, strict=True)
        ]
        self._levels = np.array(table, np.int64).reshape(len(panels), _MIP_LEVELS, 3)

    def render(self, pose: np.ndarray, pinhole: Camera) -> tuple[np.ndarray, np.ndarray]:
        """From a camera-to-world pose: the BGR image, and 1 / depth, which is 0 for the sky."""
        image = _sky(pinhole.width, pinhole.height).copy()
        pixels, nearness = image.view(np.uint32)[..., 0], np.zeros(image.shape[:2], np.float32)
        to_pixels = pinhole.matrix @ pose[:3, :3].T
        # Panels are listed roughly back to front; drawing the near ones first saves shading.
        for panel, levels in zip(self._panels[::-1], self._levels[::-1], strict=True):
            edges = np.stack([panel.across, panel.down, panel.corner - pose[:3, 3]], axis=1)
            if np.linalg.det(edges) > 1e-6:  # it faces the camera
                _draw(np.linalg.inv(to_pixels @ edges), self._texels, levels, nearness, pixels)
        # A lens's blur, which also softens the steps in silhouettes.
        return cv2.GaussianBlur(cv2.cvtColor(image, cv2.COLOR_BGRA2BGR), (3, 3), 0.55), nearness


@functools.lru_cache(maxsize=4)
def _sky(width: int, height: int) -> np.ndarray:
    blend = np.linspace(0, 1.6, height).clip(max=1)[:, None, None]
    sky = (_SKY_TOP + blend * (_SKY_HORIZON - _SKY_TOP)).astype(np.uint8).repeat(width, axis=1)
    return cv2.cvtColor(sky, cv2.COLOR_BGR2BGRA)


def _mipmap(texture: np.ndarray) -> list[np.ndarray]:
    levels = [cv2.cvtColor(texture, cv2.COLOR_BGR2BGRA)]
    while len(levels) < _MIP_LEVELS:
        height, width = levels[-1].shape[:2]
        size = max(width // 2, 2), max(height // 2, 2)
        levels.append(cv2.resize(levels[-1], size, interpolation=cv2.INTER_AREA))
    return levels


@inline
def _spread(texel: int) -> int:
    """Blue, red and green 16 bits apart, so that one product scales all three."""
    return (int64(texel) | int64(texel) << 24) & _CHANNELS


@inline
def _mix(a: int, b: int, share: int) -> int:
    """Blend two spread texels; `share` of 256 goes to b."""
    return (a * 256 + (b - a) * share + 0x80_0080_0080) >> 8 & _CHANNELS


@inline
def _sample(texels: np.ndarray, level: np.ndarray, s: int, t: int) -> int:
    """The bilinear, spread texel at (s, t), which run to 65536."""
    start, width, height = level[0], level[1], level[2]
    x = min(max((s * width >> 8) - 128, 0), (width - 1) * 256 - 1)
    y = min(max((t * height >> 8) - 128, 0), (height - 1) * 256 - 1)
    at, one = uintp(start + (y >> 8) * width + (x >> 8)), uintp(1)
    below = at + uintp(width)
    upper = _mix(_spread(texels[at]), _spread(texels[at + one]), x & 255)
    lower = _mix(_spread(texels[below]), _spread(texels[below + one]), x & 255)
    return _mix(upper, lower, y & 255)


@inline
def _clip(span: tuple[float, float], slope: float, offset: float) -> tuple[float, float]:
    """The part of a span of x where slope * x + offset >= 0."""
    if slope > 0:
        return max(span[0], -offset / slope), span[1]
    if slope < 0:
        return span[0], min(span[1], -offset / slope)
    return span if offset >= 0 else (1.0, 0.0)


@kernel(
    types.float64[:, ::1],
    types.uint32[::1],
    types.int64[:, ::1],
    types.float32[:, ::1],
    types.uint32[:, ::1],
)
def _draw(
    h: np.ndarray,
    texels: np.ndarray,
    levels: np.ndarray,
    nearness: np.ndarray,
    pixels: np.ndarray,
) -> None:
    """Draw a panel. `h` takes a pixel to (s, t, 1) over its depth."""
    width, height = levels[0, 1], levels[0, 2]
    sx, tx, nx = h[0, 0], h[1, 0], h[2, 0]
    sy, ty, ny = h[0, 1], h[1, 1], h[2, 1]
    for y in range(pixels.shape[0]):
        s0, t0, n0 = sy * y + h[0, 2], ty * y + h[1, 2], ny * y + h[2, 2]
        span = _clip(_clip((0.0, pixels.shape[1] - 1.0), sx, s0), nx - sx, n0 - s0)
        span = _clip(_clip(span, tx, t0), nx - tx, n0 - t0)
        if span[0] > span[1]:
            continue
        row, row_nearness = pixels[y], nearness[y]
        first, detail = math.ceil(span[0]), 0
        for x in range(first, int(span[1]) + 1):
            near = nx * x + n0
            depth = 1 / near
            s, t = (sx * x + s0) * depth, (tx * x + t0) * depth
            if x == first or x % 8 == 0:
                # The longer side of the pixel's footprint, in texels, chooses between two mipmaps.
                across = ((sx - s * nx) * width) ** 2 + ((tx - t * nx) * height) ** 2
                down = ((sy - s * ny) * width) ** 2 + ((ty - t * ny) * height) ** 2
                footprint = max(0.5 * depth * depth * max(across, down), 1.0)
                detail = min(int(128 * np.log2(footprint)), 256 * (_MIP_LEVELS - 1) - 1)
            if near > row_nearness[x]:
                row_nearness[x] = near
                at = int(s * 65536), int(t * 65536)
                colour = _sample(texels, levels[detail >> 8], *at)
                if detail:
                    coarse = _sample(texels, levels[(detail >> 8) + 1], *at)
                    colour = _mix(colour, coarse, detail & 255)
                row[x] = (colour | colour >> 24) & 0xFFFFFF
