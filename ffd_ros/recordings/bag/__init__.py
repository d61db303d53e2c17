"""ROS bags: MCAP, db3 and ROS 1; whole, split, compressed or damaged."""

from __future__ import annotations

from pathlib import Path

from ffd_ros.cameras.frames import Partner
from ffd_ros.recordings.bag.files import is_bag, own_files
from ffd_ros.recordings.imu.attaching import with_imu
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source

__all__ = ["is_bag", "open_bag"]


def open_bag(
    path: Path,
    topic: str = "",
    right_topic: str = "",
    stereo: bool = True,
    depth_topic: str = "",
    request: Request | None = None,
) -> Source:
    """One camera of a bag, with its right camera or its depths unless `stereo` is off.

    Topics that are not given are found by their names. A `request` adds the other sensors.
    """
    try:  # late, since these libraries are slow to import and rosdep does not install them
        from ffd_ros.recordings.bag.frames import read_frames
        from ffd_ros.recordings.bag.imu import open_imu
        from ffd_ros.recordings.bag.reader import Bag
        from ffd_ros.recordings.bag.topics import choose_topics, right_namesake
        from ffd_ros.recordings.bag.wheels import with_base_and_wheels
    except ImportError as error:
        advice = "docs/installation.md has the line for pip"
        raise ValueError(f"reading bags needs rosbags and lz4 ({error}): {advice}") from None
    bag = Bag(path)
    paired = bool(stereo and request and request.calibrates_pair())
    chosen = choose_topics(bag, topic, right_topic, depth_topic, paired)
    warnings = []
    alone = stereo and not depth_topic and chosen.kind is not Partner.RIGHT
    if alone and (other := right_namesake(bag, chosen.main)):
        warnings.append(
            f"{other} is not taken for the right camera of {chosen.main}, as no calibration "
            "gives the two a baseline; if it is, give it as the right topic"
        )
    chosen = chosen if stereo else chosen._replace(partner="", kind=None)
    source = Source(
        lambda report: read_frames(bag, chosen, report),
        bag.images[chosen.main],
        partner_kind=chosen.kind,
        topics=(chosen.main, chosen.partner),
        files=own_files(path),
        warnings=tuple(warnings),
    )
    if request is None:
        return source
    source = request.calibrate(source)
    if request.base:
        source = with_base_and_wheels(source, bag, request)
    imu = open_imu(bag, chosen.main, request.imu_topic) if request.imu else None
    return with_imu(source, imu, request) if imu else source
