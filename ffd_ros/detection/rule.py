"""The settings as the kernels test them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ffd_ros.detection.settings import DetectorSettings


class Rule(NamedTuple):
    """Kernels get it as a record of RULE_DTYPE."""

    contrast: float  # the least response
    cut: float  # pixels of D nearer to zero are not examined
    tau_plus: float
    tau_minus: float
    robust: bool
    border: int


RULE_DTYPE = np.dtype(list(zip(Rule._fields, [np.float32] * 4 + [np.int32] * 2, strict=True)))

# Differences below this are float32 rounding, not picture.
_NOISE_FLOOR = 2e-7

FLOAT_PIXELS, SHORT_PIXELS = np.dtype(np.float32), np.dtype(np.int16)
# A byte's step, which is a hundred times the rounding of int16.
_LEAST_SHORT_CUT = 1 / 255
# A blob's curvature falls to a quarter with each level. Beyond these, rounding makes extrema.
_MOST_SHORT_LEVELS = 3


def describe_rule(settings: DetectorSettings) -> Rule:
    """What these settings ask of a keypoint."""
    contrast, robust = settings.tau_lc / settings.num_levels, settings.profile != "paper"
    if robust:
        # It passes far more extrema, so it asks more of each, and still finds more than the paper.
        cut = contrast = max(1.5 * contrast, _NOISE_FLOOR)
    else:
        # Contrast is tested after refinement, which can raise it by more than half. The early cut
        # is only a shortcut, and leaves that room.
        cut = max(0.5 * contrast, _NOISE_FLOOR)
    border = max(settings.border, 1)  # a candidate needs its neighbours
    return Rule(contrast, cut, settings.tau_plus, settings.tau_minus, robust, border)


def pyramid_dtype(settings: DetectorSettings) -> np.dtype:
    """int16, which is nearly twice as fast, where its rounding does not matter.

    That is not so for the paper's exact rule, for faint contrast, or for wide blobs. Nor can it
    hold a cut beyond white. Pixels must be bounded by their black and white.
    """
    rule = describe_rule(settings)
    fits = _LEAST_SHORT_CUT <= rule.cut <= 1
    coarse = rule.robust and settings.num_levels <= _MOST_SHORT_LEVELS
    return SHORT_PIXELS if fits and coarse else FLOAT_PIXELS
