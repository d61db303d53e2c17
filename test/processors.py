"""Compares two processors' results on the same frames. `.ci/arm` runs it, natively and emulated.

python -m test.processors record FILE
python -m test.processors compare FILE MACHINE
"""

import itertools
import pickle
import platform
import sys
from pathlib import Path

import numpy as np

from ffd_ros import Detector, Tracker, describe, match
from ffd_ros.cameras.poses import rotation_vector
from ffd_ros.odometry.front_end import FrontEnd

from .compare import agreement, nearest

RIGS, FRAMES = ("scene", "scene:raw", "scene:depth"), 6


def results(films, keypoints=None):
    """The given keypoints are described, so that a difference in bits is the descriptor's own."""
    images = [frame.main.pixels for frame in films["scene"][:2]]
    found = {name: Detector(profile=name).detect(images[0]) for name in ("paper", "robust")}
    keypoints = keypoints or [Detector(max_keypoints=500).detect(image) for image in images]
    described = [describe(*pair, "ffd") for pair in zip(images, keypoints, strict=True)]
    runs = {}
    for rig, frames in films.items():
        outcomes = list(map(FrontEnd(Tracker()).process, frames))
        runs[rig] = outcomes[-1].tracks, [outcome.estimate.pose for outcome in outcomes]
    return keypoints, found, described, match(*described), runs


def differences(ours, theirs):
    """Each thing that is compared, how much it differs, and how much it may."""
    (_, found, described, matches, runs), (_, found0, described0, matches0, runs0) = ours, theirs
    for profile in found0:
        share = 1 - agreement(found[profile], found0[profile])
        yield f"share of {len(found0[profile])} {profile} keypoints", share, 0.005
    bits = np.unpackbits(described[0]["descriptor"] ^ described0[0]["descriptor"])
    yield f"share of {bits.size} descriptor bits", bits.mean(), 0.001
    odd = set(map(tuple, matches)) ^ set(map(tuple, matches0))
    yield f"share of {len(matches0)} matches", len(odd) / len(matches0), 0.02
    for rig, (tracks0, poses0) in runs0.items():
        tracks, poses = runs[rig]
        places = [{"x": each["u"], "y": each["v"]} for each in (tracks0, tracks)]
        share = 1 - (nearest(*places)[0] <= 0.05).mean()
        yield f"{rig}: share of {len(tracks0)} tracks", share, 0.05
        offsets = np.linalg.inv(poses0) @ poses
        turns = np.degrees([rotation_vector(offset) for offset in offsets])
        yield f"{rig}: position, m", np.linalg.norm(offsets[:, :3, 3], axis=1).max(), 0.001
        yield f"{rig}: orientation, degrees", np.linalg.norm(turns, axis=1).max(), 0.01


def record(path):
    from ffd_ros.recordings import open_source  # the emulated side lacks the libraries for bags

    films = {rig: list(itertools.islice(open_source(rig).frames(sys.exit), FRAMES)) for rig in RIGS}
    Path(path).write_bytes(pickle.dumps((films, results(films))))


def compare(path, machine):
    assert platform.machine() == machine, platform.machine()
    films, theirs = pickle.loads(Path(path).read_bytes())
    rows = list(differences(results(films, theirs[0]), theirs))
    for name, difference, limit in rows:
        print(f"{name:45}differs by {difference:.2g}, at most {limit}")
    sys.exit(not all(difference <= limit for _, difference, limit in rows))


if __name__ == "__main__":
    {"record": record, "compare": compare}[sys.argv[1]](*sys.argv[2:])
