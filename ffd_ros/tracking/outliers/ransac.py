"""RANSAC for the geometry between two frames: a fundamental matrix or a homography.

Pairs are 4 x n: x and y before, and x and y after, scaled to about 1.
"""

from __future__ import annotations

import math

import numpy as np
from numba import types

from ffd_ros.kernels.jit import step

Scratch = tuple[np.ndarray, np.ndarray, np.ndarray]
#: Numba's types of pairs, of their weights or errors, and of `make_scratch`.
PAIRS, DOUBLES = types.float64[:, ::1], types.float64[::1]
SCRATCH = types.int64[::1], DOUBLES, DOUBLES

# The parts of the scratch memory, after a 9 x 9 matrix.
_SUMS, _PRODUCT, _MODEL, _EPIPOLE, _ERRORS = 81, 117, 126, 135, 138
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
# Where each entry of the matrix is among the 6 x 6 sums.
_MOMENTS = _SUMS + (6 * _SYMMETRIC[:, None, :, None] + _SYMMETRIC[None, :, None, :]).ravel()
_ENOUGH_PAIRS = 160  # of more, only some are fitted to
# A pair at the threshold counts this much less than an exact one, so that sliding points, which
# are just within it, do not bend the model their way.
_SHARPNESS = 8.0
_LOG_FAILURE = math.log(0.01)  # the accepted chance of drawing no sample without outliers


@step
def _null_vector(work: np.ndarray, size: int, out: int) -> None:
    """The unit eigenvector of the least eigenvalue of the matrix, by inverse iteration."""
    trace, start = 0.0, 0
    for row in range(size):
        trace += work[10 * row]
    for row in range(size):  # Gauss-Jordan in place
        pivot = 1 / (work[10 * row] + 1e-13 * trace)
        work[10 * row] = 1
        for column in range(9):
            work[9 * row + column] *= pivot
        for other in range(size):
            if other != row:
                factor = work[9 * other + row]
                work[9 * other + row] = 0
                for column in range(9):
                    work[9 * other + column] -= factor * work[9 * row + column]
    for row in range(size):
        start = row if work[10 * row] > work[10 * start] else start
    for row in range(size):
        work[out + row] = work[9 * start + row]
    for _ in range(3):
        norm = 0.0
        for row in range(size):
            total = 0.0
            for column in range(size):
                total += work[9 * row + column] * work[out + column]
            work[_PRODUCT + row] = total
            norm += total * total
        for row in range(size):
            work[out + row] = work[_PRODUCT + row] / math.sqrt(norm)


@step
def _estimate(
    pairs: np.ndarray,
    weights: np.ndarray,
    chosen: np.ndarray,
    count: int,
    homography: bool,
    work: np.ndarray,
) -> None:
    """The model of least algebraic error over pairs chosen[:count].

    Every equation is (a, b, c) times (x, y, 1), so its moments are sums of 6 x 6 products.
    """
    for at in range(_SUMS, _PRODUCT):
        work[at] = 0
    for slot in range(0, count, count // _ENOUGH_PAIRS + 1):
        index = chosen[slot]
        x, y, u, v, w = (
            pairs[0, index],
            pairs[1, index],
            pairs[2, index],
            pairs[3, index],
            weights[index],
        )
        before = w * x * x, w * x * y, w * x, w * y * y, w * y, w
        after = (
            (1.0, 0.0, -u, 1.0, -v, u * u + v * v)
            if homography
            else (u * u, u * v, u, v * v, v, 1.0)
        )
        for row in range(6):
            for column in range(6):
                work[_SUMS + 6 * row + column] += after[row] * before[column]
    for at in range(81):
        work[at] = work[_MOMENTS[at]]
    _null_vector(work, 9, _MODEL)
    if not homography:  # a fundamental matrix has rank 2: take out its least singular value
        for row in range(3):
            for column in range(3):
                total = 0.0
                for at in range(_MODEL, _MODEL + 9, 3):
                    total += work[at + row] * work[at + column]
                work[9 * row + column] = total
        _null_vector(work, 3, _EPIPOLE)
        for at in range(_MODEL, _MODEL + 9, 3):
            total = 0.0
            for column in range(3):
                total += work[at + column] * work[_EPIPOLE + column]
            for column in range(3):
                work[at + column] -= total * work[_EPIPOLE + column]


@step
def fit(
    pairs: np.ndarray,
    weights: np.ndarray,
    homography: bool,
    threshold: float,
    trials: int,
    scratch: Scratch,
    best_errors: np.ndarray,
) -> None:
    """Write each pair's error over the threshold, squared, by the model that fits the most weight.

    The model is a homography, or else a fundamental matrix, whose error is the distance from the
    epipolar line. RANSAC starts from all pairs of weight 1, draws its samples from them, and
    refits each better model to the pairs that fit it. NaN means that there is no model.
    """
    chosen, work, fit_weights = scratch
    total, population, sample = len(weights), 0, 4 if homography else 8
    for index in range(total):  # the second half of `chosen` lists those to draw from
        chosen[total + population] = index
        population += weights[index] >= 1
        best_errors[index] = np.nan
    best, trial, refit, random, scale = -1.0, 0, False, 1, 1 / (threshold * threshold)
    while population >= sample and (refit or trial < trials):
        count = 0
        if refit:
            for index in range(total):
                chosen[count] = index
                count += best_errors[index] <= 1 and weights[index] > 0
                fit_weights[index] = weights[index] / (1 + _SHARPNESS * best_errors[index])
        else:
            for count in range(sample if trial else population):
                random = (random * 1664525 + 1013904223) & 0xFFFFFFFF
                other = total + count + (random * (population - count) >> 32)
                chosen[count] = chosen[other]
                chosen[other] = chosen[total + count]
                chosen[total + count] = chosen[count]
                fit_weights[chosen[count]] = 1
            count, trial = count + 1, trial + 1
        _estimate(pairs, fit_weights, chosen, count, homography, work)
        m0, m1, m2 = work[_MODEL], work[_MODEL + 1], work[_MODEL + 2]
        m3, m4, m5 = work[_MODEL + 3], work[_MODEL + 4], work[_MODEL + 5]
        m6, m7, m8 = work[_MODEL + 6], work[_MODEL + 7], work[_MODEL + 8]
        for index in range(total):
            x, y, u, v = pairs[0, index], pairs[1, index], pairs[2, index], pairs[3, index]
            a, b, c = m0 * x + m1 * y + m2, m3 * x + m4 * y + m5, m6 * x + m7 * y + m8
            off_line, off_x, off_y = a * u + b * v + c, a - c * u, b - c * v
            square = off_x * off_x + off_y * off_y if homography else off_line * off_line
            work[_ERRORS + index] = scale * square / (c * c if homography else a * a + b * b)
        score, inliers = 0.0, 0
        for index in range(total):
            error = work[_ERRORS + index]
            score += weights[index] * (1 - error) / (1 + _SHARPNESS * error) if error <= 1 else 0.0
            inliers += (error <= 1) & (weights[index] >= 1)
        refit = score > 1.01 * best
        if score > best:
            best = score
            for index in range(total):
                best_errors[index] = work[_ERRORS + index]
            clean = math.exp(sample * math.log((inliers + 0.5) / (population + 1)))
            needed = _LOG_FAILURE / math.log(1 - clean)
            trials = int(needed) + 1 if 0 <= needed < trials else trials


def make_scratch(count: int) -> Scratch:
    """The memory that `fit` needs for this many pairs."""
    return np.empty(2 * count + 1, np.int64), np.empty(_ERRORS + count), np.empty(count)
