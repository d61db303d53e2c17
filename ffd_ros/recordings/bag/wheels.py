"""A bag's base and wheels. Like an IMU's samples, their poses are read beside the images."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from typing import Any

import numpy as np

from ffd_ros.cameras.wheels import heading_of
from ffd_ros.recordings.bag.index import ODOMETRY, odometry_channel
from ffd_ros.recordings.bag.reader import Bag
from ffd_ros.recordings.bag.samples import find_topic, read_samples, span_of
from ffd_ros.recordings.bag.transforms import rigid_pose
from ffd_ros.recordings.request import Request
from ffd_ros.recordings.source import Source
from ffd_ros.recordings.wheels.attaching import WheelRecording, clock_problem, with_wheels

_RUN = 500  # messages to a block
_USUAL_BASES = "base_link", "base_footprint"
_FLAT = 0.005  # metres of height, and of a quaternion's x and y, within which wheels stay
_OF_WHEELS = r"wheel|diff_?drive|diff_cont|base_controller"


def with_base_and_wheels(source: Source, cameras: Bag, request: Request) -> Source:
    """ValueError if a base frame or a topic that was given is not there."""
    image = cameras.first(source.topics[0])
    optical = image.header.frame_id.lstrip("/") if image else ""
    bases: tuple[str, ...] = _USUAL_BASES
    if request.wheels:
        bag = cameras.reindexed(odometry_channel, _RUN)
        if request.wheel_topic:
            topics = [find_topic(bag, request.wheel_topic, ODOMETRY)]
        else:
            topics = _likeliest(bag)
        if topics[1:]:
            problem = f"{bag.path} has several; choose a wheel topic: {', '.join(topics)}"
            source = with_wheels(source, WheelRecording(problem=problem))
        elif topics:
            wheels = _open(bag, topics[0], cameras, source.topics[0], optical)
            source = with_wheels(source, wheels)
            if wheels.mounting is not None:
                source, bases = dataclasses.replace(source, mounting=wheels.mounting), ()
    if request.base_frame:
        mounting = _mounting(cameras, request.base_frame.lstrip("/"), optical)
        return dataclasses.replace(source, mounting=mounting)
    for base in bases:
        with contextlib.suppress(ValueError):
            return dataclasses.replace(source, mounting=_mounting(cameras, base, optical))
    return source


def _likeliest(bag: Bag) -> list[str]:
    """The topics that are named after wheels, or else those named odom that stay on the floor."""
    topics = bag.topics_of(ODOMETRY)
    named = [topic for topic in topics if re.search(_OF_WHEELS, topic.lower())]
    return named or [each for each in topics if each.split("/")[-1] == "odom" and _flat(bag, each)]


def _flat(bag: Bag, topic: str) -> bool:
    """Whether a topic's first and last poses are level and at one height, unlike a drone's."""
    poses = [message.pose.pose for _, message in bag.ends(topic)]
    rows = [(p.position.z - poses[0].position.z, p.orientation.x, p.orientation.y) for p in poses]
    return bool(rows) and bool(np.abs(rows).max() < _FLAT)


def _open(bag: Bag, topic: str, cameras: Bag, images: str, optical: str) -> WheelRecording:
    ends, image_ends = bag.ends(topic), cameras.ends(images)
    if not (ends and image_ends):
        return WheelRecording(problem=f"no message on {images if ends else topic} can be read")
    base = ends[0][1].child_frame_id.lstrip("/")
    if not base:
        return WheelRecording(problem=f"the messages on {topic} have no child_frame_id")
    try:
        mounting = _mounting(cameras, base, optical)
    except ValueError as error:
        return WheelRecording(problem=f"the camera's mounting is not known: {error}")
    problem = clock_problem(topic, span_of(ends), span_of(image_ends))
    return WheelRecording(lambda: read_samples(bag, topic, ODOMETRY, _pose), mounting, problem)


def _mounting(bag: Bag, base: str, optical: str) -> np.ndarray:
    if not optical:
        raise ValueError(f"the images have no frame_id, so TF cannot join them to {base}")
    return rigid_pose(bag, base, optical)


def _pose(message: Any) -> tuple[float, float, float]:
    position, q = message.pose.pose.position, message.pose.pose.orientation
    return position.x, position.y, heading_of(q.x, q.y, q.z, q.w)
