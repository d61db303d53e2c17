import tracemalloc

import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.cameras.poses import make_pose, quaternion
from ffd_ros.recordings import open_source, write_imu_calibration

from ..bags import Message, write_db3, write_mcap, write_ros1, zstandard
from ..imus import frames_of, ramp, samples_in
from ..sequences import START

CAMERA = make_pose(np.array([0.3, 0.2, -1.0]), np.array([0.1, 0.0, -0.05]))
LENS = make_pose(np.array([-1.2, 1.2, -1.2]), np.array([0.0, 0.02, 0.0]))
IMU = make_pose(np.array([0.0, 3.0, 0.1]), np.array([0.0, 0.3, 0.1]))
PIXELS = np.full((40, 60), 7, np.uint8)


def link(parent, child, pose):
    return parent, child, (*pose[:3, 3], *quaternion(pose))


TREE = [
    [link("base", "camera", CAMERA), link("/camera", "eye", LENS)],
    [link("base", "/chip", IMU)],
]


def messages(imus=("/imu",), tree=TREE, seconds=2, clock=0, camera="/rig/front/image"):
    found = [Message("/tf_static", START - 4 * 10**9, links) for links in tree]
    found += [Message(camera, START + i * 10**8, PIXELS, "eye") for i in range(10 * seconds)]
    for number, topic in enumerate(imus):
        for row in ramp(-3, seconds + 2):
            stamp, values = START + round(row[0] * 1e9), tuple(row[1:] + 100 * number)
            found.append(Message(topic, stamp, values, "chip", clock))
    return sorted(found, key=lambda message: message.stamp)


def write_packed(path, content):
    plain = write_mcap(path.with_suffix(""), content)
    path.write_bytes(zstandard.compress(plain.read_bytes()))
    return path


WRITERS = {
    "a.mcap": write_mcap,
    "loose.mcap": lambda *arguments: write_mcap(*arguments, use_chunking=False),
    "ros1.mcap": lambda *arguments: write_mcap(*arguments, "lz4", ros1=True),
    "a.mcap.zstd": write_packed,
    "a.db3": write_db3,
    "a.bag": write_ros1,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_storage_gives_samples_and_the_mounting_from_tf(tmp_path, name):
    frames = frames_of(WRITERS[name](tmp_path / name, messages()))
    assert [len(frame.imu.samples) for frame in frames] == [631] + [20] * 19
    samples = samples_in(frames).view(float).reshape(-1, 7) - np.eye(7)[0] * START / 1e9
    np.testing.assert_allclose(samples, ramp(-2, 3.055), atol=1e-6)
    expected = np.linalg.inv(IMU) @ CAMERA @ LENS
    np.testing.assert_allclose(frames[0].imu.calibration.pose, expected, atol=1e-9)


def test_the_first_static_mounting_counts(tmp_path):
    later = Message("/tf_static", START + 9 * 10**9, [link("base", "chip", np.eye(4))])
    imu = frames_of(write_mcap(tmp_path / "a.mcap", [*messages(), later]))[0].imu
    np.testing.assert_allclose(imu.calibration.pose, np.linalg.inv(IMU) @ CAMERA @ LENS, atol=1e-9)


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.bag"])
@pytest.mark.parametrize("speed", [0, 0.1])
def test_a_mounting_on_tf_serves_unless_it_moves(tmp_path, name, speed):
    content = messages(tree=TREE[:1], seconds=1)
    for step in range(10):
        pose = make_pose([0, 0, speed * step], [0, 0, 0]) @ IMU
        content.append(Message("/tf", START + step * 10**8, [link("base", "chip", pose)]))
    content.sort(key=lambda message: message.stamp)
    imu = frames_of(WRITERS[name](tmp_path / name, content))[0].imu
    if speed:
        assert "base -> chip moves" in imu.problem
    else:
        expected = np.linalg.inv(IMU) @ CAMERA @ LENS
        np.testing.assert_allclose(imu.calibration.pose, expected, atol=1e-9)


@pytest.mark.parametrize("name", ["a.mcap", "loose.mcap", "a.db3", "a.bag"])
def test_a_cut_bag_gives_the_same_frames_with_its_imu_as_without(tmp_path, name):
    path = WRITERS[name](tmp_path / name, messages())
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    told = [], []
    plain, full = (list(open_source(str(path), imu=i).frames(told[i].append)) for i in (0, 1))
    assert [frame.stamp for frame in plain] == [frame.stamp for frame in full] != []
    assert told[0] == told[1]
    assert len(samples_in(full)) >= 400 + 20 * (len(full) - 2)


@pytest.mark.parametrize(
    ("imus", "given"),
    [
        (["/imu", "/rig/front/imu", "/rig/imu"], ""),
        (["/rear_imu/data", "/front_imu/data"], ""),
        (["/rig/gyro/sample", "/rig/imu", "/rig/accel/sample"], ""),
        (["/rig/front/imu", "/other"], "other"),
        (["/imu/data", "/imu/data_raw"], ""),
        (["/rig/imu/data", "/rig/imu/data_raw", "/imu/data_raw"], ""),
        (["/imu/data_raw", "/imu/data"], "/imu/data"),
    ],
)
def test_the_imu_nearest_by_name_is_taken(tmp_path, imus, given):
    path = write_mcap(tmp_path / "a.mcap", messages(imus, seconds=1))
    assert frames_of(path, imu_topic=given)[0].imu.samples["gyro"][0, 0] == 100 - 2 + 1 / 8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"imus": ["/imu0", "/imu1"]}, "choose an IMU topic: /imu0, /imu1"),
        ({"imus": ["/rig/gyro/sample", "/rig/accel/sample"]}, "unite_imu_method"),
        ({"tree": []}, "no /tf_static"),
        ({"tree": TREE[:1]}, "does not join the frames chip and eye"),
        ({"tree": [[("eye", "chip", (0.0,) * 7)]]}, "all zeros"),
        ({"clock": 10**11 - START}, "one clock"),
    ],
)
def test_an_unusable_imu_is_named_and_costs_no_frame(tmp_path, options, words):
    frames = frames_of(write_mcap(tmp_path / "a.mcap", messages(seconds=1, **options)))
    assert [(f.imu.calibration, words in f.imu.problem) for f in frames] == [(None, True)] * 10


def test_a_file_goes_before_tf_and_noise_alone_joins_it(tmp_path):
    path, file = write_mcap(tmp_path / "a.mcap", messages(seconds=1)), tmp_path / "imu.yaml"
    write_imu_calibration(file, ImuCalibration(LENS))
    found = frames_of(path, imu_calibration=str(file))[0].imu.calibration
    np.testing.assert_allclose(found.pose, LENS, atol=1e-9)
    file.write_text("gyroscope_noise_density: 0.5")
    found = frames_of(path, imu_calibration=str(file))[0].imu.calibration
    assert (found.mounting, found.gyro_noise) == (frames_of(path)[0].imu.calibration.mounting, 0.5)


def test_samples_without_stamps_take_the_times_of_their_recording(tmp_path):
    content = [m._replace(clock=-m.stamp) if m.topic == "/imu" else m for m in messages(seconds=1)]
    stamps = samples_in(frames_of(write_mcap(tmp_path / "a.mcap", content)))["stamp"]
    np.testing.assert_allclose(stamps - START / 1e9, ramp(-2, 2.055)[:, 0], atol=1e-6)


def test_only_a_named_topic_must_be_there(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", messages(imus=[]))
    assert frames_of(path)[0].imu is None
    with pytest.raises(ValueError, match="no Imu messages on /imu; it has none"):
        frames_of(path, imu_topic="/imu")


@pytest.mark.parametrize("name", ["loose.mcap", "a.db3"])
def test_memory_does_not_grow_with_the_samples(tmp_path, name):
    content = [m for m in messages(seconds=60) if m.topic == "/imu" or m.stamp % 10**9 == 0]
    path = WRITERS[name](tmp_path / name, content)
    frames_of(path, 1)  # for what is loaded only once
    tracemalloc.start()
    count = sum(len(f.imu.samples) for f in open_source(str(path), imu=True).frames(pytest.fail))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 2e6) == (12_431, True)
