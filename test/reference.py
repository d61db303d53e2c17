"""The paper in plain float64 NumPy: what the kernels must equal."""

import itertools

import numpy as np

PRESMOOTHING = (0.002566, 0.1655, 0.6638, 0.1655, 0.002566)
SPLINE = np.array([1, 4, 6, 4, 1]) / 16
DTYPE = [(name, float) for name in ("x", "y", "scale", "response", "anisotropy", "level")]


def smooth(image, taps, spacing=1):
    reach = len(taps) // 2 * spacing
    for _ in range(2):
        padded = np.pad(image, ((reach, reach), (0, 0)), mode="reflect")
        image = sum(tap * padded[i * spacing :][: len(image)] for i, tap in enumerate(taps)).T
    return image


def fine_pyramid(image, num_levels):
    coarse = [smooth(image / 255, PRESMOOTHING)]
    for j in range(num_levels + 2):
        coarse.append(smooth(coarse[-1], SPLINE, 2**j))
    return -np.diff(coarse, axis=0)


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
