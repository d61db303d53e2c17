"""What the tracking kernels must equal, in plain NumPy and double precision."""

import math

import numpy as np

from ffd_ros.tracking.alignment import lucas_kanade, reference_patches
from ffd_ros.tracking.alignment.pyramid import MOST_LEVELS, RIM
from ffd_ros.tracking.seeding import placement
from ffd_ros.tracking.stereo import row_search


def pyramid(grey):
    def smooth(image, taps, axis):
        reach = len(taps) // 2
        places = np.arange(image.shape[axis])
        return sum(
            t * image.take(places + i - reach, axis, mode="clip") for i, t in enumerate(taps)
        )

    levels = [smooth(smooth(grey.astype(int), (1, 2, 1), 0), (1, 2, 1), 1)]
    while min(levels[-1].shape) >= 31 and len(levels) < MOST_LEVELS:
        tall = (smooth(levels[-1], (1, 4, 6, 4, 1), 0)[::2] + 8) // 16
        levels.append((smooth(tall, (1, 4, 6, 4, 1), 1)[:, ::2] + 8) // 16)
    return levels


def sample(image, points):
    """Bilinear, with the edges repeated."""
    (x, y), (a, b) = np.floor(points).astype(int).T, (points % 1).T

    def at(dx, dy):
        return image[np.clip(y + dy, 0, len(image) - 1), np.clip(x + dx, 0, image.shape[1] - 1)]

    return (1 - b) * ((1 - a) * at(0, 0) + a * at(1, 0)) + b * ((1 - a) * at(0, 1) + a * at(1, 1))


def window(image, here, there, side):
    """The offsets of a window that are in the image at both places; None if too few are."""
    axes = []
    for size, ends in zip(image.shape[::-1], np.transpose([here, there]), strict=True):
        offsets = np.arange(side) - (side - 1) / 2
        axes.append(offsets[(offsets + ends.min() >= 0) & (offsets + ends.max() <= size - 1)])
        if len(axes[-1]) < 4 or not -1 < ends.min() <= ends.max() < size:
            return None
    return np.dstack(np.meshgrid(*axes)).reshape(-1, 2)


def template(image, places):
    slopes = [(sample(image, places + d) - sample(image, places - d)) / 2 for d in np.eye(2)]
    return sample(image, places), np.transpose(slopes)


def inside(image, point):
    return (point >= lucas_kanade.MARGIN).all() and (
        point <= np.array(image.shape[::-1]) - 1 - lucas_kanade.MARGIN
    ).all()


def align(first, second, start, guess, side, tolerance):
    offsets = window(first, start, guess, side)
    if offsets is None:
        return guess, -1
    t, slopes = template(first, start + offsets)
    t, slopes = t - t.mean(), slopes - slopes.mean(axis=0)
    if t @ t < 1e-9:
        return guess, -1
    slopes -= np.outer(t, t @ slopes) / (t @ t)
    if np.linalg.eigvalsh(slopes.T @ slopes)[0] <= lucas_kanade.LEAST_TEXTURE * len(t):
        return guess, -1
    place, last = guess, np.zeros(2)
    for _ in range(lucas_kanade.ITERATIONS):
        seen = sample(second, place + offsets)
        seen -= seen.mean()
        if seen @ seen < 1e-9:
            return guess, -1
        seen *= math.sqrt(t @ t / (seen @ seen))
        step = np.linalg.lstsq(slopes, t - seen, rcond=None)[0]
        last = step / 2 if step @ last < -0.5 * (last @ last) else step
        place = place + last
        if np.abs(place - guess).max() >= RIM - 2:
            return guess, -1
        if last @ last < tolerance**2:
            break
    return place, seen @ t / (t @ t)


def follow(firsts, seconds, start, end, coarsest, side, forward_backward):
    """One point's end, or None."""
    fine = lucas_kanade.FINE_STEP * min(2 * forward_backward, 1)
    for level in range(min(coarsest, len(firsts) - 1), -1, -1):
        images, unit = (firsts[level], seconds[level]), 2**level
        end, zncc = align(
            *images, start / unit, end / unit, side, lucas_kanade.COARSE_STEP if level else fine
        )
        end = end * unit
    if not inside(seconds[0], end) or zncc < lucas_kanade.LEAST_ZNCC:
        return None
    back, zncc = align(seconds[0], firsts[0], end, start, side, 2 * fine)
    return end if zncc > 0 and math.dist(back, start) <= forward_backward else None


class ReferencePatch:
    def __init__(self, level, side):
        self.level, self.side, self.terms = level, min(side, reference_patches.LARGEST_WINDOW), None

    def align(self, firsts, seconds, start, end):
        """The corrected end, or None."""
        aligned = None if self.terms is None else self._fit(seconds, end)
        if aligned is None and self.cut(firsts[self.level], start, end):
            aligned = self._fit(seconds, end)
        self.terms = None if aligned is None else self.terms
        return aligned

    def cut(self, image, start, end):
        unit = 2**self.level
        self.offsets, self.warp = (
            window(image, start / unit, end / unit, self.side),
            unit * np.eye(2),
        )
        if self.offsets is not None:
            t, slopes = template(image, start / unit + self.offsets)
            x, y = self.offsets.T[:, :, None]
            self.terms = np.column_stack(
                [np.ones(len(t)), t - t.mean(), slopes, slopes * x, slopes * y]
            )
        return self.offsets is not None

    def equations(self):
        equations = self.terms.T @ self.terms
        equations[4:, 4:] += reference_patches.DAMPING * equations.diagonal()[4:].mean() * np.eye(4)
        return equations

    def _fit(self, levels, end):
        size = math.sqrt(max(np.linalg.det(self.warp), 0))
        if not reference_patches.LEAST_SIZE <= size / 2**self.level <= reference_patches.MOST_SIZE:
            return None
        number = min(
            max(math.ceil(math.log2(size / reference_patches.NEXT_LEVEL)), 0), len(levels) - 1
        )
        image, place, equations = levels[number], end, self.equations()
        for _ in range(reference_patches.ITERATIONS):
            places = (place + self.offsets @ self.warp.T) / 2**number
            if not ((places > -1.5) & (places < np.array(image.shape[::-1]) + 0.5)).all():
                return None
            seen = sample(image, places)
            seen -= seen.mean()
            solution = np.linalg.lstsq(equations, self.terms.T @ seen, rcond=None)[0]
            share = seen @ self.terms @ solution / (seen @ seen + 1e-9)
            if solution[1] <= 1e-9 or share <= 0.5:
                return None
            shift, change = solution[2:4] / solution[1], solution[4:].reshape(2, 2).T / solution[1]
            self.warp = self.warp @ np.linalg.inv(np.eye(2) + change)
            place = place - self.warp @ shift
            if shift @ shift + (change**2).sum() * len(seen) / 48 < reference_patches.TOLERANCE**2:
                break
        near = math.dist(place, end) < reference_patches.MOST_CORRECTION * 2**self.level
        return (
            place
            if near and inside(levels[0], place) and share >= reference_patches.LEAST_ZNCC**2
            else None
        )


def search_row(left, right, pixel, lowest, highest, expected):
    """One pixel's rival shifts, from the highest down."""
    if not ((pixel >= 0) & (pixel <= np.array(left.shape[::-1]) - 1)).all():
        return []
    centre, taps = np.floor(pixel + 0.5), 2.0 * np.arange(row_search.TAPS) - row_search.TAPS + 1
    offsets = np.dstack(np.meshgrid(taps, taps)).reshape(-1, 2)
    t = sample(left, centre + offsets)
    t -= t.mean()
    if t @ t <= row_search.TAPS**2:
        return []
    attempts = [(False, 0, lowest, highest)]
    if lowest <= expected < left.shape[1]:
        middle = math.floor(expected + 0.5)
        attempts.insert(
            0, (True, 0, max(middle - row_search.NEAR, lowest), middle + row_search.NEAR)
        )
    if 2 * centre[1] > len(left):
        attempts.append((False, row_search.GROUND_SLANT, lowest, highest))
    for near, slant, low, high in attempts:
        shifts = [s for s in range(high, low - 1, -1) if 0 <= centre[0] - s < left.shape[1]]
        if len(shifts) < 2:
            continue
        moves = np.add.outer(shifts, np.floor(slant * offsets[:, 1] + 0.5))
        places = centre + offsets - moves[..., None] * (1, 0)
        seen = sample(right, places.reshape(-1, 2)).reshape(moves.shape)
        norms = np.maximum(seen.std(axis=1), 1) * row_search.TAPS * math.sqrt(t @ t)
        costs = 1 + row_search.LEAST_COST - seen @ t / norms
        a, b = np.r_[costs[1], costs[:-1]], np.r_[costs[1:], costs[-2]]
        limit, good = costs.min() / row_search.UNIQUENESS, costs.min() < row_search.GOOD_COST
        rivals = [
            shifts[i]
            for i in np.flatnonzero((costs < a) & (costs <= b))
            if costs[i] - row_search.CUSP * (a[i] - b[i]) ** 2 / (8 * (a[i] + b[i] - 2 * costs[i]))
            <= max(limit, row_search.GOOD_COST)
        ]
        if near:
            if good and len(rivals) == 1 and abs(rivals[0] - expected) <= row_search.NEAR - 0.6:
                return rivals
        elif good or (len(rivals) == 1 and costs.min() < row_search.WORST_COST):
            return rivals[: row_search.MOST_RIVALS]
    return []


def sharpness(image, start, side):
    """In all directions, and the lesser of those in x and in y."""
    patch = ReferencePatch(0, side)
    patch.cut(image, start, start)
    equations = patch.equations()
    loosest = np.linalg.inv(equations).diagonal()[2:4].max()
    squares = np.array([equations[2, 2] + equations[3, 3], 1 / loosest])
    return squares / equations[1, 1]


def choose(candidates, existing, size, distance, total, spread):
    columns = min(max(round(math.sqrt(placement.CELLS * size[0] / size[1])), 1), placement.CELLS)
    grid = np.array([columns, round(placement.CELLS / columns)])
    points = np.concatenate([existing, candidates]).astype(float)
    cells, taken = (points * (grid / size)).astype(int) @ (1, columns), list(range(len(existing)))
    for share in placement.ROUNDS if spread else [np.inf]:
        for index in range(len(existing), len(points)):
            room = (cells[taken] == cells[index]).sum() < share * (total / grid.prod())
            clear = (np.hypot(*(points[taken] - points[index]).T) >= distance).all()
            if len(taken) < total and index not in taken and room and clear:
                taken.append(index)
    return [index - len(existing) for index in sorted(taken[len(existing) :])]


def neighbours_flow(point, known, flows, count):
    nearest = flows[np.argsort(np.hypot(*(known - point).T))[:count]].astype(float)
    return nearest[np.abs(nearest[:, None] - nearest).sum(axis=(1, 2)).argmin()]


def squared_errors(pairs, weights, homography):
    """By the model of least weighted algebraic error."""
    a, b = (np.vstack([points, np.ones(pairs.shape[1])]).T for points in (pairs[:2], pairs[2:]))
    factors = [np.eye(3)[i] - np.outer(b[:, i], (0, 0, 1)) for i in range(2)] if homography else [b]
    equations = [
        (f[:, :, None] * a[:, None]).reshape(-1, 9) * np.sqrt(weights)[:, None] for f in factors
    ]
    model = np.linalg.svd(np.vstack(equations))[2][-1].reshape(3, 3)
    if homography:
        mapped = a @ model.T
        return ((mapped[:, :2] / mapped[:, 2:] - b[:, :2]) ** 2).sum(axis=1)
    u, values, v = np.linalg.svd(model)
    lines = a @ (u * (values[0], values[1], 0) @ v).T
    return (lines * b).sum(axis=1) ** 2 / (lines[:, :2] ** 2).sum(axis=1)
