"""Where frames come from: image files and folders, videos, webcams, bags, the built-in scene."""

from __future__ import annotations

import re
from pathlib import Path

from ffd_ros.recordings.folder import IMAGE_SUFFIXES, open_folder, open_images
from ffd_ros.recordings.source import Report, Source
from ffd_ros.recordings.video import open_video, open_webcam

__all__ = ["SCENE", "SCENES", "Report", "Source", "open_source"]

SCENE = "scene"
#: The built-in scene through a rectified pair, an unrectified one, and a depth camera.
SCENES = (SCENE, f"{SCENE}:raw", f"{SCENE}:depth")
_BAG_SUFFIXES = (".bag", ".mcap", ".db3")


def open_source(name: str, topic: str = "", right_topic: str = "", stereo: bool = True) -> Source:
    """Open whatever `name` is; ValueError says why that cannot be done.

    The topics choose cameras in a bag. With `stereo` off, a right camera is not read.
    """
    if name in SCENES:
        from ffd_ros.recordings.scene import (
            open_scene,  # loads Numba, which other sources do not need
        )

        return open_scene(stereo, name.partition(":")[2])
    if not name:
        raise ValueError(f"no source given: name a folder, video, bag, webcam number or '{SCENE}'")
    path = Path(name).expanduser()
    if (name.isdecimal() and not path.exists()) or re.match(r"/dev/(video|v4l/)", name):
        return open_webcam(name)
    if not path.exists():
        raise ValueError(f"{name} does not exist")
    if path.suffix.lower() in _BAG_SUFFIXES or _is_bag_folder(path):
        from ffd_ros.recordings.bag import open_bag  # rosbags is slow to import

        return open_bag(path, topic, right_topic, stereo)
    if path.is_dir():
        return open_folder(path, stereo)
    return open_images([path]) if path.suffix.lower() in IMAGE_SUFFIXES else open_video(path)


def _is_bag_folder(path: Path) -> bool:
    return path.is_dir() and any(
        file.suffix in (".mcap", ".db3", ".zstd") for file in path.iterdir()
    )
