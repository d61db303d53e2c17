"""The tracker with an IMU. Each frame is answered before the next is sent."""

import dataclasses
import itertools
import threading
import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu

from ffd_ros import ImuCalibration
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.cameras.tf_tree import Link
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.odometry.results import Estimate, InertialEstimate
from ffd_ros.recordings import open_source, write_imu_calibration
from ffd_ros.recordings.scene import RATE, camera_path, mounting, raw_calibration
from ffd_ros.recordings.scene.imu import IMU_FROM_RIG
from ffd_ros.ros.diagnostics import OK, WARN, Failures
from ffd_ros.ros.inputs import imu_input, sensor_samples
from ffd_ros.ros.inputs.imu_calibration import ImuCalibrationInput
from ffd_ros.ros.inputs.settings import ImuSettings
from ffd_ros.ros.inputs.tf_listener import TfListener, TFMessage
from ffd_ros.ros.outputs.imu_odometry import ImuOdometryOutput
from ffd_ros.ros.outputs.messages import transform_message
from ffd_ros.ros.outputs.odom_frame import frame_state
from ffd_ros.ros.outputs.odometry import Published

from ..imus import frames_of, samples_in, turned, write_camchain
from .harness import PATIENCE, FakeCamera, header
from .rigs import NODE, OUTPUT, PairedCamera, matrix

START = 1000.0  # the stamp of the scene's first frame


def imu_message(seconds, gyro=(0, 0, 0), accel=(0, 0, 9.81), frame="chip"):
    message = Imu(header=header(seconds, frame))
    turn, push = message.angular_velocity, message.linear_acceleration
    turn.x, turn.y, turn.z, push.x, push.y, push.z = map(float, (*gyro, *accel))
    return message


def samples_of_imu(probe):
    return sensor_samples.SensorSamples(probe.node, "imu", Imu, sensor_samples.read_imu, width=7)


def imu_publisher(probe, reliability=ReliabilityPolicy.RELIABLE):
    return probe.node.create_publisher(Imu, "imu", QoSProfile(depth=2000, reliability=reliability))


def calibration_input(probe):
    return ImuCalibrationInput(probe.node, TfListener(probe.node, pytest.fail))


@pytest.fixture
def calibration(tmp_path):
    write_imu_calibration(tmp_path / "chip.yaml", open_source("scene", imu=True).imu_calibration)
    return str(tmp_path / "chip.yaml")


@pytest.mark.parametrize("frame", ["", "a", "imu", "chip", "imu_link", "camera_imu_frame"])
def test_a_serialised_sample_is_read(frame):
    data = serialize_message(imu_message(7.25, (1, 2, 3), (4, 5, 6), frame))
    assert sensor_samples.read_imu(data) == (frame, (7.25, 1, 2, 3, 4, 5, 6))


@pytest.mark.parametrize("reliability", [ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT])
def test_samples_wait_while_nobody_asks_and_only_so_many_are_kept(probe, monkeypatch, reliability):
    monkeypatch.setattr(sensor_samples, "MOST_SAMPLES", 800)
    samples, publisher = samples_of_imu(probe), imu_publisher(probe, reliability)
    probe.wait(
        lambda: samples.count, lambda: (samples.refresh(), publisher.publish(imu_message(0)))
    )
    for index in range(1, 1001):
        publisher.publish(imu_message(index))
    probe.wait(lambda: samples.stamp == 1000, samples.poll)
    rows, count = samples.since(0)
    assert rows[:, 0].tolist() == list(range(201, 1001))
    assert (len(samples.since(count)[0]), samples.subscription.missed) == (0, 0)


@pytest.mark.parametrize("given", ["file", "tf", "tf with x forward"])
def test_odom_is_level_and_goes_on_between_frames(probe, scene, calibration, given):
    optical = "lens" if given == "tf with x forward" else ""
    if given != "file":
        pytest.importorskip("tf2_msgs")
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        pose = open_source("scene", imu=True).imu_calibration.pose
        pose = pose @ BODY_FROM_OPTICAL.T if optical else pose
        link = Link.of(0, "chip", "eye", pose)
        static = probe.node.create_publisher(TFMessage, "tf_static", latched)
        static.publish(TFMessage(transforms=[transform_message(link)]))
    imu, fast = imu_publisher(probe), probe.collect(Odometry, f"{NODE}/imu_odometry", 2000)
    file = calibration if given == "file" else ""
    parameters = {"imu_calibration": file, "optical_frame": optical}
    rig = PairedCamera(probe, scene, "-r", "/tf_static:=tf_static", **parameters)
    if optical:
        probe.status("frame", "lens is added")
    probe.wait(imu.get_subscription_count)
    frames = frames_of("scene", 70)
    unsent = samples_in(frames)
    for index, frame in enumerate(frames):
        # A recording's samples reach far ahead of its frames, but a live IMU's do not.
        due = unsent["stamp"] < index / RATE + 0.151
        for stamp, gyro, accel in unsent[due]:
            imu.publish(imu_message(START + stamp, gyro, accel))
        unsent = unsent[~due]
        rig.left.time = START + (index - 1) / RATE
        sent = rig.send(frame, skew=0)
        rig.left.answer(sent)
    probe.wait(lambda: rig.odometry[-1].header.stamp == sent.stamp)
    poses = [matrix(m.pose.pose) for m in rig.odometry if m.header.stamp.sec >= START]
    truth = camera_path(index / RATE)
    assert poses[-1][2, :3] == pytest.approx(truth[2, :3], abs=0.03)
    steps = np.linalg.norm(np.diff([pose[:3, 3] for pose in poses], axis=0), axis=1)
    true = [camera_path(i / RATE)[:3, 3] for i in range(70)]
    assert steps[-60:] == pytest.approx(
        np.linalg.norm(np.diff(true, axis=0), axis=1)[-60:], abs=0.01
    )

    status = probe.status(
        "imu", action=lambda: imu.publish(imu_message(START + stamp, gyro, accel))
    )
    assert (status["samples_lost"], abs(float(status["time_offset_ms"])) < 10) == ("0", True)
    assert float(status["gyro_bias_x"]) == pytest.approx(0.003, abs=0.003)

    probe.wait(
        lambda: fast and stamp_nanoseconds(fast[-1].header.stamp) / 1e9 > START + stamp - 0.02
    )
    last, seconds = fast[-1], stamp_nanoseconds(fast[-1].header.stamp) / 1e9 - START
    assert (last.header.frame_id, last.child_frame_id) == ("odom", optical or "eye")
    expected = poses[-1] @ np.linalg.inv(truth) @ camera_path(seconds)
    assert matrix(last.pose.pose) == pytest.approx(expected, abs=0.02)
    assert (np.diff([stamp_nanoseconds(m.header.stamp) for m in fast]) > 0).all()

    later = itertools.count(START + stamp + 0.6, 0.005)
    status = probe.status("imu_odometry", "behind", lambda: imu.publish(imu_message(next(later))))
    assert status["level"] == WARN


@pytest.mark.parametrize("topic", ["tf_static", "tf"])
def test_the_mounting_in_tf_is_the_camera_in_the_imus_frame_while_it_stands(probe, scene, topic):
    pytest.importorskip("tf2_msgs")
    chip, eye = make_pose([0.1, 2, 0], [0.3, 0, 0.1]), make_pose([1, 0, -0.5], [0, 0.2, 0])
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher, mounted = (
        probe.node.create_publisher(TFMessage, f"/{topic}", latched),
        calibration_input(probe),
    )
    frame = dataclasses.replace(scene[0], main=dataclasses.replace(scene[0].main, frame_id="/lens"))
    stamps = itertools.count(1)

    def send(angle=0.0):
        poses = {"gyro": make_pose([0, 0, angle], [0, 0, 0]) @ chip, "lens": eye}
        links = [Link.of(next(stamps), "housing", *each) for each in poses.items()]
        publisher.publish(TFMessage(transforms=list(map(transform_message, links))))

    def look_up():
        try:
            return mounted.calibration("", "gyro", frame, "auto", requested=False)
        except ValueError as error:
            return str(error)

    probe.wait(lambda: isinstance(look_up(), ImuCalibration), send)
    np.testing.assert_allclose(look_up().pose, np.linalg.inv(chip) @ eye, atol=1e-9)
    if topic == "tf":
        probe.wait(lambda: "housing -> gyro moves" in str(look_up()), lambda: send(0.1))


def test_one_camera_that_waits_for_motion_is_no_error(probe, scene, calibration):
    imu, camera = imu_publisher(probe), FakeCamera(probe, OUTPUT)
    probe.start("tracker", imu_calibration=calibration)
    camera.calibrate(scene[0].main.calibration)
    camera.connect(scene[0].main.pixels)

    def stand():
        for step in range(1, 11):
            imu.publish(imu_message(camera.time + step / 200))
        camera.ask(scene[0].main.pixels)

    assert probe.status("odometry", "waiting for", stand)["level"] == WARN


@pytest.mark.parametrize("frame", ["base_imu", "eye"])
def test_an_unrelated_imu_is_no_fault(probe, scene, frame):
    imu, camera = imu_publisher(probe), FakeCamera(probe, OUTPUT)
    process = probe.start("tracker")
    camera.calibrate(scene[0].main.calibration)
    camera.connect(scene[0].main.pixels)

    def step():
        imu.publish(imu_message(camera.time, frame=frame))
        camera.ask(scene[0].main.pixels)

    probe.wait(lambda: "IMU is not used" in process.log, step)
    assert probe.status("imu", "mounting is not known", step)["level"] == OK
    (notice,) = (line for line in process.log.splitlines() if "IMU" in line)
    assert ("INFO" in notice, "odometry:" in process.log) == (True, False)


def test_a_pair_goes_on_without_the_imu_that_was_asked_for(probe, scene, tmp_path):
    rig = PairedCamera(probe, scene, "-r", "imu:=absent")
    assert probe.status("imu", "no Imu is published on")["level"] == WARN
    assert rig.pose(scene[1])
    (tmp_path / "other.yaml").write_text("colour: red")
    for name in ("other.yaml", "absent.yaml"):
        answer = probe.set(NODE, imu_calibration=str(tmp_path / name))
        assert (answer.successful, name in answer.reason) == (False, True)


def test_a_frame_waits_for_its_samples_only_while_there_is_hope(
    probe, scene, calibration, monkeypatch
):
    monkeypatch.setattr(imu_input, "_WAIT_SECONDS", PATIENCE)
    monkeypatch.setattr(imu_input, "_SILENT_SECONDS", PATIENCE)
    imu, publisher = (
        imu_input.ImuInput(probe.node, calibration_input(probe)),
        imu_publisher(probe),
    )
    probe.wait(publisher.get_subscription_count)
    publisher.publish(imu_message(9.95))
    probe.wait(lambda: imu.samples.count, imu.samples.poll)

    def stamps(seconds):
        frame, began = dataclasses.replace(scene[0], stamp=round(seconds * 1e9)), time.monotonic()
        readings = imu.attach(frame, ImuSettings(imu_calibration=calibration), "auto").imu
        assert time.monotonic() - began < PATIENCE / 2
        return readings.samples["stamp"].tolist()

    threading.Timer(0.1, publisher.publish, [imu_message(10.01)]).start()
    assert stamps(10) == pytest.approx([9.95, 10.01])
    write_imu_calibration(calibration := f"{calibration}.late", ImuCalibration(np.eye(4), 0.05))
    threading.Timer(0.1, publisher.publish, [imu_message(10.06)]).start()
    assert stamps(10) == pytest.approx([10.06])  # the time offset counts
    assert stamps(500) == []  # another clock
    monkeypatch.setattr(imu_input, "_WAIT_SECONDS", 0.01)
    monkeypatch.setattr(imu_input, "_PAUSE_SECONDS", PATIENCE)
    assert [stamps(10.1) for _ in range(3)] == [[]] * 3
    monkeypatch.setattr(imu_input, "_WAIT_SECONDS", PATIENCE)
    assert stamps(10.1) == []  # always late


def test_a_raw_cameras_file_is_turned_for_rectified_images(probe, scene, tmp_path):
    raw = IMU_FROM_RIG @ mounting(raw_calibration(0.0))
    settings = ImuSettings(imu_calibration=write_camchain(tmp_path / "chain.yaml", (raw, "/raw")))
    imu = imu_input.ImuInput(probe.node, calibration_input(probe))
    for rectification, expected in (("auto", IMU_FROM_RIG), ("raw", raw)):
        readings = imu.attach(turned(scene[0]), settings, rectification).imu
        assert readings.calibration.pose == pytest.approx(expected)


def test_the_diagnostic_has_the_imus_faults_and_no_other_sentence(probe, calibration, monkeypatch):
    monkeypatch.setattr(imu_input, "_SILENT_SECONDS", PATIENCE)
    imu = imu_input.ImuInput(probe.node, calibration_input(probe))
    publisher = imu_publisher(probe)
    imu.refresh(ImuSettings(imu_calibration=calibration))
    probe.wait(
        lambda: imu.samples.count,
        lambda: (imu.samples.refresh(), publisher.publish(imu_message(0))),
    )
    (frame,) = frames_of("scene", 1)
    frame.imu.samples["accel"] /= 9.81
    faulty = FrontEnd.prepared().process(frame)
    (fault,) = faulty.warnings
    other = "all is far, so the IMU gives the scale"
    for summary, warnings, expected in (
        (faulty.summary, (other, fault), (WARN, fault)),
        (fault, (), (WARN, fault)),
        (other, (other,), (OK, "receiving")),
    ):
        imu.note(dataclasses.replace(faulty, summary=summary, warnings=warnings))
        assert (imu.status().level, imu.status().message) == expected


def test_an_imu_that_is_just_there_must_be_on_the_images_clock(probe, scene, monkeypatch):
    mounted = calibration_input(probe)
    monkeypatch.setattr(mounted, "_mounting", lambda *_: np.eye(4))
    imu, publisher = imu_input.ImuInput(probe.node, mounted), imu_publisher(probe)
    probe.wait(
        lambda: imu.samples.count,
        lambda: (imu.samples.refresh(), publisher.publish(imu_message(100))),
    )
    for seconds, used in ((40, False), (99, True)):
        frame = dataclasses.replace(scene[0], stamp=seconds * 10**9)
        assert bool(imu.attach(frame, ImuSettings(), "auto").imu) == used


def test_the_robots_pose_is_carried_on_unless_the_camera_moves_on_it(probe):
    zero, mount = np.zeros(3), make_pose([0, 0.3, 0.5], [0.4, 0.1, 0.6]) @ BODY_FROM_OPTICAL
    up, ahead = mount[2, :3], mount[0, :3]  # the robot's, along the camera's axes
    inertial = InertialEstimate(-9.81 * up, 2 * ahead, zero, zero, np.eye(4), 0, True)
    estimate = Estimate(5, np.eye(4), np.eye(6), np.zeros(6), np.eye(6), inertial)
    latest = [Published(estimate, frame_state(estimate, mount, mount), "odom", "base", True)]
    samples, publisher = samples_of_imu(probe), imu_publisher(probe)
    poses = probe.collect(Odometry, "~/imu_odometry")

    def last_frame():  # the mounting moves only when the first sample comes
        latest.append(latest[0]._replace(moves=False))
        return latest[-2]

    output = ImuOdometryOutput(probe.node, samples, last_frame, Failures(probe.node))
    probe.wait(
        lambda: samples.subscription.publishers and output._thread,
        lambda: (samples.refresh(), output.refresh()),
    )
    try:
        probe.wait(publisher.get_subscription_count)
        for seconds in (5.01, 5.05):
            publisher.publish(imu_message(seconds, accel=9.81 * up))
        probe.wait(lambda: poses)
    finally:
        output.close()
    assert matrix(poses[0].pose.pose) == pytest.approx(make_pose(zero, [0.1, 0, 0]), abs=1e-6)
    assert (poses[0].child_frame_id, poses[0].twist.twist.linear.x) == ("base", pytest.approx(2))
