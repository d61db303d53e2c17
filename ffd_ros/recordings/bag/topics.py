"""Which of a bag's topics are the camera, and its right camera or its depths."""

from __future__ import annotations

import re
from typing import NamedTuple

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.topics import info_topic, is_our_output, names_rectified_image
from ffd_ros.cameras.transforms import same_place
from ffd_ros.images.depth import holds_depth
from ffd_ros.recordings.bag.index import CAMERA_INFO
from ffd_ros.recordings.bag.reader import Bag

#: image_transport's endings, in order of preference.
_TRANSPORTS = ("", "/compressed", "/compressedDepth", "/zstd")
_SIDES = (("left", "right"), ("cam0", "cam1"), ("infra1", "infra2"))
_REGISTERED = {"aligned", "registered", "to"}
#: Words of a name that tell a device's streams apart, and not its devices.
_STREAM_WORDS = _REGISTERED | {"image", "raw", "rect", "rectified", "camera"}
_STREAM_WORDS |= {"depth", "color", "colour", "rgb", "mono", "gray", "grey"}
#: Words beside `left` that leave it a camera's side, and not that of an arm, say.
_PAIR_WORDS = _STREAM_WORDS | {"cam", "stereo", "eye", "ir", "infra", "fisheye", "img"}
#: A depth camera's other 16-bit pictures.
_NOT_DEPTH = {"ir", "infrared", "amplitude", "intensity", "confidence", "disparity"}


class Topics(NamedTuple):
    """What is read from a bag."""

    main: str
    partner: str = ""
    kind: Partner | None = None


def choose_topics(bag: Bag, main: str, right: str, depth: str, paired: bool = False) -> Topics:
    """Check the topics that are given and find the others; a right camera goes before depths.

    With `paired`, the user's calibration is that of a stereo pair.
    """
    if right and depth:
        raise ValueError("give a right topic or a depth topic, not both")
    right = right and _find(bag, right)
    depth = depth and _find(bag, depth, depths=True)
    main = _find(bag, main) if main else _only_camera(bag, right or depth)
    if _stream(main) in (_stream(right), _stream(depth)):
        raise ValueError(f"{main} cannot be both the image and its partner")
    if not (right or depth) and (namesake := right_namesake(bag, main)):
        right = namesake if paired or _is_pair(bag, main, namesake) else ""
    if right:
        return Topics(main, right, Partner.RIGHT)
    if depth := depth or _depth_of(bag, main):
        return Topics(main, depth, Partner.DEPTH)
    return Topics(main)


def _stream(topic: str) -> str:
    """The name without a transport's ending."""
    return re.sub(f"({'|'.join(_TRANSPORTS[1:])})$", "", topic)


def _words(topic: str) -> list[str]:
    return re.findall(r"[^/_]+", _stream(topic).lower())


def _listing(bag: Bag) -> str:
    return ", ".join(sorted(bag.images))


def _find(bag: Bag, name: str, depths: bool = False) -> str:
    """The topic as the bag spells it, in the best transport there is."""
    spellings = name, f"/{name}", name.lstrip("/")
    found = [each + end for end in _TRANSPORTS for each in spellings if each + end in bag.images]
    if not found:
        raise ValueError(f"{bag.path} has no images on {name}; it has them on: {_listing(bag)}")
    # Recording all topics gives depths as JPEG too, which has lost them.
    return next((each for each in found if depths and _holds_depth(bag, each)), found[0])


def _holds_depth(bag: Bag, topic: str) -> bool:
    message = bag.first(topic)
    return message is not None and holds_depth(message)


def _depth_topics(bag: Bag) -> list[str]:
    """By name and by content: thermal images have 16 bits too, and /depth_camera has colours."""
    streams = sorted({_stream(name) for name in bag.images})
    named = [name for name in streams if "depth" in name.lower()]
    topics = [_find(bag, name, True) for name in named if _NOT_DEPTH.isdisjoint(_words(name))]
    return [name for name in topics if _holds_depth(bag, name)]


def _only_camera(bag: Bag, partner: str) -> str:
    streams = {_stream(name) for name in bag.images}
    streams = streams - {name for name in streams if is_our_output(name)} or streams
    streams = streams - {_stream(partner)} or streams
    streams = streams - {_stream(name) for name in _depth_topics(bag)} or streams
    cameras = [_find(bag, name) for name in sorted(streams)]
    rights = {_stream(right_namesake(bag, name)) for name in cameras}
    cameras = [name for name in cameras if _stream(name) not in rights]
    if len(cameras) > 1:
        raise ValueError(f"{bag.path} has several cameras; choose a topic: {_listing(bag)}")
    return cameras[0]


def _is_pair(bag: Bag, left: str, right: str) -> bool:
    """By a baseline in their CameraInfos, or by names that mean nothing else."""
    parts = set(_stream(right).split("/")) - set(_stream(left).split("/"))
    words = {word for part in parts for word in _words(part)}
    if words <= _PAIR_WORDS | {side for _, side in _SIDES}:
        return True
    infos = (bag.first(info_topic(topic), [CAMERA_INFO]) for topic in (left, right))
    projections = [Calibration.from_message(info).p for info in infos if info]
    return any(p[3] or p[7] for p in projections)


def right_namesake(bag: Bag, left: str) -> str:
    """The topic that a right camera would have, if the bag has it."""
    stream = _stream(left)
    folder, slash, base = stream.rpartition("/")
    for name in [*(stream.replace(*sides) for sides in _SIDES), f"{folder}{slash}right/{base}"]:
        # The left camera's own transport first.
        for end in (left.removeprefix(stream), *_TRANSPORTS):
            if name != stream and name + end in bag.images:
                return name + end
    return ""


def _depth_of(bag: Bag, main: str) -> str:
    """The depth topic of the same device, which another device's must never be taken for."""
    depths = _depth_topics(bag)
    if not depths or _stream(main) in map(_stream, depths):
        return ""

    def frame_id(topic: str) -> str:
        message = bag.first(topic)
        return "" if message is None else message.header.frame_id.lstrip("/")

    def device(topic: str) -> set[str]:
        return set(_words(topic)) - _STREAM_WORDS

    frame = frame_id(main)
    in_frame = [name for name in depths if frame and same_place(frame, frame_id(name))]
    own = [
        name
        for name in depths
        if device(name) == device(main) or (name in in_frame and device(name) < device(main))
    ]
    return max(
        own,
        key=lambda name: (
            name in in_frame,
            not _REGISTERED.isdisjoint(_words(name)),
            names_rectified_image(name) == names_rectified_image(main),
        ),
        default="",
    )
