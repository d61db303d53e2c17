"""Optical flow of points, by pyramidal Lucas-Kanade. Points are n x 2 float32.

A window is compared up to a gain and an offset, so a change of exposure is not taken for motion.
The quality of a match is its zero-mean normalised cross-correlation (ZNCC).
Sums of products are taken in int32, where the 63 rows of a strip of 12-bit pixels just fit.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import float64, types

from ffd_ros.kernels.jit import inline, kernel, step
from ffd_ros.kernels.shorts import (
    add_products,
    blend,
    keep_first,
    no_products,
    splat_share,
    splat_short,
    totals,
)
from ffd_ros.kernels.simd import MEMORY, load
from ffd_ros.kernels.vectors import LANES
from ffd_ros.tracking.alignment.pyramid import GAIN, PAIR, RIM, Pair, pair_arrays
from ffd_ros.tracking.alignment.templates import (
    POINTS,
    ROW,
    crop,
    cut_template,
    load_between,
    prefetch_window,
    scratch_floats,
    template_size,
)
from ffd_ros.tracking.settings import TrackerSettings

#: Pixels at the image's edge where no point is followed to.
MARGIN = 2
LEAST_ZNCC = 0.7
#: The mean squared gradient that a window needs in its weakest direction.
LEAST_TEXTURE = 0.01 * GAIN**2
ITERATIONS = 8
#: The step, in a level's pixels, that ends the search: on level 0, and on the coarser ones.
FINE_STEP, COARSE_STEP = 0.1, 0.3


@inline
def _template_sums(template: np.ndarray, columns: int, rows: int) -> tuple[float, ...]:
    """Of t, x, y, tt, xt, yt, xx, xy and yy, for the template t and its doubled gradients x, y."""
    one, at = splat_short(1), 0
    t = x = y = tt = xt = yt = xx = xy = yy = 0.0
    for _strip in range(0, columns, LANES):
        s_t = s_x = s_y = s_tt = s_xt = s_yt = s_xx = s_xy = s_yy = no_products(0)
        for _ in range(rows):
            v, gx, gy = (
                load(template, at),
                load(template, at + LANES),
                load(template, at + 2 * LANES),
            )
            s_t, s_tt = add_products(s_t, v, one), add_products(s_tt, v, v)
            s_x, s_y = add_products(s_x, gx, one), add_products(s_y, gy, one)
            s_xt, s_yt = add_products(s_xt, gx, v), add_products(s_yt, gy, v)
            s_xx, s_yy = add_products(s_xx, gx, gx), add_products(s_yy, gy, gy)
            s_xy, at = add_products(s_xy, gx, gy), at + ROW
        new = totals((s_t, s_x, s_y, s_tt, s_xt, s_yt, s_xx, s_xy, s_yy))
        t, x, y, tt, xt = t + new[0], x + new[1], y + new[2], tt + new[3], xt + new[4]
        yt, xx, xy, yy = yt + new[5], xx + new[6], xy + new[7], yy + new[8]
    return t, x, y, tt, xt, yt, xx, xy, yy


@inline
def _image_sums(
    pixels: np.ndarray,
    level: Any,
    corner: tuple[float, float],
    size: tuple[int, int],
    centre: int,
    template: np.ndarray,
) -> tuple[float, ...]:
    """Of i, ii, ti, xi and yi, for the window i of the image less `centre`."""
    (columns, rows), column, row = size, math.floor(corner[0]), math.floor(corner[1])
    across, down = splat_share(corner[0] - column), splat_share(corner[1] - row)
    one, at = splat_short(1), 0
    i = ii = ti = xi = yi = 0.0
    for strip in range(0, columns, LANES):
        s_i = s_ii = s_ti = s_xi = s_yi = no_products(0)
        source = level.origin + row * level.pitch + column + strip
        line = load_between(pixels, source, across)
        for _ in range(rows):
            source += level.pitch
            above, line = line, load_between(pixels, source, across)
            v = keep_first(blend(above, line, down) - splat_short(centre), columns - strip)
            s_i, s_ii = add_products(s_i, v, one), add_products(s_ii, v, v)
            s_ti = add_products(s_ti, load(template, at), v)
            s_xi = add_products(s_xi, load(template, at + LANES), v)
            s_yi, at = add_products(s_yi, load(template, at + 2 * LANES), v), at + ROW
        new = totals((s_i, s_ii, s_ti, s_xi, s_yi))
        i, ii, ti, xi, yi = i + new[0], ii + new[1], ti + new[2], xi + new[3], yi + new[4]
    return i, ii, ti, xi, yi


@step
def _align(
    first: np.ndarray,
    second: np.ndarray,
    level: Any,
    start_x: float,
    start_y: float,
    x: float,
    y: float,
    side: int,
    tolerance: float,
    template: np.ndarray,
) -> tuple[float, float, float]:
    """On one level, move (x, y) in `second` to where it looks like the start in `first`.

    Returns the place and the ZNCC there; the guess and -1 if it fails.
    Names of sums are of their factors: t is the template, x and y its doubled gradients,
    i the image.
    """
    left, columns = crop(start_x, x, side, level.width)
    top, rows = crop(start_y, y, side, level.height)
    failed, count = (x, y, -1.0), columns * rows
    if count == 0:
        return failed
    centre = cut_template(first, level, start_x + left, start_y + top, columns, rows, template, 0)
    t, gx, gy, tt, xt, yt, xx, xy, yy = _template_sums(template, columns, rows)
    # Take out of the gradients what an offset explains, and then what a gain does.
    share = 1 / count
    mean_t, mean_x, mean_y = t * share, gx * share, gy * share
    tt, xt, yt = tt - t * mean_t, xt - gx * mean_t, yt - gy * mean_t
    x_on_t, y_on_t = xt / tt, yt / tt
    xx, yy = xx - gx * mean_x - x_on_t * xt, yy - gy * mean_y - y_on_t * yt
    xy, floor = xy - gx * mean_y - x_on_t * yt, 4 * LEAST_TEXTURE * count
    if not (xx > floor and (xx - floor) * (yy - floor) > xy * xy):
        return failed
    inverse = 2 / (xx * yy - xy * xy)

    zncc = last_x = last_y = 0.0
    for _ in range(ITERATIONS):
        corner = x + left, y + top
        i, ii, ti, xi, yi = _image_sums(second, level, corner, (columns, rows), centre, template)
        ti, gain = ti - mean_t * i, math.sqrt(tt / (ii - i * i * share))
        xi, yi = xi - mean_x * i - x_on_t * ti, yi - mean_y * i - y_on_t * ti
        step_x, step_y = gain * inverse * (xy * yi - yy * xi), gain * inverse * (xy * xi - xx * yi)
        if step_x * last_x + step_y * last_y < -0.5 * (last_x * last_x + last_y * last_y):
            step_x, step_y = 0.5 * step_x, 0.5 * step_y  # it swings about the answer
        x, y, zncc = x + step_x, y + step_y, gain * ti / tt
        last_x, last_y = step_x, step_y
        if not (abs(x - failed[0]) < RIM - 2 and abs(y - failed[1]) < RIM - 2):
            return failed
        if step_x * step_x + step_y * step_y < tolerance * tolerance:
            break
    return x, y, zncc


@kernel(*PAIR, POINTS, POINTS, types.int64, types.int64, types.float64, types.int16[::1], MEMORY)
def _lucas_kanade(
    first: np.ndarray,
    levels: np.ndarray,
    second: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    coarsest: int,
    side: int,
    forward_backward: float,
    template: np.ndarray,
    zncc: np.ndarray,
) -> None:
    """Move `ends` from guesses to matches, and write the ZNCC of those that pass."""
    finest = levels[0]
    fine_step = FINE_STEP * (2 * forward_backward if forward_backward < 0.5 else 1)
    for index in range(len(starts)):
        if index + 1 < len(starts):
            prefetch_window(first, finest, starts[index + 1], side)
            prefetch_window(second, finest, ends[index + 1], side)
        start_x, start_y = float64(starts[index, 0]), float64(starts[index, 1])
        x, y, forward = float64(ends[index, 0]), float64(ends[index, 1]), 0.0
        for number in range(coarsest, -1, -1):
            scale, tolerance = 1 / (1 << number), COARSE_STEP if number else fine_step
            x, y, forward = _align(
                first,
                second,
                levels[number],
                start_x * scale,
                start_y * scale,
                x * scale,
                y * scale,
                side,
                tolerance,
                template,
            )
            x, y = x * (1 << number), y * (1 << number)
        ends[index, 0], ends[index, 1] = x, y
        inside = (
            MARGIN <= x <= finest.width - 1 - MARGIN and MARGIN <= y <= finest.height - 1 - MARGIN
        )
        # Where nothing matches, as in noise, the search stays at its guess both ways.
        if inside and forward >= LEAST_ZNCC:
            # A true match is a minimum seen from both sides, which the finest level alone can tell.
            tolerance = 2 * fine_step
            x, y, backward = _align(
                second, first, finest, x, y, start_x, start_y, side, tolerance, template
            )
            x, y = x - start_x, y - start_y
            if backward > 0 and x * x + y * y <= forward_backward * forward_backward:
                zncc[index] = forward


def lucas_kanade(
    pyramids: Pair,
    starts: np.ndarray,
    guesses: np.ndarray,
    coarsest: int,
    settings: TrackerSettings,
) -> tuple[np.ndarray, np.ndarray]:
    """Where points of the first image are in the second, searched from level `coarsest` down.

    Also gives their ZNCC: 0 for a point that is lost, looks different or does not lead back.
    """
    ends, zncc = np.array(guesses, np.float32), np.zeros(len(starts), np.float32)
    limits = (
        min(coarsest, min(map(len, pyramids)) - 1),
        settings.window,
        float(settings.forward_backward),
    )
    template = scratch_floats(template_size(settings.window)).view(np.int16)
    _lucas_kanade(*pair_arrays(pyramids), starts, ends, *limits, template, zncc)
    return ends, zncc
