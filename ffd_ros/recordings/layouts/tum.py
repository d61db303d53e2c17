"""TUM RGB-D's layout."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.pairing import HALF_A_FRAME
from ffd_ros.cameras.stamps import parse_stamp
from ffd_ros.images.files import read_image
from ffd_ros.recordings.folder import open_shots, paired_shots, stamped_images, with_truth
from ffd_ros.recordings.layouts.sequence import own_camera
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source

_COUNTS_A_METRE = 5000


def open_tum(folder: Path, request: Request) -> Source:
    """The colour images, each with the depth image that is nearest in time."""
    lists = folder / "rgb.txt", folder / "depth.txt"
    with_depth = request.stereo and (lists[1].exists() or (folder / "depth").is_dir())
    colour = stamped_images(lists[0], folder, folder / "rgb", parse_stamp, request)
    depth = []
    if with_depth:
        depth = stamped_images(lists[1], folder, folder / "depth", parse_stamp, request)
    truth = folder / "groundtruth.txt"
    source = open_shots(
        paired_shots(colour, depth, HALF_A_FRAME),
        Partner.DEPTH if with_depth else None,
        others=(*lists, truth, folder / "camera.yaml"),
        read_partner=_read_depth,
    )
    return with_truth(request.calibrate(source, lambda side: own_camera(folder, side)), truth)


def _read_depth(path: Path) -> np.ndarray:
    """In metres, with NaN where it is unknown."""
    counts = read_image(path)
    if counts.dtype != np.uint16 or counts.ndim != 2:
        raise ValueError(f"{path} is no depth image: TUM's have one channel of 16 bits")
    metres = counts.astype(np.float32) / np.float32(_COUNTS_A_METRE)
    metres[counts == 0] = np.nan
    return metres
