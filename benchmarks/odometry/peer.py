"""Runs ORB-SLAM3 on the files that `orbslam.py` wrote. It needs only NumPy and pyorbslam3."""

import os
import sys
import time
from pathlib import Path

import numpy as np
from pyorbslam3 import Sensor, Slam, TrackingState


def main(folder: Path) -> None:
    """Frames come at their own pace, so that the mapping thread has the time that it would have."""
    mains, partners, seconds = (np.load(folder / f"{n}.npy") for n in ("main", "partner", "time"))
    stereo = partners.dtype == np.uint8
    sensor = Sensor.STEREO if stereo else Sensor.RGBD
    slam = Slam(folder / "vocabulary.txt", folder / "settings.yaml", sensor)
    track = slam.track_stereo if stereo else slam.track_rgbd
    poses = np.full((len(seconds), 4, 4), np.nan)
    began, due = time.process_time(), time.monotonic()
    for index, pause in enumerate(np.diff(seconds, prepend=seconds[0])):
        time.sleep(max(due + pause - time.monotonic(), 0))
        due = time.monotonic()
        result = track(mains[index], partners[index], seconds[index])
        if result.state == TrackingState.OK:
            poses[index] = result.pose_wc
    np.savez(folder / "result.npz", poses=poses, seconds=time.process_time() - began)
    os._exit(0)  # its shutdown can hang


if __name__ == "__main__":
    main(Path(sys.argv[1]))
