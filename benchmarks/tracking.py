"""`make bench-tracker`: our tracker beside a plain one, and the drift of stereo odometry."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from benchmarks.report import DATA, Report, Target, at_least, at_most
from benchmarks.timing import keep_freed_memory
from ffd_ros import Camera, StereoOdometry, StereoRig, Tracker
from ffd_ros.cameras.poses import cross_matrix
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.images.intensity import to_grey
from ffd_ros.recordings import SCENE, open_source
from ffd_ros.recordings.drift import drift

#: Takes an image and its time; gives ids and n x 2 pixels.
Step = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]

_LAG = 5
_POINTS, _SPACING = 300, 15
_WITH_TARGETS = ("kitti00", "euroc_mh05")


class Baseline:
    """goodFeaturesToTrack and Lucas-Kanade at OpenCV's defaults, with a 0.5 px backward check."""

    def __init__(self) -> None:
        self._ids, self._points = np.zeros(0, int), np.zeros((0, 2), np.float32)
        self._image, self._count = np.zeros((0, 0), np.uint8), 0

    def __call__(self, image: np.ndarray, stamp: float) -> tuple[np.ndarray, np.ndarray]:
        """Follow, then top up."""
        if len(self._points):
            ends, forth, _ = cv2.calcOpticalFlowPyrLK(self._image, image, self._points, None)
            starts, back, _ = cv2.calcOpticalFlowPyrLK(image, self._image, ends, None)
            ends, starts = ends.reshape(-1, 2), starts.reshape(-1, 2)
            good = (forth & back).ravel().astype(bool) & (
                np.hypot(*(starts - self._points).T) < 0.5
            )
            good &= ((ends >= 0) & (ends < image.shape[::-1])).all(axis=1)
            self._ids, self._points = self._ids[good], ends[good]
        if len(self._points) < _POINTS:
            free = np.full_like(image, 255)
            for point in self._points.astype(int).tolist():
                cv2.circle(free, point, _SPACING, 0, cv2.FILLED)
            new = cv2.goodFeaturesToTrack(
                image, _POINTS - len(self._points), 0.01, _SPACING, mask=free
            )
            if new is not None:
                self._ids = np.append(self._ids, self._count + np.arange(len(new)))
                self._points = np.vstack([self._points, new.reshape(-1, 2)])
                self._count += len(new)
        self._image = image
        return self._ids, self._points


def shi_tomasi(grey: np.ndarray) -> np.ndarray:
    """Seeds for our tracker that owe nothing to FFD."""
    corners = cv2.goodFeaturesToTrack(grey, 3000, 0.005, 5)
    return np.zeros((0, 2)) if corners is None else corners.reshape(-1, 2)


def our_trackers() -> dict[str, Tracker]:
    """The default, and the same with other seeds."""
    return {
        "ours": Tracker(threads=1),
        "ours, paper profile": Tracker(threads=1, profile="paper"),
        "ours, Shi-Tomasi seeds": Tracker(seeds=shi_tomasi),
    }


def _as_step(tracker: Tracker, camera: Camera) -> Step:
    def step(image: np.ndarray, stamp: float) -> tuple[np.ndarray, np.ndarray]:
        tracks = tracker.track(image, stamp, camera)
        return tracks["id"], np.column_stack([tracks["u"], tracks["v"]])

    return step


@dataclass(frozen=True)
class Score:
    """One tracker on one sequence."""

    life: float  # observations a track
    median: float  # epipolar error by ground truth, in pixels
    over: float  # per cent of those errors over 3 px
    floor: float  # the same, among only those within 0.5 px of the tracks' own geometry
    own_over: float  # per cent over 3 px from the tracks' own geometry
    coverage: float  # per cent of the cells of an 8 x 4 grid that hold a track
    milliseconds: float


def _epipolar_errors(essential: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    lines = np.insert(before, 2, 1, axis=1) @ essential.T
    return np.abs((lines * np.insert(after, 2, 1, axis=1)).sum(axis=1)) / np.hypot(*lines.T[:2])


def _score(
    results: list[tuple], times: list[float], poses: list[np.ndarray], camera: Camera
) -> Score:
    by_truth, by_own = [], []
    for index in range(len(results) - _LAG):
        (old_ids, old), (new_ids, new) = results[index], results[index + _LAG]
        _, a, b = np.intersect1d(old_ids, new_ids, return_indices=True)
        rays = camera.rays(*old[a].T), camera.rays(*new[b].T)
        motion = np.linalg.inv(poses[index + _LAG]) @ poses[index]
        by_truth.append(_epipolar_errors(cross_matrix(motion[:3, 3]) @ motion[:3, :3], *rays))
        own = None
        if len(a) >= 15:
            own, _ = cv2.findEssentialMat(*rays, np.eye(3), cv2.USAC_ACCURATE, 0.999, 1 / camera.fx)
        by_own.append(np.full(len(a), np.nan) if own is None else _epipolar_errors(own[:3], *rays))
    errors, own_errors = (camera.fx * np.concatenate(each) for each in (by_truth, by_own))
    ids, extent = (
        np.concatenate([ids for ids, _ in results]),
        ((0, camera.width), (0, camera.height)),
    )
    return Score(
        len(ids) / len(np.unique(ids)),
        np.median(errors),
        100 * np.mean(errors > 3),
        100 * np.mean(errors[own_errors < 0.5] > 3),
        100 * np.mean(own_errors > 3),
        100 * np.mean([np.histogram2d(*pixels.T, (8, 4), extent)[0] > 0 for _, pixels in results]),
        1000 * np.mean(times),
    )


def score_sequence(name: str) -> dict[str, Score]:
    """All trackers take each frame in turn, so that they are timed under the same conditions."""
    source = open_source(name, stereo=False)
    frames, truth = list(source.frames(print)), source.ground_truth()
    camera = Camera.from_calibration(frames[0].main.calibration)
    steps = {"baseline": Baseline()} | {n: _as_step(t, camera) for n, t in our_trackers().items()}
    results, times = ({name: [] for name in steps} for _ in range(2))
    for frame in frames:
        grey = to_grey(frame.main.pixels)
        for tracker, step in steps.items():
            began = time.perf_counter()
            results[tracker].append(step(grey, frame.stamp / NANOSECONDS))
            times[tracker].append(time.perf_counter() - began)
    poses = [truth[frame.stamp] for frame in frames]
    return {tracker: _score(results[tracker], times[tracker], poses, camera) for tracker in steps}


def odometry(report: Report, names: dict[str, str]) -> list[Target]:
    """End-point drift over each stereo sequence."""
    rows, targets = [], []
    for label, name in names.items():
        source = open_source(name)
        frames = list(source.frames(print)) if source.partner_kind else []
        for seeds, tracker in our_trackers().items() if frames else ():
            views = frames[0].main, frames[0].partner
            rig = StereoRig(
                *(Camera.from_calibration(v.calibration, rectified=True) for v in views)
            )
            estimator, poses, began = StereoOdometry(tracker), {}, time.perf_counter()
            for frame in frames:
                pair = frame.main.pixels, frame.partner.pixels
                if estimate := estimator.update(*pair, frame.stamp / NANOSECONDS, rig).estimate:
                    poses[frame.stamp] = estimate.pose
            each = 1000 * (time.perf_counter() - began) / len(frames)
            error, length = drift(poses, source.ground_truth())
            share, offset = 100 * error / length, estimator.offset.value
            cells = (
                f"{share:.2f}% of {length:.0f} m",
                str(len(frames) - len(poses)),
                f"{offset:+.2f}",
            )
            rows.append([label, seeds, *cells, f"{each:.1f}"])
            targets += [at_most(f"{label}: % drift", share, 1)] * (seeds == "ours")
    header = "Sequence", "Tracker", "Drift", "Frames lost", "Disparity offset, px", "ms"
    report.table("Stereo odometry", header, rows)
    return targets


def main() -> None:
    """Every sequence in the data, and the built-in scene."""
    cv2.setNumThreads(1)
    keep_freed_memory()
    report, rows, targets = Report("tracking"), [], []
    names = {path.name: str(path) for path in sorted(DATA.glob("sequences/*/"))} | {SCENE: SCENE}
    for label, name in names.items():
        scores = score_sequence(name)
        for tracker, s in scores.items():
            shares = (f"{share:.1f}%" for share in (s.over, s.floor, s.own_over))
            cells = f"{s.life:.1f}", f"{s.median:.2f}", *shares, f"{s.coverage:.0f}%"
            rows.append([label, tracker, *cells, f"{s.milliseconds:.1f}"])
        if label in _WITH_TARGETS:
            ours, plain = scores["ours"], scores["baseline"]
            targets += [
                at_least(f"{label}: life over the baseline's", ours.life / plain.life, 1.25),
                at_most(f"{label}: median error over it", ours.median / plain.median, 1),
                at_most(f"{label}: share over 3 px over it", ours.over / plain.over, 0.5),
                at_most(f"{label}: time over it", ours.milliseconds / plain.milliseconds, 1),
            ]
    header = "Life", "Median, px", "Over 3 px", "Floor", "Own", "Coverage", "ms"
    report.table("Tracks", ("Sequence", "Tracker", *header), rows)
    report.targets(targets + odometry(report, names))


if __name__ == "__main__":
    main()
