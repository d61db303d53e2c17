"""The TF tree that a bag has recorded."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.cameras.tf_tree import Link, TfError, TfTree
from ffd_ros.recordings.bag.index import TRANSFORMS, transform_channel
from ffd_ros.recordings.bag.reader import Bag, deserialise

_RUN = 500  # messages to a block
_WATCHED = 10 * NANOSECONDS  # of /tf, in which a link must not move to count as rigid


def rigid_pose(bag: Bag, base: str, frame: str) -> np.ndarray:
    """A frame's pose in the base, by /tf_static or else with /tf. ValueError says why not."""
    if base == frame:
        return np.eye(4)
    tree = TfTree()
    for _, link in _links(bag, static=True):
        tree.add(link)
        if (pose := tree.static_pose(base, frame)) is not None:
            return pose  # some robots repeat /tf_static, so the rest may be the whole bag
    began = None
    for time, link in _links(bag, static=False):
        began = time if began is None else began
        if time > began + _WATCHED:
            break
        tree.add(link)
    try:
        return tree.rigid_pose(base, frame)
    except TfError as error:
        if tree.is_empty:
            raise ValueError("the bag has no /tf_static") from None
        raise ValueError(
            f"the bag's TF does not join the frames {base} and {frame} rigidly: {error}"
        ) from None


def _links(bag: Bag, static: bool) -> Iterator[tuple[int, Link]]:
    """Those of /tf_static or of /tf in any namespace, with their times of recording."""
    transforms = bag.reindexed(transform_channel("tf_static" if static else "tf"), _RUN)
    for record in transforms.records(transforms.topics_of(TRANSFORMS), lambda _: None):
        with contextlib.suppress(ValueError):  # a damaged message is as good as a lost one
            for each in deserialise(record).transforms:
                p, q = each.transform.translation, each.transform.rotation
                link = Link(
                    stamp=stamp_nanoseconds(each.header.stamp),
                    parent=each.header.frame_id.lstrip("/"),
                    child=each.child_frame_id.lstrip("/"),
                    values=(p.x, p.y, p.z, q.x, q.y, q.z, q.w),
                    static=static,
                )
                yield record.time, link
