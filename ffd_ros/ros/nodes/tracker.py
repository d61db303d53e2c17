"""ffd_tracker: the visual-odometry front end."""

from __future__ import annotations

import threading
import time
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.rig import StereoRig
from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.odometry.stereo_odometry import StereoOdometry, StereoResult
from ffd_ros.ros.clouds import array_cloud, track_cloud
from ffd_ros.ros.diagnostics import ERROR, OK, Status
from ffd_ros.ros.inputs.camera_input import CameraFrame, CameraInput
from ffd_ros.ros.inputs.settings import InputSettings, StereoSettings
from ffd_ros.ros.outputs.odometry import OdometryOutput, check_tf
from ffd_ros.ros.outputs.overlay import Overlay
from ffd_ros.ros.outputs.settings import OdometrySettings, VinsSettings
from ffd_ros.ros.outputs.vins import VinsOutput
from ffd_ros.tracking.settings import TrackerSettings
from ffd_ros.tracking.tracker import Tracker
from ffd_ros.tracking.trails import Trails, draw_tracks


class TrackerNode(Node):
    """Keyword arguments go to rclpy's Node. It is stereo while right/image has a publisher."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_tracker", **options)
        groups = TrackerSettings, StereoSettings, OdometrySettings, VinsSettings
        self._input = CameraInput(self, groups, self._process, "tracks", {"publish_tf": check_tf})
        self._tracker = Tracker()
        self._odometry = StereoOdometry(self._tracker)
        self._right_camera: Camera | None = None
        self._status: Status | None = None
        self._lost = 0
        self._trouble = ""
        self._reset_wanted = threading.Event()
        self._trails = Trails()

        depth = self._input.output_depth
        self._tracks = self.create_publisher(PointCloud2, "~/tracks", depth)
        self._landmarks = self.create_publisher(PointCloud2, "~/landmarks", depth)
        self._poses = OdometryOutput(self, depth)
        self._vins = VinsOutput(self)
        self._overlay = Overlay(self)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self._input.start()
        self._input.diagnostics.add("odometry", self._odometry_status)

    def destroy_node(self) -> None:
        """Stop the threads, then the node."""
        self._input.close()
        self._overlay.close()
        super().destroy_node()

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._reset_wanted.set()
        response.success, response.message = True, "the next frame starts new tracks at the origin"
        return response

    def _process(self, frame: CameraFrame) -> int:
        header, vins = frame.main.message.header, frame.settings[VinsSettings].vins
        resets, began = self._tracker.resets, time.perf_counter()
        if self._reset_wanted.is_set():
            self._reset_wanted.clear()
            self._odometry.reset()
            self._poses.clear_path()
        self._tracker.settings = frame.settings[TrackerSettings]
        tracks, result = self._track(frame)
        milliseconds = 1000 * (time.perf_counter() - began)

        self._tracks.publish(track_cloud(tracks, header))
        if self._tracker.resets != resets:
            self._input.warn(f"tracks reset: {self._tracker.reset_reason}")
            if vins != "none":
                self._vins.restart()
        if vins != "none":
            self._vins.publish(tracks, header, vins, self._right_camera if result else None)
        if result:
            self._landmarks.publish(array_cloud(result.landmarks, header))
            if result.estimate:
                self._poses.publish(result.estimate, header, frame.settings[OdometrySettings])
        self._show(
            frame, tracks, milliseconds, lost=frame.stereo and not (result and result.estimate)
        )
        return len(tracks)

    def _track(self, frame: CameraFrame) -> tuple[np.ndarray, StereoResult | None]:
        left, right, rig = frame.main, frame.partner, self._rig(frame)
        stamp = stamp_nanoseconds(left.message.header.stamp) / 1e9
        options = frame.mask, frame.settings[InputSettings].value_range
        if rig is None:
            return self._tracker.track(left.pixels, stamp, left.camera, *options), None
        partner = right.pixels if right else None
        result = self._odometry.update(left.pixels, partner, stamp, rig, *options)
        self._note(result.status, lost=result.estimate is None)
        return result.tracks, result

    def _rig(self, frame: CameraFrame) -> StereoRig | None:
        """The stereo pair; None, with the reason noted, if the frame has to be tracked alone."""
        if frame.partner:
            self._right_camera = frame.partner.camera
        try:
            if not frame.stereo:
                if self._status:
                    raise ValueError("right/image no longer has a publisher")
                return None
            if not self._right_camera:
                raise ValueError("no right image has come within stereo_tolerance of a left one")
            return StereoRig(frame.main.camera, self._right_camera)
        except ValueError as error:
            self._note(str(error), lost=True)
            return None

    def _note(self, message: str, lost: bool) -> None:
        if lost:
            self._lost += 1
            self._trouble = f"tracking lost: {message}"
        values = {"frames_lost": self._lost, "disparity_offset_px": self._odometry.offset.value}
        self._status = Status(*((ERROR, self._trouble) if lost else (OK, message)), values)

    def _odometry_status(self) -> Status | None:
        """The last frame's state, or a loss since the last report, however short."""
        trouble, self._trouble = self._trouble, ""
        if self._status and trouble:
            return Status(ERROR, trouble, self._status.values)
        return self._status

    def _show(
        self, frame: CameraFrame, tracks: np.ndarray, milliseconds: float, lost: bool
    ) -> None:
        if self._overlay.wanted:
            trails = self._trails.extend(tracks)
            caption = f"{len(tracks)} tracks  {milliseconds:.1f} ms" + "  odometry lost" * lost
            self._overlay.show(
                frame.main,
                frame.settings[InputSettings].value_range,
                lambda canvas: draw_tracks(canvas, tracks, trails, caption),
            )
