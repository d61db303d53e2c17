"""From a candidate's neighbourhood to a keypoint: Taylor refinement and edge suppression.

Patches come from `extrema.neighbourhood`, so the candidate is always a positive maximum.
Both rules return (valid, x offset, y offset, level offset, response, anisotropy).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ffd_ros.detection.extrema import CENTRE
from ffd_ros.detection.jit import inline
from ffd_ros.detection.simd import Vector, lane

# Plain literals would turn the arithmetic into float64.
_QUARTER, _HALF, _ONE, _FOUR, _TINY = (np.float32(value) for value in (0.25, 0.5, 1, 4, 1e-12))
_LEFT, _RIGHT, _UP, _DOWN = CENTRE - 1, CENTRE + 1, CENTRE - 4, CENTRE + 4


@inline
def _gradient(patch: Vector) -> tuple[Any, Any]:
    return (
        _HALF * (lane(patch, _RIGHT) - lane(patch, _LEFT)),
        _HALF * (lane(patch, _DOWN) - lane(patch, _UP)),
    )


@inline
def _hessian(patch: Vector) -> tuple[Any, Any, Any]:
    twice = lane(patch, CENTRE) + lane(patch, CENTRE)
    falling = lane(patch, _UP - 1) + lane(patch, _DOWN + 1)
    rising = lane(patch, _UP + 1) + lane(patch, _DOWN - 1)
    return (
        lane(patch, _LEFT) + lane(patch, _RIGHT) - twice,
        lane(patch, _UP) + lane(patch, _DOWN) - twice,
        _QUARTER * (falling - rising),
    )


@inline
def anisotropy(xx: Any, yy: Any, xy: Any) -> Any:
    """C_m = 1 - 4 det / trace^2: 0 for a round blob, 1 for an edge, over 1 for a saddle."""
    return _ONE - _FOUR * (xx * yy - xy * xy) / ((xx + yy) * (xx + yy))


@inline
def refine_in_scale_space(finer: Vector, here: Vector, coarser: Vector) -> Any:
    """The paper's rule: one Newton step in (x, y, level), valid if no offset reaches 0.5."""
    value, below, above = lane(here, CENTRE), lane(finer, CENTRE), lane(coarser, CENTRE)
    gx, gy = _gradient(here)
    xx, yy, xy = _hessian(here)
    xs, ys = _gradient(coarser - finer)
    gs, ss, xs, ys = _HALF * (above - below), above + below - value - value, _HALF * xs, _HALF * ys

    # offset = -H^-1 g, by the cofactors of the symmetric Hessian.
    cxx, cyy, css = yy * ss - ys * ys, xx * ss - xs * xs, xx * yy - xy * xy
    cxy, cxs, cys = xs * ys - xy * ss, xy * ys - xs * yy, xy * xs - ys * xx
    factor = -_ONE / (xx * cxx + xy * cxy + xs * cxs)
    dx = factor * (cxx * gx + cxy * gy + cxs * gs)
    dy = factor * (cxy * gx + cyy * gy + cys * gs)
    ds = factor * (cxs * gx + cys * gy + css * gs)

    valid = (abs(dx) < _HALF) & (abs(dy) < _HALF) & (abs(ds) < _HALF)
    response = abs(value + _HALF * (gx * dx + gy * dy + gs * ds))
    return valid, dx, dy, ds, response, anisotropy(xx, yy, xy)


@inline
def refine_in_level(finer: Vector, here: Vector, coarser: Vector) -> Any:
    """The robust rule: a Newton step in (x, y), and a parabola over the levels for the scale.

    Levels are an octave apart, too far for one quadratic to fit position and scale together.
    """
    value, below, above = lane(here, CENTRE), lane(finer, CENTRE), lane(coarser, CENTRE)
    gx, gy = _gradient(here)
    xx, yy, xy = _hessian(here)
    factor = -_ONE / (xx * yy - xy * xy)
    dx, dy = factor * (yy * gx - xy * gy), factor * (xx * gy - xy * gx)
    bend = max(value + value - above - below, _TINY)
    ds = min(max(_HALF * (above - below) / bend, -_HALF), _HALF)

    # Blobs that persist into the next level and blobs that are round are found again most often.
    elongation = anisotropy(xx, yy, xy)
    contrast = value + _HALF * (gx * dx + gy * dy)
    persistent = (_FOUR * contrast + above) / (_FOUR + _ONE)
    response = persistent * np.sqrt(np.sqrt(min(abs(_ONE - elongation), _ONE)))
    return (abs(dx) < _ONE) & (abs(dy) < _ONE), dx, dy, ds, response, elongation


@inline
def passes_tests(response: Any, elongation: Any, rule: Any) -> bool:
    """The contrast test and the paper's edge suppression."""
    return (response >= rule.contrast) & (
        (elongation <= rule.tau_plus) | (elongation >= rule.tau_minus)
    )
