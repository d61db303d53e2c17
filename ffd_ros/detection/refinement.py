"""From candidates' neighbourhoods to keypoints: Taylor refinement and edge suppression.

Each lane is one of the 16 candidates of a batch, from `candidates.to_lanes`, so every one is a
positive maximum.
"""

from __future__ import annotations

import numpy as np

from ffd_ros.detection.candidates import COARSER, FINER, HERE, at
from ffd_ros.detection.rule import Rule
from ffd_ros.kernels.jit import inline
from ffd_ros.kernels.simd import absolute, at_least, maximum, minimum, splat, square_root
from ffd_ros.kernels.vectors import Vector

#: The lane bits of the valid candidates; offsets in x, y and level; response.
Refined = tuple[int, Vector, Vector, Vector, Vector]

_UNDER_HALF = np.nextafter(np.float32(0.5), np.float32(0))
_UNDER_ONE = np.nextafter(np.float32(1), np.float32(0))


@inline
def _all(value: float) -> Vector:
    return splat(np.float32(value))


@inline
def _gradient(batch: np.ndarray, line: int) -> tuple[Vector, Vector]:
    return (
        _all(0.5) * (at(batch, line, 1, 0) - at(batch, line, -1, 0)),
        _all(0.5) * (at(batch, line, 0, 1) - at(batch, line, 0, -1)),
    )


@inline
def _hessian(batch: np.ndarray) -> tuple[Vector, Vector, Vector]:
    twice = _all(2.0) * at(batch, HERE, 0, 0)
    falling = at(batch, HERE, -1, -1) + at(batch, HERE, 1, 1)
    rising = at(batch, HERE, 1, -1) + at(batch, HERE, -1, 1)
    return (
        at(batch, HERE, -1, 0) + at(batch, HERE, 1, 0) - twice,
        at(batch, HERE, 0, -1) + at(batch, HERE, 0, 1) - twice,
        _all(0.25) * (falling - rising),
    )


@inline
def _centres(batch: np.ndarray) -> tuple[Vector, Vector, Vector]:
    return at(batch, FINER, 0, 0), at(batch, HERE, 0, 0), at(batch, COARSER, 0, 0)


@inline
def _within(offset: Vector, limit: float) -> int:
    return at_least(splat(limit), absolute(offset))


@inline
def anisotropy(batch: np.ndarray, stride: int) -> Vector:
    """C_m = 1 - 4 det / trace^2: 0 for a round blob, 1 for an edge, over 1 for a saddle."""
    xx, yy, xy = _hessian(batch)
    xx, xy = xx * _all(stride * stride), xy * _all(stride)  # in units of the rows
    return _all(1.0) - _all(4.0) * (xx * yy - xy * xy) / ((xx + yy) * (xx + yy))


@inline
def refine_in_scale_space(batch: np.ndarray) -> Refined:
    """The paper's rule: one Newton step in (x, y, level), valid if no offset reaches 0.5."""
    below, value, above = _centres(batch)
    gx, gy = _gradient(batch, HERE)
    xx, yy, xy = _hessian(batch)
    finer, coarser, half = _gradient(batch, FINER), _gradient(batch, COARSER), _all(0.5)
    xs, ys = half * (coarser[0] - finer[0]), half * (coarser[1] - finer[1])
    gs, ss = half * (above - below), above + below - value - value

    # offset = -H^-1 g, by the cofactors of the symmetric Hessian.
    cxx, cyy, css = yy * ss - ys * ys, xx * ss - xs * xs, xx * yy - xy * xy
    cxy, cxs, cys = xs * ys - xy * ss, xy * ys - xs * yy, xy * xs - ys * xx
    factor = _all(-1.0) / (xx * cxx + xy * cxy + xs * cxs)
    dx = factor * (cxx * gx + cxy * gy + cxs * gs)
    dy = factor * (cxy * gx + cyy * gy + cys * gs)
    ds = factor * (cxs * gx + cys * gy + css * gs)

    valid = _within(dx, _UNDER_HALF) & _within(dy, _UNDER_HALF) & _within(ds, _UNDER_HALF)
    response = absolute(value + half * (gx * dx + gy * dy + gs * ds))
    return valid, dx, dy, ds, response


@inline
def refine_in_level(batch: np.ndarray, level: int, stride: int, elongation: Vector) -> Refined:
    """The robust rule: a Newton step in (x, y), and a parabola over the levels for the scale.

    Levels are an octave apart, too far for one quadratic to fit position and scale together.
    """
    below, value, above = _centres(batch)
    gx, gy = _gradient(batch, HERE)
    xx, yy, xy = _hessian(batch)
    half, one, factor = _all(0.5), _all(1.0), _all(-1.0) / (xx * yy - xy * xy)
    dx, dy = factor * (yy * gx - xy * gy), factor * (xx * gy - xy * gx)
    bend = maximum(value + value - above - below, _all(1e-12))
    ds = minimum(maximum(half * (above - below) / bend, _all(-0.5)), half)

    # The response is contrast, discounted for what makes a blob hard to find again: fading in the
    # next level, being elongated, sliding as the scale changes, and being as small as noise.
    contrast = _all(0.8) * (value + half * (gx * dx + gy * dy)) + _all(0.2) * above
    roundness = square_root(square_root(minimum(absolute(one - elongation), one)))
    px, py = _gradient(batch, COARSER)
    slide_x, slide_y = factor * (yy * px - xy * py), factor * (xx * py - xy * px)
    slide_y = slide_y * _all(stride)
    steadiness = one / (one + _all(0.03) * (slide_x * slide_x + slide_y * slide_y))
    response = contrast * roundness * steadiness * _all(0.9 if level == 1 else 1.0)
    valid = _within(dx, _UNDER_ONE) & _within(dy, _UNDER_ONE)
    return valid, dx, dy * _all(stride), ds, response


@inline
def are_no_edges(elongation: Vector, rule: Rule) -> int:
    """The lane bits of those that pass the paper's edge suppression."""
    blobs = at_least(splat(rule.tau_plus), elongation)
    return blobs | at_least(elongation, splat(rule.tau_minus))
