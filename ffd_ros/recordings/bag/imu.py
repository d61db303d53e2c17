"""A bag's IMU. It is read beside the images and not among them, so none waits for its samples."""

from __future__ import annotations

import dataclasses
import itertools
import re
from typing import Any

from ffd_ros.calibration.inertial import ImuFacts
from ffd_ros.recordings.bag.index import IMU, inertial_channel
from ffd_ros.recordings.bag.reader import Bag
from ffd_ros.recordings.bag.samples import find_topic, read_samples, span_of
from ffd_ros.recordings.bag.transforms import rigid_pose
from ffd_ros.recordings.imu.recording import ImuRecording

#: RealSense's topics of these names are of the type Imu, but each holds half a sample.
_HALVES = {"gyro", "accel"}
_COMMON_WORDS = {"imu", "data", "raw", "image"}
_RUN = 500  # messages to a block


def open_imu(cameras: Bag, camera: str, given: str) -> ImuRecording | None:
    """The IMU of the `camera` topic, if there is one; ValueError if the `given` topic is absent."""
    bag = cameras.reindexed(inertial_channel, _RUN)
    topics = bag.topics_of(IMU)
    nearest = [find_topic(bag, given, IMU)] if given else _nearest(topics, camera)
    if not topics:
        return None
    if not nearest:
        return ImuRecording(
            problem=f"{bag.path} has the gyroscope and the accelerometer only apart, on "
            f"{', '.join(topics)}: record them united, as with RealSense's unite_imu_method:=2"
        )
    if nearest[1:]:
        listing = ", ".join(topics)
        return ImuRecording(problem=f"{bag.path} has several IMUs; choose an IMU topic: {listing}")
    topic = nearest[0]
    imu = ImuRecording(lambda: read_samples(bag, topic, IMU, _readings), name=topic)
    ends, image_ends = bag.ends(topic), cameras.ends(camera)
    if not ends:
        problem = f"no message on {topic} can be read: choose another IMU topic, or record it again"
        return dataclasses.replace(imu, problem=problem)
    if not image_ends:
        return imu
    optical, chip = (each[0][1].header.frame_id.lstrip("/") for each in (image_ends, ends))

    def from_tf() -> ImuFacts:
        if not (optical and chip):
            raise ValueError(f"the messages on {topic if optical else camera} have no frame_id")
        return ImuFacts(rigid_pose(cameras, chip, optical))

    return dataclasses.replace(imu, spans=(span_of(ends), span_of(image_ends)), fallback=from_tf)


def _nearest(topics: list[str], camera: str) -> list[str]:
    """Those that share most of the camera's namespace, and then most of its words.

    Of REP 145's data and data_raw, it is the latter: a filter may have removed gravity or a bias.
    """

    def nearness(topic: str) -> tuple[int, int]:
        parts = zip(topic.strip("/").split("/"), camera.strip("/").split("/"), strict=False)
        shared = list(itertools.takewhile(lambda pair: pair[0] == pair[1], parts))
        return len(shared), len(_words(topic) & _words(camera) - _COMMON_WORDS)

    whole = [topic for topic in topics if len(_words(topic) & _HALVES) != 1]
    if len(topics) == 1 and not topics[0].endswith("/sample"):
        return topics
    whole = [topic for topic in whole if f"{topic}_raw" not in whole]
    best = max(map(nearness, whole), default=None)
    return [topic for topic in whole if nearness(topic) == best]


def _words(topic: str) -> set[str]:
    return set(re.findall(r"[^/_]+", topic.lower()))


def _readings(message: Any) -> tuple[float, ...]:
    turn, push = message.angular_velocity, message.linear_acceleration
    return turn.x, turn.y, turn.z, push.x, push.y, push.z
