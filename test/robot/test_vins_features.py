from collections import Counter

import numpy as np
import pytest

from ffd_ros import TRACK_DTYPE
from ffd_ros.ros.outputs.vins_features import FeatureChoice, Schedule


def streams(count, loss):
    """Frames of `count` tracks, of which a share ends each time."""
    rng, tracks, made = np.random.default_rng(0), np.zeros(0, TRACK_DTYPE), 0
    for _ in range(120):
        new = np.zeros(count, TRACK_DTYPE)
        new["id"], made = made + np.arange(count), made + count
        tracks = np.concatenate([tracks[rng.random(len(tracks)) > loss], new])[:count]
        tracks["age"] += 1
        yield tracks


@pytest.mark.parametrize(("kind", "least_seen"), [("mono", 2), ("fusion", 4)])
@pytest.mark.parametrize("loss", [0.01, 0.05, 0.2, 0.5])
def test_the_estimators_window_never_overflows(kind, least_seen, loss):
    choice = FeatureChoice()
    sent = [choice.choose(tracks, kind)["id"].tolist() for tracks in streams(2000, loss)]
    assert np.mean([len(ids) for ids in sent]) > 100
    for keyframe_every in (1, 2, 3, 5, 10):
        for start in range(0, len(sent) - 10 * keyframe_every, 3):
            window = sent[start::keyframe_every][:11]
            seen = Counter(id for ids in window for id in ids)
            # VINS-Mono leaves out what first appears in the last three frames.
            early = {id for ids in window[: 8 if kind == "mono" else 11] for id in ids}
            assert sum(seen[id] >= least_seen for id in early) <= 1000
    frames = {}
    for index, ids in enumerate(sent):
        for id in ids:
            assert frames.get(id, index - 1) == index - 1
            frames[id] = index


@pytest.mark.parametrize("kind", ["mono", "fusion"])
def test_the_default_number_of_tracks_is_sent_whole(kind):
    choice = FeatureChoice()
    for tracks in streams(300, 0.1):
        np.testing.assert_array_equal(choice.choose(tracks, kind), tracks[tracks["age"] > 1])


@pytest.mark.parametrize(
    ("camera", "rate", "expected"),
    [(30, 10, 10), (20, 15, 15), (10, 10, 10), (5, 10, 5), (30, 0, 30)],
)
def test_rates(camera, rate, expected):
    schedule, rng = Schedule(), np.random.default_rng(0)
    stamps = 1.7e9 + np.arange(20 * camera) / camera + rng.uniform(-0.002, 0.002, 20 * camera)
    assert sum(schedule.due(stamp, rate) for stamp in stamps) == pytest.approx(20 * expected, abs=1)
