"""An estimated trajectory beside its ground truth. Poses are camera to world, by stamp."""

from __future__ import annotations

import bisect
from pathlib import Path

import numpy as np

from ffd_ros.cameras.poses import make_pose, rotation_vector
from ffd_ros.files import replacing

Poses = dict[int, np.ndarray]

_SAME_TIME = 20_000_000  # nanoseconds
_LONGEST_GAP = 150_000_000  # that is bridged by interpolation


def matched_poses(estimate: Poses, truth: Poses) -> tuple[np.ndarray, np.ndarray]:
    """Estimated and true poses at the estimate's times, where the truth is known."""
    stamps = sorted(truth)
    pairs = []
    for stamp, pose in estimate.items() if truth else ():
        after = bisect.bisect_left(stamps, stamp)
        start, end = stamps[max(after - 1, 0)], stamps[min(after, len(stamps) - 1)]
        nearest = min(start, end, key=lambda other: abs(other - stamp))
        if 0 < end - start <= _LONGEST_GAP:
            share = (stamp - start) / (end - start)
            step = np.linalg.inv(truth[start]) @ truth[end]
            part = make_pose(share * rotation_vector(step), share * step[:3, 3])
            pairs.append((pose, truth[start] @ part))
        elif abs(nearest - stamp) <= _SAME_TIME:
            pairs.append((pose, truth[nearest]))
    if len(pairs) < 2:
        raise ValueError("the ground truth has no poses at the frames' times")
    ours, true = map(np.array, zip(*pairs, strict=True))
    return ours, true


def align(estimate: Poses, truth: Poses) -> tuple[np.ndarray, np.ndarray]:
    """Estimated and true positions at the times both have, made to agree in the first pose."""
    ours, true = matched_poses(estimate, truth)
    return ours[:, :3, 3], (ours[0] @ np.linalg.inv(true[0]) @ true)[:, :3, 3]


def aligned_error(estimate: Poses, truth: Poses) -> float:
    """The RMS error of the positions in metres, after the rigid motion that makes it least."""
    ours, true = (points - points.mean(axis=0) for points in align(estimate, truth))
    left, _, right = np.linalg.svd(ours.T @ true)  # Kabsch's method
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return float(np.sqrt(np.square(ours @ left @ right - true).sum(axis=1).mean()))


def drift(estimate: Poses, truth: Poses) -> tuple[float, float]:
    """The error of the last position, and the length of the true path, in metres."""
    ours, true = align(estimate, truth)
    length = np.linalg.norm(np.diff(true, axis=0), axis=1).sum()
    return float(np.linalg.norm(ours[-1] - true[-1])), float(length)


def describe_drift(estimate: Poses, truth: Poses) -> str:
    """`drift` in words."""
    error, length = drift(estimate, truth)
    share = f" ({100 * error / length:.2f}%)" if length else ""
    return f"end-point drift {error:.3f} m over {length:.1f} m{share}"


def plot_trajectory(path: str | Path, estimate: Poses, truth: Poses | None) -> None:
    """Save the view from above, for poses whose world is the first optical frame."""
    from matplotlib.figure import Figure  # slow to import, and seldom needed

    figure = Figure(figsize=(6, 5), dpi=110, layout="constrained")
    axes = figure.subplots()
    if truth:
        true = align(estimate, truth)[1]
        axes.plot(true[:, 0], true[:, 2], color="0.7", linewidth=4, label="ground truth")
        axes.set_title(describe_drift(estimate, truth))
    ours = np.array([pose[:3, 3] for pose in estimate.values()])
    axes.plot(ours[:, 0], ours[:, 2], marker="o", markevery=[0], label="estimate, from the dot")
    axes.set(xlabel="right of the start (m)", ylabel="ahead of the start (m)")
    axes.axis("equal")
    axes.grid(alpha=0.3)
    axes.legend()
    with replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:] or "png")
