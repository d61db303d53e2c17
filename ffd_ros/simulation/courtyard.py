"""The courtyard's layout and light. Metres, z up, origin at the middle of the ground."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator

import cv2
import numpy as np

from ffd_ros.simulation import textures
from ffd_ros.simulation.renderer import Panel

_HALF_LENGTH, _HALF_WIDTH = 12.0, 9.5
_TO_SUN = np.array([0.35, -0.45, 0.82])
_SUNLIGHT, _SKYLIGHT = np.array([0.32, 0.42, 0.5]), np.array([0.84, 0.78, 0.74])
_LIGHT_TEXELS_PER_METRE = 12
_UP = np.array([0.0, 0.0, 1.0])

_WALLS = ((130, 200, 232), (78, 98, 172), (200, 214, 220), (150, 165, 226), (196, 190, 150))
_SIGNS = ("BAKERY", "BOOKS", "CAFE", "ROBOTS", "OPTICS", "MAPS", "TOOLS", "FLOWERS", "RADIO")

Painter = Callable[[float, float, np.random.Generator], np.ndarray]

# Painter, x, y, z of the base, length, width, height, turn.
_BOXES: tuple[tuple[Painter, float, float, float, float, float, float, float], ...] = (
    (textures.posters, 0, 0, 0, 1.3, 1.3, 3.0, 0.5),
    (textures.hedge, 2.8, 0.2, 0, 2.0, 1.1, 0.8, 0.1),
    (textures.hedge, -2.8, -0.2, 0, 2.0, 1.1, 0.8, 0.1),
    (textures.crate, 9.6, 5.8, 0, 1.3, 1.3, 1.1, 0.3),
    (textures.crate, 9.6, 5.8, 1.1, 0.9, 0.9, 0.9, 0.8),
    (textures.crate, 8.0, 6.9, 0, 1.0, 1.0, 0.9, -0.2),
    (textures.crate, -9.4, -5.6, 0, 1.4, 1.2, 1.1, -0.4),
    (textures.crate, -9.4, -5.6, 1.1, 0.9, 0.9, 0.9, 0.1),
    (textures.crate, 1.5, -7.8, 0, 1.1, 1.1, 1.0, 0.6),
    (textures.posters, -8.5, 6.0, 0, 1.3, 1.3, 3.0, 0.2),
    (textures.posters, 8.8, -6.0, 0, 1.3, 1.3, 3.0, 0.9),
    (textures.hedge, 1.0, 7.9, 0, 3.2, 0.9, 1.0, 0.0),
    (textures.hedge, -4.5, -8.0, 0, 3.0, 0.9, 1.0, 0.0),
)
# Hedges round the middle, and crates within them, of which two are only 15 cm high.
_FENCE: tuple[tuple[Painter, float, float, float, float, float, float, float], ...] = (
    (textures.hedge, 0, 3.9, 0, 14.0, 0.5, 0.9, 0.0),
    (textures.hedge, 0, -3.9, 0, 14.0, 0.5, 0.9, 0.0),
    (textures.hedge, 6.8, 0, 0, 0.5, 7.3, 0.9, 0.0),
    (textures.hedge, -6.8, 0, 0, 0.5, 7.3, 0.9, 0.0),
    (textures.crate, 5.5, -2.7, 0, 0.8, 0.8, 0.7, 0.4),
    (textures.crate, -5.4, 2.7, 0, 0.9, 0.7, 0.6, -0.3),
    (textures.crate, 3.0, 2.9, 0, 0.6, 0.5, 0.15, 0.2),
    (textures.crate, 2.6, -2.9, 0, 0.6, 0.5, 0.15, -0.2),
)


def build_courtyard(seed: int = 7, fenced: bool = False) -> list[Panel]:
    """The ground, the houses and the things between, lit by the sun. The seed paints them."""
    rng = np.random.default_rng(seed)
    length, width = 2 * _HALF_LENGTH, 2 * _HALF_WIDTH
    corner = np.array([-_HALF_LENGTH, _HALF_WIDTH, 0])
    stones = textures.paving(length, width, rng)
    ground = Panel(corner, np.array([length, 0, 0]), np.array([0, -width, 0]), stones)
    boxes = _BOXES + _FENCE * fenced
    standing = [*_houses(rng), *(panel for box in boxes for panel in _box(rng, *box))]
    return [_shadowed(ground, standing), *map(_sunlit, standing)]


def _houses(rng: np.random.Generator) -> Iterator[Panel]:
    clockwise = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])
    walls, signs = itertools.cycle(_WALLS), itertools.cycle(_SIGNS)
    for start, end in itertools.pairwise(clockwise * [_HALF_LENGTH, _HALF_WIDTH, 0]):
        count = round(float(np.linalg.norm(end - start)) / 6)
        across = (end - start) / count
        for index in range(count):
            height = rng.choice([6.3, 6.8, 8.6])
            front = textures.facade(np.hypot(*across[:2]), height, next(walls), next(signs), rng)
            yield Panel(start + index * across + height * _UP, across, -height * _UP, front)


def _box(rng: np.random.Generator, paint: Painter, *placement: float) -> Iterator[Panel]:
    x, y, z, length, width, height, turn = placement
    along = length * np.array([np.cos(turn), np.sin(turn), 0])
    beside = width * np.array([-np.sin(turn), np.cos(turn), 0])
    corner = np.array([x, y, z + height]) - (along + beside) / 2
    yield Panel(corner + beside, along, -beside, paint(length, width, rng))
    for across in (along, beside, -along, -beside):
        yield Panel(corner, across, -height * _UP, paint(np.hypot(*across[:2]), height, rng))
        corner = corner + across


def _sunlit(panel: Panel) -> Panel:
    normal = np.cross(panel.down, panel.across)
    sun = max(float(normal @ _TO_SUN / np.linalg.norm(normal)), 0) ** 0.5
    towards_ground = np.linspace(1.05, 0.9, 4)[:, None, None]
    light = towards_ground * (_SKYLIGHT + sun * _SUNLIGHT)
    return dataclasses.replace(panel, texture=textures.lit(panel.texture, light))


def _shadowed(ground: Panel, standing: list[Panel]) -> Panel:
    """The ground with the sun's shadows, and darker where things stand on it."""
    size = np.array([2 * _HALF_WIDTH, 2 * _HALF_LENGTH]) * _LIGHT_TEXELS_PER_METRE
    sun, sky = np.ones((2, *size.astype(int)), np.float32)
    for panel in standing:
        outline = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ [panel.across, panel.down]
        points = panel.corner + outline
        for light, direction in ((sun, _TO_SUN), (sky, _UP)):
            flat = points - points[:, 2:] * direction / direction[2] - ground.corner
            texels = flat[:, :2] * [1, -1] * _LIGHT_TEXELS_PER_METRE
            cv2.fillConvexPoly(light, np.rint(texels * 16).astype(np.int32), (0,), shift=4)
    sun, sky = cv2.GaussianBlur(sun, (0, 0), 1.2), cv2.GaussianBlur(sky, (0, 0), 4)
    light = (0.4 + 0.5 * sky[..., None]) * _SKYLIGHT + sun[..., None] * _SUNLIGHT
    return dataclasses.replace(ground, texture=textures.lit(ground.texture, light))
