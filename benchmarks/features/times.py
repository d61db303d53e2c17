"""The time of detecting, describing and matching. Peers are timed without our conversions."""

from __future__ import annotations

import functools

import cv2
import numpy as np

from benchmarks.features import methods
from benchmarks.features.methods import FEATURES, FFD, MATCHING, ORB, ROOT_SIFT, UPRIGHT
from benchmarks.report import Report, at_least, at_most
from benchmarks.timing import interleaved
from ffd_ros import Detector, match

_ROUNDS = 7


def _on_one_image(image: np.ndarray) -> dict[str, float]:
    calls = {
        FFD: methods.ours("ffd"),
        MATCHING: methods.ours("ffd", profile="matching"),
        UPRIGHT: methods.ours("ffd", upright=True),
        "FFD + orb": methods.ours("orb"),
        "FFD + rootsift": methods.ours("rootsift"),
        ORB: functools.partial(cv2.ORB_create(FEATURES).detectAndCompute, mask=None),
        ROOT_SIFT: functools.partial(cv2.SIFT_create(FEATURES).detectAndCompute, mask=None),
        "detect: FFD": Detector(threads=1).detect,
        "detect: FFD robust": Detector(threads=1, profile="robust", max_keypoints=FEATURES).detect,
        # As in `make bench`.
        "detect: ORB": cv2.ORB_create(2000).detect,
        "detect: SIFT": cv2.SIFT_create(contrastThreshold=0.025).detect,
    }
    first, second = (calls[FFD](view)["descriptor"].copy() for view in (image, image[::-1]))
    matchers = {"match": match, "BFMatcher": cv2.BFMatcher(cv2.NORM_HAMMING, True).match}
    bound = {name: functools.partial(call, image) for name, call in calls.items()}
    bound |= {name: functools.partial(call, first, second) for name, call in matchers.items()}
    return interleaved(bound, _ROUNDS)


def show_times(report: Report, images: dict[str, list[np.ndarray]]) -> dict[str, float]:
    """Means over each set of images; returns the first set's."""
    means, targets = {}, []
    for title, members in images.items():
        each = list(map(_on_one_image, members))
        ms = means[title] = {name: float(np.mean([one[name] for one in each])) for name in each[0]}
        targets += [
            at_most(f"{title}: detect and describe over ORB", ms[FFD] / ms[ORB], 0.5),
            at_most(f"{title}: the matching profile over ORB", ms[MATCHING] / ms[ORB], 1),
            at_most(f"{title}: match over BFMatcher", ms["match"] / ms["BFMatcher"], 0.25),
            at_least(f"{title}: SIFT over detect", ms["detect: SIFT"] / ms["detect: FFD"], 55),
            at_least(f"{title}: ORB over detect", ms["detect: ORB"] / ms["detect: FFD"], 4.5),
        ]
    rows = [[name, *(f"{column[name]:.2f}" for column in means.values())] for name in ms]
    report.table("Milliseconds", ("Call", *means), rows)
    report.targets(targets)
    return next(iter(means.values()))


def show_learned(report: Report, images: list[np.ndarray]) -> dict[str, float]:
    """The networks take as long on any image of a size, so one serves."""
    names = methods.installed_learned()
    if not names:
        report.say("XFeat and ALIKED are not installed; LEARNED=1 adds them.")
        return {}
    ms = interleaved(
        {name: functools.partial(methods.network(name), images[0]) for name in names}, 3
    )
    report.table("Learned peers, milliseconds", list(ms), [[f"{v:.0f}" for v in ms.values()]])
    return ms
