"""ffd_tracker: the visual-odometry front end."""

from __future__ import annotations

import threading
import time
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from ffd_ros.calibration.base import read_mounting
from ffd_ros.cameras.frames import Partner
from ffd_ros.detection.detector import Detector
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.odometry.preparation import SENSORS, sensors_of
from ffd_ros.odometry.results import OdometryResult
from ffd_ros.ros.clouds import track_cloud
from ffd_ros.ros.diagnostics import Diagnostics, ThrottledLog, steady_timer
from ffd_ros.ros.inputs.camera_input import CameraInput, Delivery
from ffd_ros.ros.inputs.camera_topics import is_expected
from ffd_ros.ros.inputs.imu_calibration import ImuCalibrationInput
from ffd_ros.ros.inputs.imu_input import ImuInput, is_imu_expected
from ffd_ros.ros.inputs.mask import MaskInput
from ffd_ros.ros.inputs.optical_frame import BaseMounting
from ffd_ros.ros.inputs.parameter_file import ParameterFile
from ffd_ros.ros.inputs.polling import REFRESH_SECONDS
from ffd_ros.ros.inputs.settings import ImuSettings, InputSettings
from ffd_ros.ros.inputs.tf_listener import TfListener
from ffd_ros.ros.inputs.wheel_input import WheelInput, are_wheels_expected
from ffd_ros.ros.nodes.settings import TRACKER_GROUPS
from ffd_ros.ros.outputs.imu_odometry import ImuOdometryOutput
from ffd_ros.ros.outputs.keyframes import KeyframeOutput
from ffd_ros.ros.outputs.odometry import OdometryOutput, check_tf
from ffd_ros.ros.outputs.odometry_health import OdometryHealth
from ffd_ros.ros.outputs.overlay import Overlay
from ffd_ros.ros.outputs.settings import OdometrySettings, VinsSettings
from ffd_ros.ros.outputs.vins import VinsOutput
from ffd_ros.ros.parameters import Parameters, ParameterValues
from ffd_ros.ros.preparation import preparing
from ffd_ros.tracking.settings import TrackerSettings
from ffd_ros.tracking.tracker import Tracker
from ffd_ros.tracking.trails import Trails, draw_tracks

_PARTNERS = Partner.RIGHT, Partner.DEPTH


def _is_alone(result: OdometryResult, delivery: Delivery) -> bool:
    """Whether odometry runs on one camera, with an IMU or wheels."""
    return not delivery.frame.partner_kind and result.landmarks is not None


class TrackerNode(Node):
    """Keyword arguments go to rclpy's Node. It gives poses with depths, an IMU or wheels."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_tracker", **options)
        self._warn = ThrottledLog(self)
        listener = TfListener(self, self._warn)
        mask = MaskInput(self._warn)
        imu_calibration = ImuCalibrationInput(self, listener)
        base_calibration = ParameterFile(read_mounting)
        checks = {
            "mask": mask.check,
            "imu_calibration": imu_calibration.file.check,
            "base_calibration": base_calibration.check,
        }
        parameters = Parameters(self, *TRACKER_GROUPS, checks=checks)
        parameters.check_together(lambda values: check_tf(values[OdometrySettings]))
        settings = parameters.current()
        self._prepare(settings)

        diagnostics = Diagnostics(self)
        failures = diagnostics.failures
        depth = settings[InputSettings].output_depth
        self._tracks = self.create_publisher(PointCloud2, "~/tracks", depth)
        self._poses = OdometryOutput(self, listener, depth, base_calibration)
        self._wheels = WheelInput(self, listener, base_calibration)
        self._imu = ImuInput(self, imu_calibration)
        self._imu_poses = ImuOdometryOutput(self, self._imu.samples, self._poses.latest, failures)
        self._keyframes = KeyframeOutput(self, failures)
        self._refresh(settings)
        steady_timer(self, REFRESH_SECONDS, lambda: self._refresh(parameters.current()))
        self._vins = VinsOutput(self)
        self._vins.serve(settings[VinsSettings].vins)
        self._overlay = Overlay(self, failures)
        self._trails = Trails()
        self._health = OdometryHealth(self.get_logger().info)
        self._reset_wanted = threading.Event()
        self._optical_frame = settings[InputSettings].optical_frame
        self.create_service(Trigger, "~/reset", self._on_reset)

        self._input = CameraInput(
            self,
            parameters,
            diagnostics,
            listener,
            mask,
            process=self._process,
            points_name="tracks",
            partners=_PARTNERS,
        )
        diagnostics.add("odometry", self._health.status)
        diagnostics.add("imu", self._imu.status)
        diagnostics.add("imu_odometry", self._imu_poses.status)
        diagnostics.add("wheels", self._wheels.status)
        diagnostics.add("tf", self._poses.status)

    def destroy_node(self) -> None:
        """Stop the threads, then the node."""
        self._input.close()
        self._imu_poses.close()
        self._overlay.close()
        self._keyframes.close()
        super().destroy_node()

    def _prepare(self, settings: ParameterValues) -> None:
        """Odometry's kernels are left out unless there is a sign that they will be needed."""
        with preparing(self, "detection"):  # which gives DDS time to discover a partner
            Detector.of(settings[TrackerSettings].for_detector())
        ready = self._ready = self._expected_sensors(settings)
        with preparing(self, "odometry and tracking" if ready else "tracking"):
            self._front_end = FrontEnd.prepared(ready) if ready else FrontEnd(Tracker())
        if discovered := self._expected_sensors(settings) - ready:
            with preparing(self, "odometry"):
                self._front_end.prepare(discovered)
            self._ready |= discovered

    def _expected_sensors(self, settings: ParameterValues) -> set[str]:
        """Name the sensors to prepare: all of them, if poses are wanted but no partner is seen."""
        kinds = [kind for kind in _PARTNERS if is_expected(self, kind)]
        inertial = is_imu_expected(self, settings[ImuSettings])
        wheeled = are_wheels_expected(self)
        if not kinds and settings[OdometrySettings].poses_wanted:
            return set(SENSORS)
        return {name for kind in (None, *kinds) for name in sensors_of(kind, inertial, wheeled)}

    def _refresh(self, settings: ParameterValues) -> None:
        self._imu_poses.refresh()
        self._imu.refresh(settings[ImuSettings])
        self._wheels.refresh()
        self._poses.refresh(settings[OdometrySettings])

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._reset_wanted.set()
        response.success = True
        response.message = "the next frame starts new tracks at the origin"
        return response

    def _process(self, delivery: Delivery) -> int:
        settings = delivery.settings
        tracker = self._front_end.tracker
        inputs = settings[InputSettings]
        frame = self._imu.attach(delivery.frame, settings[ImuSettings], inputs.rectification)
        frame = self._wheels.attach(frame, settings[OdometrySettings].base_calibration)
        inertial = bool(frame.imu and frame.imu.calibration)
        sensors = sensors_of(frame.partner_kind, inertial, wheels=frame.wheels is not None)
        if not self._ready.issuperset(sensors):
            with self._input.preparing("odometry"):
                self._front_end.prepare(sensors)
            self._ready.update(sensors)
        if tracker.settings is not settings[TrackerSettings]:
            self._input.prepare_detection(settings[TrackerSettings].for_detector())
            tracker.settings = settings[TrackerSettings]
        resets = tracker.resets
        began = time.perf_counter()
        # The path so far was by other axes, so another optical frame cannot carry it on.
        if self._reset_wanted.is_set() or inputs.optical_frame != self._optical_frame:
            self._reset_wanted.clear()
            self._optical_frame = inputs.optical_frame
            self._input.optical_frame.reset()
            self._front_end.reset()
            self._poses.reset()
            self._health.reset()
        result = self._front_end.process(
            frame, inputs.rectification, delivery.mask, inputs.value_range
        )
        milliseconds = 1000 * (time.perf_counter() - began)
        self._publish(result, delivery, restarted=tracker.resets != resets)
        self._report(result, delivery)
        if self._overlay.wanted:
            self._show(result, delivery, milliseconds)
        return len(result.tracks)

    def _publish(self, result: OdometryResult, delivery: Delivery, restarted: bool) -> None:
        header = delivery.message.header
        vins = delivery.settings[VinsSettings]
        self._tracks.publish(track_cloud(result.tracks, header))
        if result.landmarks is not None:
            frames = delivery.settings[OdometrySettings]
            self._poses.publish(result.estimate, result.landmarks, header, frames)
            if self._keyframes.wanted:
                self._keyframes.offer(self._front_end.snapshot(), self._poses.latest(), header)
        self._vins.serve(vins.vins)
        if restarted:
            self._warn(f"tracks reset: {self._front_end.tracker.reset_reason}")
            self._vins.restart()
        self._vins.publish(result.tracks, header, vins.vins_rate, result.right_camera)

    def _report(self, result: OdometryResult, delivery: Delivery) -> None:
        frame = delivery.frame
        rectification = delivery.settings[InputSettings].rectification
        if result.right_camera and delivery.partner_info:
            delivery.info.use_in_pair(result.camera, result.rig)
            delivery.partner_info.use_in_pair(result.right_camera, result.rig)
        else:
            delivery.info.use_alone(frame.main, rectification)
            if frame.partner and delivery.partner_info:
                delivery.partner_info.use_alone(frame.partner, rectification)
        expected = delivery.settings[OdometrySettings].poses_wanted
        self._health.note(result, expected, _is_alone(result, delivery))
        self._imu.note(result)
        self._wheels.note(result)
        if result.estimate and (latest := self._poses.latest()):
            base = delivery.settings[OdometrySettings].base_frame
            mounting = (
                BaseMounting(base, latest.mounting) if base and base == latest.child else None
            )
            self._input.optical_frame.follow(latest.estimate.pose, mounting)

    def _show(self, result: OdometryResult, delivery: Delivery, milliseconds: float) -> None:
        tracks = result.tracks
        left_out = result.left_out
        trails = self._trails.extend(tracks)
        alarm = "check the rig" if result.faults else ""
        if result.summary and not result.estimate:
            alarm = "no pose yet" if _is_alone(result, delivery) else "odometry lost"
        self._overlay.show(
            delivery,
            delivery.settings[InputSettings].value_range,
            lambda canvas: draw_tracks(canvas, tracks, trails, left_out, milliseconds, alarm),
        )
