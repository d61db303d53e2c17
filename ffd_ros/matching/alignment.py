"""Aligning a patch of one image with another image, under an affine map and a change of light.

The other image is sampled under the present warp, and regressed on the template's terms. The
coefficients of the shift and of the affine map, over the gain, are a step of the warp. As for the
tracker's reference patches it is composed inversely, so the equations are inverted only once. The
ZNCC is the root of the share of the patch's variance, beyond its light, that the terms explain.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ffd_ros.kernels.jit import inline, step
from ffd_ros.kernels.sampling import fold, interpolate, pixel_offsets
from ffd_ros.kernels.simd import lane, load, maximum, minimum, multiply_add, splat, store
from ffd_ros.kernels.vectors import LANES, Vector
from ffd_ros.matching import templates
from ffd_ros.matching.templates import (
    AFFINE,
    ALL_TERMS,
    INVERSE,
    PATCH,
    PLAIN_U,
    PLAIN_V,
    SHIFT_U,
    SHIFT_V,
    SLOT,
    TEMPLATE,
    Image,
    Template,
)

#: A patch is first searched for by shifts on the next level, and then fitted.
SEARCH = Template.blank(side=8, deviation=3.5, terms=AFFINE)
FIT = Template.blank(side=13, deviation=5.0, terms=ALL_TERMS)
#: A keypoint's patch is cut from the level whose pixels are nearest to its scale over this.
SCALE_A_PIXEL = 3.0
ITERATIONS = 5

# A step's length is in the patch's pixels, three pixels from its middle. A short one is the last.
_SEARCH_TOLERANCE, _FIT_TOLERANCE, _LONGEST_STEP = 0.6, 0.35, 2.0
_HOPELESS = 0.7  # the ZNCC at which a patch is given up, after its first step
_MOST_STRETCH = 7.0  # of a map: the sum of its squared entries over its determinant
_MOST_ZOOM = 8.0
_MOST_SHIFT = 2.5  # in pixels of the level on which the alignment begins
_MARGIN = 6.0  # in the patch's pixels, that its middle keeps from the image's edge
_INDEPENDENT_PIXELS = 20  # the errors of a patch's smoothed pixels tell as much as so many


@inline
def _zoom(match: Any) -> float:
    affine = match.affine
    return math.sqrt(affine[0, 0] * affine[1, 1] - affine[0, 1] * affine[1, 0])


@inline
def _nearest_level(size: float, image: Image) -> int:
    """The level whose pixels are nearest to this size."""
    level = 0
    while size > math.sqrt(2) * (1 << level) and level + 1 < len(image[1]):
        level += 1
    return level


@inline
def _sample_patch(template: Template, image: Image, match: Any, size: int) -> None:
    """Write the term PATCH: the image about `match.second`, in steps of `size` under its map.

    Beyond the image, its edge continues.
    """
    number = _nearest_level(size * _zoom(match), image)
    pixels, level, memory, scale = image[0], image[1][number], template.memory, 1 / (1 << number)
    x, y, zero = splat(match.second[0] * scale), splat(match.second[1] * scale), splat(0)
    right, bottom, stride = splat(level.width - 1), splat(level.height - 1), size * scale
    x_by_u, x_by_v = splat(match.affine[0, 0] * stride), splat(match.affine[0, 1] * stride)
    y_by_u, y_by_v = splat(match.affine[1, 0] * stride), splat(match.affine[1, 1] * stride)
    column, row = minimum(maximum(x, zero), right), minimum(maximum(y, zero), bottom)
    middle = splat(pixels[level.origin + int(lane(row, 0)) * level.pitch + int(lane(column, 0))])
    layout = level.origin, level.pitch
    for is_listed in (False, True):  # the patch first holds where its pixels are
        for at in range(0, template.side * template.side, LANES):
            u, v, out = load(memory, PLAIN_U + at), load(memory, PLAIN_V + at), PATCH * SLOT + at
            column = multiply_add(u, x_by_u, multiply_add(v, x_by_v, x))
            row = multiply_add(u, y_by_u, multiply_add(v, y_by_v, y))
            column, row = minimum(maximum(column, zero), right), minimum(maximum(row, zero), bottom)
            if is_listed:
                values = interpolate(pixels, layout, (column, row), memory, out)
                store(memory, out, (values - middle) * load(memory, at))
            else:
                store(memory, out, pixel_offsets(level.pitch, column, row))


@inline
def _move(match: Any, x: float, y: float) -> None:
    """Move the second position by what its map makes of an offset in the first image."""
    affine = match.affine
    match.second[0] += affine[0, 0] * x + affine[0, 1] * y
    match.second[1] += affine[1, 0] * x + affine[1, 1] * y


@inline
def _compose_inversely(match: Any, change: Vector, size: int) -> None:
    """Follow the match's warp by the inverse of a step, whose lanes are those of the terms."""
    a, b = 1 + lane(change, AFFINE), lane(change, AFFINE + 1)
    c, d = lane(change, AFFINE + 2), 1 + lane(change, AFFINE + 3)
    affine, over = match.affine, 1 / (a * d - b * c)
    for row in range(2):
        x, y = affine[row, 0], affine[row, 1]
        affine[row, 0], affine[row, 1] = (x * d - y * c) * over, (y * a - x * b) * over
    _move(match, -size * lane(change, SHIFT_U), -size * lane(change, SHIFT_V))


@inline
def _regress(template: Template) -> tuple[Vector, float]:
    """The coefficients of the terms for the patch, and its ZNCC."""
    own, solution = templates.products(template, PATCH), splat(0)
    for term in range(template.terms):
        row = load(template.memory, INVERSE + term * LANES)
        solution = multiply_add(row, splat(lane(own, term)), solution)
    parts, light = fold(solution * own, own, own, own), templates.by_light(template, own)
    explained = lane(parts, 0) + lane(parts, 1) + lane(parts, 2)
    return solution, math.sqrt((explained - light) / (lane(own, PATCH) - light))


@step
def _fit(template: Template, image: Image, match: Any, level: int) -> float:
    """Refine a match's second position and its map, for a template of a level. Gives the ZNCC."""
    size, (left, top), zncc = 1 << level, templates.corner(template, match.first, level), 0.0
    to_middle_x = (left + (template.side - 1) / 2) * size - match.first[0]
    to_middle_y = (top + (template.side - 1) / 2) * size - match.first[1]
    _move(match, to_middle_x, to_middle_y)
    for iteration in range(ITERATIONS):
        _sample_patch(template, image, match, size)
        solution, zncc = _regress(template)
        if not (lane(solution, TEMPLATE) > 0 and zncc > (_HOPELESS if iteration else 0)):
            return 0.0  # also for NaN, as of a blank patch
        change = solution * splat(1 / lane(solution, TEMPLATE))
        length = abs(lane(change, SHIFT_U)) + abs(lane(change, SHIFT_V))
        for term in range(AFFINE, ALL_TERMS):
            length += 3 * abs(lane(change, term))
        _compose_inversely(match, change * splat(min(1, _LONGEST_STEP / length)), size)
        if length < (_FIT_TOLERANCE if template.terms > AFFINE else _SEARCH_TOLERANCE):
            break
    _move(match, -to_middle_x, -to_middle_y)
    return zncc


@inline
def _is_inside(position: np.ndarray, image: Image, margin: float) -> bool:
    x, y, level = position[0], position[1], image[1][0]
    return margin <= x <= level.width - 1 - margin and margin <= y <= level.height - 1 - margin


@inline
def _is_plausible(match: Any) -> bool:
    """Whether its map neither mirrors nor squeezes the patch, and is finite."""
    affine, zoom = match.affine, _zoom(match)
    squares = affine[0, 0] ** 2 + affine[0, 1] ** 2 + affine[1, 0] ** 2 + affine[1, 1] ** 2
    return 1 / _MOST_ZOOM < zoom < _MOST_ZOOM and squares < _MOST_STRETCH * zoom * zoom


@inline
def _deviation(template: Template, variance: float, zncc: float) -> float:
    """Of the shift along its weakest direction, in the patch's pixels."""
    memory, at = template.memory, INVERSE + SHIFT_U * (LANES + 1)
    uu, uv, vv = memory[at], memory[at + 1], memory[at + LANES + 1]
    weakest = (uu + vv) / 2 + math.sqrt((uu - vv) ** 2 / 4 + uv * uv)
    return math.sqrt(weakest * variance * max(1 - zncc * zncc, 2e-3) / _INDEPENDENT_PIXELS)


@inline
def predict(match: Any, predictor: Any) -> None:
    """Give a match the predictor's map, and the second position that follows."""
    for row in range(2):
        match.second[row] = predictor.second[row]
        for column in range(2):
            match.affine[row, column] = predictor.affine[row, column]
    _move(match, match.first[0] - predictor.first[0], match.first[1] - predictor.first[1])


@step
def align(
    images: tuple[Image, Image],
    match: Any,
    scale: float,
    search: bool,
    coarse: Template,
    fine: Template,
) -> float:
    """Align a predicted match in place. Returns its ZNCC, or 0 if it has strayed.

    With `search`, the prediction may be twice as far off. The templates are room to work in.
    """
    (first, second), x, y, zoom = images, match.second[0], match.second[1], _zoom(match)
    inside = _is_inside(match.first, first, 0) and _is_inside(match.second, second, 0)
    if not (inside and _is_plausible(match)):
        return 0.0
    level = _nearest_level(max(scale / SCALE_A_PIXEL, 1 / zoom), first)
    start = min(level + search, len(first[1]) - 1)
    if start > level:
        templates.cut(coarse, first, match.first, start)
        if not _fit(coarse, second, match, start) > _HOPELESS:
            return 0.0
    variance, size = templates.cut(fine, first, match.first, level), 1 << level
    zncc = _fit(fine, second, match, level)
    match.deviation = _deviation(fine, variance, zncc) * size * min(zoom, 1)
    moved = math.sqrt((match.second[0] - x) ** 2 + (match.second[1] - y) ** 2)
    is_near = moved < _MOST_SHIFT * (1 << start) * zoom
    inside = _is_inside(match.second, second, _MARGIN * size * zoom)
    return min(zncc, 1.0) if is_near and inside and _is_plausible(match) else 0.0
