"""Procedural textures for the courtyard. Sizes and positions are in metres, colours are BGR."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

TEXELS_PER_METRE = 72

_PAINTS = ((60, 70, 200), (170, 120, 30), (70, 180, 235), (110, 150, 50), (130, 70, 110))
_CREAM, _DARK = (215, 232, 240), (45, 42, 40)


class Canvas:
    """A texture being painted."""

    def __init__(self, width: float, height: float, colour: Any, rng: np.random.Generator) -> None:
        self.width, self.height, self.rng = width, height, rng
        self.image = np.empty((*self._texel(height, width), 3), np.uint8)
        self.box(0, 0, width, height, colour)

    @staticmethod
    def _texel(*metres: float) -> tuple[int, ...]:
        return tuple(round(value * TEXELS_PER_METRE) for value in metres)

    def box(self, x: float, y: float, width: float, height: float, colour: Any) -> None:
        """Fill a rectangle."""
        corners = self._texel(x, y), self._texel(x + width, y + height)
        cv2.rectangle(self.image, *corners, tuple(map(float, colour)), cv2.FILLED)

    def disc(self, x: float, y: float, radius: float, colour: Any) -> None:
        """Fill a circle."""
        colour = tuple(map(float, colour))
        cv2.circle(self.image, self._texel(x, y), self._texel(radius)[0], colour, -1, cv2.LINE_AA)

    def write(self, text: str, x: float, y: float, colour: Any) -> None:
        """Write a line centred on a point."""
        font = cv2.FONT_HERSHEY_DUPLEX
        (width, height), _ = cv2.getTextSize(text, font, 1.0, 2)
        column, row = self._texel(x, y)
        origin = column - width // 2, row + height // 2
        cv2.putText(self.image, text, origin, font, 1.0, colour, 2, cv2.LINE_AA)

    def blocks(self, top: float, size: tuple[float, float], colour: Any, variety: float) -> None:
        """Lay courses of uneven bricks or stones from `top` down, the background for joints."""
        for y in np.arange(top, self.height, size[1]):
            x = -self.rng.uniform(0, size[0])
            while x < self.width:
                length = size[0] * self.rng.uniform(0.7, 1.3)
                shade = self.rng.normal(1, variety) * self.rng.normal(1, variety / 5, 3)
                self.box(x, y, length - 0.035, size[1] - 0.035, shade * colour)
                x += length

    def weathered(self, strength: float) -> np.ndarray:
        """The image with stains of several sizes."""
        rows, columns = self.image.shape[:2]
        stains: np.ndarray = np.zeros((2, 2), np.float32)
        for cell in (96, 32, 10, 3):
            shape = rows // cell + 2, columns // cell + 2
            stains = cv2.resize(stains, shape[::-1], interpolation=cv2.INTER_CUBIC)
            stains = stains + self.rng.standard_normal(shape, np.float32)
        return lit(self.image, 1 + strength * stains)


def lit(image: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The image times a map of light, grey or BGR, of any resolution."""
    light = cv2.resize((light * 128).clip(0, 255).astype(np.uint8), image.shape[1::-1])
    light = cv2.cvtColor(light, cv2.COLOR_GRAY2BGR) if light.ndim == 2 else light
    return cv2.multiply(image, light, scale=1 / 128)


def paving(width: float, height: float, rng: np.random.Generator) -> np.ndarray:
    """Flagstones with fallen leaves."""
    canvas = Canvas(width, height, (112, 120, 126), rng)
    canvas.blocks(0, (0.6, 0.4), (158, 172, 182), 0.07)
    for x, y in rng.uniform(0, (width, height), (int(3 * width * height), 2)):
        canvas.disc(x, y, rng.uniform(0.02, 0.05), rng.uniform((30, 80, 130), (60, 150, 200)))
    return canvas.weathered(0.025)


def facade(
    width: float, height: float, colour: Any, sign: str, rng: np.random.Generator
) -> np.ndarray:
    """A house front: a shop below, shuttered windows above."""
    canvas = Canvas(width, height, colour, rng)
    paint = np.array(_PAINTS[rng.integers(len(_PAINTS))])
    if colour[1] < 130:
        canvas.box(0, 0, width, height, (140, 150, 170))
        canvas.blocks(0, (0.36, 0.15), colour, 0.11)
    canvas.box(0, height - 0.75, width, 0.75, (95, 100, 105))
    canvas.blocks(height - 0.75, (0.55, 0.25), (140, 150, 156), 0.12)
    canvas.box(0, 0, width, 0.3, (60, 72, 120))
    for x in np.arange(0.1, width, 0.4):
        canvas.box(x, 0.3, 0.16, 0.16, _CREAM)
    canvas.box(0, height - 3.5, width, 0.12, _CREAM)
    bays = max(2, round(width / 2))
    door = rng.integers(bays)
    for bay in range(bays):
        x = (bay + 0.5) * width / bays
        for y in np.arange(height - 5.4, 0.6, -2.3):
            _window(canvas, x, y, paint)
        if bay == door:
            _door(canvas, x, height, paint)
        else:
            _shop_window(canvas, x, height - 2.45)
    canvas.box(width / 2 - 1.5, height - 3.25, 3, 0.55, 0.6 * paint)
    canvas.write(sign, width / 2, height - 2.98, _CREAM)
    return canvas.weathered(0.02)


def _window(canvas: Canvas, x: float, y: float, paint: np.ndarray) -> None:
    canvas.box(x - 0.75, y, 1.5, 1.35, 0.8 * paint)
    for slat in np.arange(y + 0.08, y + 1.3, 0.12):
        canvas.box(x - 0.71, slat, 1.42, 0.02, 0.5 * paint)
    canvas.box(x - 0.45, y - 0.08, 0.9, 1.5, _CREAM)
    for column, row in np.ndindex(2, 3):
        glass = np.array([120, 92, 66]) * canvas.rng.uniform(0.5, 1.4)
        canvas.box(x - 0.38 + 0.41 * column, y + 0.45 * row, 0.34, 0.38, glass)
    if canvas.rng.random() < 0.6:
        canvas.box(x - 0.5, y + 1.4, 1, 0.2, (50, 80, 140))
        _flowers(canvas, (x - 0.5, y + 1.15), (x + 0.5, y + 1.42), 45)


def _door(canvas: Canvas, x: float, ground: float, paint: np.ndarray) -> None:
    canvas.box(x - 0.65, ground - 2.45, 1.3, 2.45, _CREAM)
    canvas.box(x - 0.53, ground - 2.33, 1.06, 2.33, 0.75 * paint)
    for column, row in np.ndindex(2, 3):
        canvas.box(x - 0.42 + 0.47 * column, ground - 2.2 + 0.72 * row, 0.36, 0.58, 0.5 * paint)
    canvas.disc(x + 0.46, ground - 1.1, 0.05, (90, 210, 245))


def _shop_window(canvas: Canvas, x: float, y: float) -> None:
    rng = canvas.rng
    canvas.box(x - 0.78, y, 1.56, 1.6, _CREAM)
    canvas.box(x - 0.7, y + 0.08, 1.4, 1.44, _DARK)
    for shelf in (y + 0.5, y + 0.98, y + 1.46):
        canvas.box(x - 0.7, shelf, 1.4, 0.04, (90, 130, 170))
        for left in np.arange(x - 0.62, x + 0.55, 0.21):
            tall, colour = rng.uniform(0.12, 0.36), _PAINTS[rng.integers(len(_PAINTS))]
            canvas.box(left, shelf - tall, rng.uniform(0.06, 0.17), tall, np.add(colour, 20))


def _flowers(canvas: Canvas, low: Any, high: Any, count: int) -> None:
    rng = canvas.rng
    for x, y in rng.uniform(low, high, (count, 2)):
        canvas.disc(x, y, rng.uniform(0.03, 0.07), np.array([50, 125, 70]) * rng.uniform(0.5, 1.4))
    for x, y in rng.uniform(low, high, (count // 7, 2)):
        canvas.disc(x, y, 0.03, ((90, 70, 240), _CREAM, (60, 210, 250))[rng.integers(3)])


def hedge(width: float, height: float, rng: np.random.Generator) -> np.ndarray:
    """Leaves and blossoms."""
    canvas = Canvas(width, height, (30, 66, 38), rng)
    _flowers(canvas, (0, 0), (width, height), int(170 * width * height))
    return canvas.image


def crate(width: float, height: float, rng: np.random.Generator) -> np.ndarray:
    """Framed planks with nails and a number."""
    canvas = Canvas(width, height, (40, 62, 90), rng)
    canvas.blocks(0, (3, 0.19), (98, 152, 200), 0.09)
    for x in (0, width - 0.12):
        canvas.box(x, 0, 0.12, height, (70, 116, 164))
        for y in np.arange(0.1, height, 0.19):
            canvas.disc(x + 0.06, y, 0.015, _DARK)
    canvas.write(str(rng.integers(10, 99)), width / 2, height / 2, _DARK)
    return canvas.weathered(0.03)


def posters(width: float, height: float, rng: np.random.Generator) -> np.ndarray:
    """An advertising pillar's face."""
    canvas = Canvas(width, height, (60, 74, 50), rng)
    for y in np.arange(0.2, height - 1, 1.25):
        canvas.box(0.1, y, width - 0.2, 1.12, _CREAM)
        for radius in np.sort(rng.uniform(0.03, 0.24, 14))[::-1]:
            centre = rng.uniform(
                (0.12 + radius, y + radius), (width - 0.12 - radius, y + 0.75 - radius)
            )
            canvas.disc(centre[0], centre[1], radius, _PAINTS[rng.integers(len(_PAINTS))])
        canvas.write(("JAZZ", "FFD", "EXPO", "FILM")[rng.integers(4)], width / 2, y + 0.92, _DARK)
    return canvas.weathered(0.015)
