"""What the kernels of ffd_ros/features must equal, in plain NumPy and double precision.

It shares no constant with them, so that it also says what the stored bits mean.
"""

import numpy as np

from ffd_ros.features.bits import WEIGHTS_FILE

RADII = np.geomspace(3.2, 19, 10) - 2
MIDDLES = (RADII[1:] + RADII[:-1]) / 2
SPOKES = 2 * np.pi * np.arange(24) / 24


def binomial(image, taps):
    """Filtered along both axes, mirrored at the edges, and rounded to whole numbers."""
    for _ in range(2):
        padded = np.pad(image, [(len(taps) // 2,) * 2, (0, 0)], "reflect")
        image = sum(tap * padded[i : i + len(image)] for i, tap in enumerate(taps)).T / sum(taps)
    return np.floor(image + 0.5)


def pyramid(grey):
    sharp = grey.astype(float)
    levels = [binomial(sharp, (1, 2, 1))]
    for _ in range(8):
        sharp = binomial(sharp, (1, 4, 6, 4, 1))[::2, ::2]
        levels += [sharp, binomial(sharp, (1, 2, 1))]
    return levels


def interpolate(image, x, y):
    x, y = x.clip(0, image.shape[1] - 1), y.clip(0, image.shape[0] - 1)
    return sum(
        image[row(y).astype(int), column(x).astype(int)] * down * across
        for row, down in ((np.floor, 1 - y % 1), (np.ceil, y % 1))
        for column, across in ((np.floor, 1 - x % 1), (np.ceil, x % 1))
    )


def patches(grey, keypoints):
    """By keypoint, spoke and circle."""
    levels, result = pyramid(grey), np.empty((len(keypoints), 24, 10))
    for patch, (x, y, scale) in zip(result, keypoints[["x", "y", "scale"]].tolist(), strict=True):
        for circle, radius in enumerate(RADII):
            blur = scale * max(0.75, 0.12 * radius)
            level = int(np.clip(np.rint(2 * np.log2(blur / 0.98)), 0, 16))
            places = (x + 1j * y + scale * radius * np.exp(1j * SPOKES)) / 2 ** ((level + 1) // 2)
            patch[:, circle] = interpolate(levels[level], places.real, places.imag)
    return result


def gradients(patches):
    """For each cell, outwards + i around."""
    beside = np.roll(patches, -1, axis=1)
    around = (beside - patches)[..., 1:] + (beside - patches)[..., :-1]
    return np.diff(patches + beside) + 1j * around * np.diff(RADII) / (MIDDLES * SPOKES[1])


def angles(patches):
    weighted = gradients(patches) * MIDDLES * np.exp(-(MIDDLES**2) / 18)
    votes = (weighted * np.exp(1j * (SPOKES + SPOKES[1] / 2))[:, None])[..., :5]
    apart = np.angle(votes)[..., None] - np.radians(10) * np.arange(36)
    bell = sum(np.exp(-((np.radians(20) * k) ** 2) / 2) * np.cos(k * apart) for k in range(1, 7))
    histograms = (np.abs(votes)[..., None] * bell).sum(axis=(1, 2))
    best = histograms.argmax(axis=1)
    before, peak, after = (histograms[np.arange(len(best)), (best + k) % 36] for k in (-1, 0, 1))
    return np.radians(10) * (best + (after - before) / (2 * (2 * peak - before - after)))


def harmonics(patches):
    """By keypoint, order 0..3, and channel."""
    cells = gradients(patches)[..., None]
    counts = (cells * np.exp(-1j * np.pi / 3 * np.arange(6))).real - 0.18 * np.abs(cells)
    shares = (1 - np.abs(np.arange(9)[:, None] - [1, 4, 7]) / 3).clip(0)
    wedges = np.einsum("kscd,cr->ksrd", counts.clip(0), shares).reshape(-1, 24, 18)
    taps = {2: 1, 1: 3, 0: 3, -1: 1}
    sectors = sum(tap * np.roll(wedges, shift, axis=1) for shift, tap in taps.items())[:, ::2]
    roots = np.sqrt(sectors / sectors.sum(axis=(1, 2), keepdims=True))
    return np.fft.fft(roots, axis=1)[:, :4].conj()


def bits(harmonics, upright):
    with np.load(WEIGHTS_FILE) as file:
        learned = dict(file)
    sums, waves = harmonics[:, 0].real, harmonics[:, 1:]
    if upright:
        parts = np.stack([waves.real, waves.imag], axis=2)
    else:
        mixes = np.einsum("koc,ocm->kom", waves, learned["mixing"])
        mixes /= (np.abs(mixes) ** 2 + 0.05) ** 0.25
        products = mixes * np.roll(mixes, 1, axis=2).conj()
        parts = np.stack([products.real, products.imag], axis=3)
    values = 4096 * np.hstack([sums, parts.reshape(len(sums), -1)])
    prefix = "upright_" if upright else ""
    return np.packbits(values @ learned[f"{prefix}weights"].T + learned[f"{prefix}offsets"] < 0, 1)
