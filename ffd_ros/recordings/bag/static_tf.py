"""The fixed transforms that a bag has recorded."""

from __future__ import annotations

from typing import Any

import numpy as np

from ffd_ros.cameras.poses import pose_from_quaternion
from ffd_ros.cameras.transforms import transform_fault
from ffd_ros.recordings.bag.index import TRANSFORMS
from ffd_ros.recordings.bag.reader import Bag


def static_pose(bag: Bag, frame: str, base: str) -> np.ndarray:
    """A frame's pose in another, by /tf_static; ValueError says why that does not tell."""
    if frame == base:
        return np.eye(4)
    links: dict[str, Any] = {}  # by their child
    ignored: dict[str, str] = {}
    for message in bag.messages(bag.topics_of(TRANSFORMS), TRANSFORMS):
        for link in message.transforms:
            parent, child = link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")
            if fault := transform_fault(parent, child, _values(link)):
                ignored[child] = fault
            else:
                links[child] = link
        ups = _ancestry(links, frame), _ancestry(links, base)
        if common := next((name for name in ups[0] if name in ups[1]), None):
            poses = [np.eye(4), np.eye(4)]
            for side, up in enumerate(ups):
                for child in up[: up.index(common)]:
                    poses[side] = _pose(links[child]) @ poses[side]
            return np.linalg.inv(poses[1]) @ poses[0]
    for root in (_ancestry(links, name)[-1] for name in (frame, base)):
        if root in ignored:
            raise ValueError(f"the bag's /tf_static for {root} {ignored[root]}")
    if not (links or ignored):
        raise ValueError("the bag has no /tf_static")
    raise ValueError(f"the bag's /tf_static does not join the frames {base} and {frame}")


def _ancestry(links: dict[str, Any], frame: str) -> list[str]:
    frames = [frame]
    while frames[-1] in links:
        if (parent := links[frames[-1]].header.frame_id.lstrip("/")) in frames:
            break
        frames.append(parent)
    return frames


def _values(link: Any) -> list[float]:
    p, q = link.transform.translation, link.transform.rotation
    return [p.x, p.y, p.z, q.x, q.y, q.z, q.w]


def _pose(link: Any) -> np.ndarray:
    values = np.array(_values(link))
    return pose_from_quaternion(values[:3], values[3:])
