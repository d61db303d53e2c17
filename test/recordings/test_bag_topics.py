import numpy as np
import pytest

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.frames import Partner
from ffd_ros.recordings.bag import open_bag

from ..bags import Message, write_mcap
from ..pictures import compressed, compressed_depth

START, PERIOD = 10**12, 33_000_000
GREY = np.full((6, 8), 9, np.uint8)
DEPTH = np.full((6, 8), 1500, np.uint16)
RVL = {"format": "16UC1; compressedDepth rvl", "data": bytes(40)}
DEPTH_AS_JPEG = vars(compressed(GREY, ".jpg", "16UC1; jpeg compressed mono8"))
REALSENSE = [
    ("/camera/camera/color/image_raw", GREY, "colour"),
    ("/camera/camera/depth/image_rect_raw", DEPTH, "depth"),
    ("/camera/camera/aligned_depth_to_infra1/image_raw", DEPTH, "infra1"),
    ("/camera/camera/aligned_depth_to_color/image_raw", DEPTH, "colour"),
]
ZED = [
    ("/zed/node/left/image_rect_color", GREY, "left"),
    ("/zed/node/depth/depth_registered", DEPTH, "left"),
    ("/zed/node/right/image_rect_color", GREY, "right"),
]


def choose(folder, topics, main="", right="", depth=""):
    from ffd_ros.recordings.bag.reader import Bag  # after the test of its libraries
    from ffd_ros.recordings.bag.topics import choose_topics

    messages = [Message(topic, START, *rest) for topic, *rest in topics]
    return choose_topics(Bag(write_mcap(folder / "run.mcap", messages)), main, right, depth)


@pytest.mark.parametrize(
    ("topics", "partner"),
    [
        (REALSENSE, 3),
        ([each[:2] for each in REALSENSE], 3),
        (REALSENSE[:3], 1),  # for odometry to judge, by its frame
        (ZED[:2], 1),
        (ZED, 2),
        (
            [("/rgb/image_raw", GREY), ("/depth/image_raw", DEPTH), ("/depth_to_rgb/image", DEPTH)],
            2,
        ),
        ([("/depth_camera/image", GREY), ("/depth_camera/depth_image", DEPTH.astype("f4"))], 1),
        ([("image", GREY), ("right/image", GREY)], 1),
        ([("/image", GREY), ("/image/zstd", RVL), ("/image/compressedDepth", RVL)], None),
        ([("/front/image", GREY, "camera"), ("/rear/depth/image", DEPTH, "camera")], None),
        ([("/thermal/image", DEPTH)], None),
        ([("/depth/image", DEPTH)], None),
        (
            [
                ("/image", GREY),
                ("/depth/image/compressed", DEPTH_AS_JPEG),
                ("/depth/image/compressedDepth", compressed_depth(DEPTH)),
            ],
            2,
        ),
    ],
)
def test_topics_are_found_by_name(tmp_path, topics, partner):
    found = choose(tmp_path, topics)[:2]
    assert found == (topics[0][0], topics[partner][0] if partner else "")
    assert open_bag(tmp_path / "run.mcap", stereo=False).partner_kind is None


def test_what_our_nodes_publish_is_no_second_camera(tmp_path):
    ours = "/ffd_tracker/keyframes/image/compressed", "/ffd_tracker/overlay"
    assert choose(tmp_path, [(name, GREY) for name in ("/image", *ours)]).main == "/image"


def test_given_topics(tmp_path):
    chosen = choose(tmp_path, ZED, depth="zed/node/depth/depth_registered")
    assert chosen == (ZED[0][0], ZED[1][0], Partner.DEPTH)
    oak = [("/oak/rgb/image", GREY), ("/oak/stereo/image", DEPTH)]
    assert choose(tmp_path, oak, depth=oak[1][0])[:2] == (oak[0][0], oak[1][0])
    assert choose(tmp_path, oak, oak[0][0]).kind is None
    for names, words in [
        (("", "", ""), "several cameras"),
        (("", oak[1][0], oak[1][0]), "not both"),
        ((oak[1][0], "", oak[1][0]), "both the image and its partner"),
        (("", "", "/depth"), "no images on /depth; it has them on: /oak/rgb/image"),
    ]:
        with pytest.raises(ValueError, match=words):
            choose(tmp_path, oak, *names)


@pytest.mark.parametrize("delay", [0, PERIOD * 44 // 100, -PERIOD * 44 // 100])
def test_depth_is_paired_within_half_a_frame(tmp_path, delay):
    own = Calibration(8, 6, d=(0.0,))
    messages = [Message("/depth/camera_info", START + PERIOD, own)]
    for i in range(8):
        messages.append(Message("/color/image_rect", START + i * PERIOD, GREY + i, "eye"))
        depth = compressed_depth(DEPTH + i)
        if i != 4:
            stamp = START + i * PERIOD + delay
            messages.append(Message("/depth/image/compressedDepth", stamp, depth, "ir"))
    frames = list(open_bag(write_mcap(tmp_path / "run.mcap", messages)).frames(pytest.fail))
    paired = [frame.partner and frame.partner.pixels[0, 0] - 1500 for frame in frames]
    assert paired == [0, 1, 2, 3, None, 5, 6, 7]
    main, partner = frames[0].main, frames[0].partner
    assert (main.frame_id, main.rectified, main.calibration) == ("eye", True, None)
    assert (partner.frame_id, partner.rectified, partner.calibration) == ("ir", None, own)
    assert (partner.delay, frames[4].partner_kind) == (delay, Partner.DEPTH)


def test_undecodable_depth_is_named_once_and_the_images_go_on(tmp_path):
    topics = {"/image": GREY, "/depth/image/compressedDepth": RVL}
    messages = [Message(t, START + i * PERIOD, c) for i in range(5) for t, c in topics.items()]
    problems = []
    frames = list(open_bag(write_mcap(tmp_path / "run.mcap", messages)).frames(problems.append))
    assert [frame.partner for frame in frames] == [None] * 5
    assert ["RVL" in problem for problem in problems] == [True, True]
    assert "5 messages were skipped" in problems[1]
