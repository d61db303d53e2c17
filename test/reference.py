"""The paper, and our robust rule, in plain float64 NumPy: what the kernels must equal."""

import itertools

import numpy as np

PRESMOOTHING = (0.002566, 0.1655, 0.6638, 0.1655, 0.002566)
THREE_TAPS = (0.173198, 0.653604, 0.173198)  # what int16 take for those
SPLINE = np.array([1, 4, 6, 4, 1]) / 16
DTYPE = [(name, float) for name in ("x", "y", "scale", "response", "anisotropy", "level")]


def smooth(image, taps, spacing=1):
    reach = len(taps) // 2 * spacing
    for _ in range(2):
        padded = np.pad(image, ((reach, reach), (0, 0)), mode="reflect")
        image = sum(tap * padded[i * spacing :][: len(image)] for i, tap in enumerate(taps)).T
    return image


def coarse_pyramid(image, num_levels, presmoothing=PRESMOOTHING):
    coarse = [smooth(image / 255, presmoothing)]
    for j in range(num_levels + 2):
        coarse.append(smooth(coarse[-1], SPLINE, 2**j))
    return np.array(coarse)


def fine_pyramid(image, num_levels):
    return -np.diff(coarse_pyramid(image, num_levels), axis=0)


def extrema(fine, level, border):
    """Rows and columns of positive maxima and negative minima of their 3x3x3 neighbourhood."""
    height, width = fine.shape[1:]

    def shifted(dk, dy, dx):
        rows, columns = (slice(border + d, n - border + d) for d, n in ((dy, height), (dx, width)))
        return fine[level + dk, rows, columns]

    centre = shifted(0, 0, 0)
    highest, lowest = centre > 0, centre < 0
    for offset in itertools.product((-1, 0, 1), repeat=3):
        highest &= centre >= shifted(*offset)
        lowest &= centre <= shifted(*offset)
    return np.argwhere(highest | lowest) + border


def derivatives(fine, points):
    """Value, gradient and Hessian by central differences, along (level, y, x)."""

    def at(offset):
        return fine[tuple((points + offset).T)]

    axes = np.eye(3, dtype=int)
    gradient = np.stack([(at(a) - at(-a)) / 2 for a in axes], axis=1)
    hessian = np.empty((len(points), 3, 3))
    for (i, a), (j, b) in itertools.product(enumerate(axes), repeat=2):
        if i == j:
            hessian[:, i, i] = at(a) + at(-a) - 2 * at(0)
        else:
            hessian[:, i, j] = (at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / 4
    return at(0), gradient, hessian


@np.errstate(all="ignore")  # wild offsets overflow, and are then dropped
def keypoints_of(fine, contrast, tau_plus=0.7, tau_minus=1.5, border=18, base=1.6315, ratio=2):
    points = np.concatenate(
        [np.insert(extrema(fine, k, border), 0, k, axis=1) for k in range(1, len(fine) - 1)]
    )
    value, gradient, hessian = derivatives(fine, points)
    regular = np.linalg.det(hessian) != 0
    points, value, gradient, hessian = (a[regular] for a in (points, value, gradient, hessian))
    offset = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
    found = np.zeros(len(points), DTYPE)
    level, found["y"], found["x"] = (points + offset).T
    found["level"], found["scale"] = points[:, 0], base * ratio ** (level - 1)
    found["response"] = np.abs(value + (gradient * offset).sum(axis=1) / 2)
    spatial = hessian[:, 1:, 1:]
    found["anisotropy"] = 1 - 4 * np.linalg.det(spatial) / np.trace(spatial, 0, 1, 2) ** 2
    kept = (np.abs(offset) < 0.5).all(axis=1) & (found["response"] >= contrast)
    kept &= (found["anisotropy"] <= tau_plus) | (found["anisotropy"] >= tau_minus)
    return np.sort(found[kept], order="response")[::-1]


def detect(image, num_levels=3, tau_lc=0.05, **settings):
    return keypoints_of(fine_pyramid(image, num_levels), tau_lc / num_levels, **settings)


@np.errstate(all="ignore")
def robust_level(fine, level, stride, contrast, border):
    """The keypoints of the middle one of three levels, searched in every so many rows."""
    (height, width), fine = fine.shape[1:], fine[:, ::stride]
    points = np.insert(extrema(fine[[1, 1, 1]], 1, 1), 0, 1, axis=1)
    y, x = stride * points[:, 1], points[:, 2]
    points = points[(y >= border) & (y < height - border) & (x >= border) & (x < width - border)]
    value, gradient, hessian = derivatives(fine, points)
    sign, pixels = np.sign(value), np.array([stride, 1])
    below, above = (sign * fine[k, points[:, 1], points[:, 2]] for k in (0, 2))
    spatial = hessian[:, 1:, 1:] / np.outer(pixels, pixels)
    slopes = gradient[:, 1:] / pixels, derivatives(fine[[2, 2, 2]], points)[1][:, 1:] / pixels
    offset, slide = (-np.linalg.solve(spatial, slope[..., None])[..., 0] for slope in slopes)
    found, value = np.zeros(len(points), DTYPE), np.abs(value)
    found["y"], found["x"] = (points[:, 1:] * pixels + offset).T
    octaves = np.clip((above - below) / 2 / np.maximum(2 * value - above - below, 1e-12), -0.5, 0.5)
    found["level"], found["scale"] = level, 1.6315 * 2 ** (level - 1 + octaves)
    found["anisotropy"] = 1 - 4 * np.linalg.det(spatial) / np.trace(spatial, 0, 1, 2) ** 2
    found["response"] = 0.8 * (value + sign * (slopes[0] * offset).sum(axis=1) / 2) + 0.2 * above
    found["response"] *= np.minimum(np.abs(1 - found["anisotropy"]), 1) ** 0.25
    found["response"] *= (0.9 if level == 1 else 1) / (1 + 0.03 * (slide**2).sum(axis=1))
    kept = (value >= np.maximum(below, above) / 2) & (np.abs(offset) < pixels).all(axis=1)
    kept &= (value >= contrast) & (found["response"] >= contrast)
    return found[kept & ((found["anisotropy"] <= 0.7) | (found["anisotropy"] >= 1.5))]


def merged(keypoints):
    kept = keypoints[:0]
    for new in np.sort(keypoints, order="response")[::-1]:
        twins = np.flatnonzero(np.hypot(kept["x"] - new["x"], kept["y"] - new["y"]) < 2.5)
        if not len(twins):
            kept = np.append(kept, new)
            continue
        old = kept[twins[0]]
        weight = (new["response"] / old["response"]) ** 4 / 4 ** np.sign(
            new["level"] - old["level"]
        )
        for axis in "xy":
            old[axis] += weight / (1 + weight) * (new[axis] - old[axis])
    return kept


def detect_robustly(image, num_levels=3, tau_lc=0.05, border=18, presmoothing=PRESMOOTHING):
    coarse, levels = coarse_pyramid(image, num_levels, presmoothing), []
    if num_levels >= 3:  # the odd rows of C_4 are means
        padded = np.pad(coarse[4], ((1, 1), (0, 0)), mode="reflect")
        coarse[4, 1::2] = ((padded[:-2] + padded[2:]) / 2)[1::2]
    for level in range(1, num_levels + 1):
        fine, stride = -np.diff(coarse[level - 1 : level + 3], axis=0), 1 if level < 3 else 2
        levels.append(robust_level(fine, level, stride, 1.5 * tau_lc / num_levels, border))
    return merged(np.concatenate(levels))
