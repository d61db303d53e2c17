"""ffd_mapper: makes a map of a tracker's keyframes, and finds the robot in it."""

from __future__ import annotations

import contextlib
import time
from typing import Any, NamedTuple

import cv2
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import TimeReference
from std_msgs.msg import Header

from ffd_ros.cameras.tf_tree import Link
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.mapping.occupancy.settings import GridSettings
from ffd_ros.mapping.relative_pose import continues
from ffd_ros.ros import keyframes
from ffd_ros.ros.diagnostics import ERROR, OK, WARN, Diagnostics, Status, ThrottledLog, steady_timer
from ffd_ros.ros.inputs.initial_pose import InitialPose
from ffd_ros.ros.inputs.keyframe_input import KeyframeInput
from ffd_ros.ros.inputs.tf_listener import TfListener
from ffd_ros.ros.inputs.tracker_poses import TrackerPoses
from ffd_ros.ros.nodes.settings import MAPPER_GROUPS
from ffd_ros.ros.open_map import OpenMap
from ffd_ros.ros.outputs.map_frame import MapFrameOutput
from ffd_ros.ros.outputs.map_grid import GridOutput
from ffd_ros.ros.outputs.map_view import MapView
from ffd_ros.ros.outputs.settings import MapSettings
from ffd_ros.ros.parameters import Parameters
from ffd_ros.ros.worker import Worker

_VIEW_SECONDS, _PARAMETER_SECONDS = 1.0, 0.1
_STARTING_SECONDS = 90.0  # for so long the tracker may be compiling
_FAILURES = ValueError, RuntimeError, MemoryError, cv2.error


class _Request(NamedTuple):
    """An initial pose, with the map and the links of TF at the time that it was given."""

    initial: InitialPose
    map_file: str
    links: dict[str, Link]


class MapperNode(Node):
    """Keyword arguments go to rclpy's Node. Only the worker's thread changes the map."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_mapper", **options)
        self._warn = ThrottledLog(self)
        self._closing = contextlib.ExitStack()
        self._declared = Parameters(self, *MAPPER_GROUPS)
        self._values = self._declared.current()
        settings = self._settings = self._values[MapSettings]
        self._map = OpenMap(self, settings)
        self._closing.callback(self._map.close)
        self._declared.check_together(lambda values: self._map.check(values[MapSettings]))
        diagnostics = Diagnostics(self)
        # The first keyframe names the camera's frame only after its stamp has passed.
        self._listener = TfListener(self, self._warn, looks_back=True)
        self._frame = MapFrameOutput(self, self._listener, settings)
        self._view, self._grid = MapView(self), GridOutput(self)
        self._began = time.monotonic()
        self._failure = ""
        self._milliseconds = 0.0
        self._last: tuple[Keyframe, keyframes.FrameNames] | None = None
        self._request: _Request | None = None  # the latest
        self._answered: _Request | None = None
        self._initial_parameter: object = None
        self._worker = Worker("ffd_map", self._work, keyframes.DEPTH, diagnostics.failures)
        self._viewer = Worker("ffd_map_view", self._show, 1, diagnostics.failures)
        for worker in (self._worker, self._viewer):
            self._closing.callback(worker.close)
        self._read_parameters()

        self._keyframes = KeyframeInput(self, self._worker.submit)
        poses = TrackerPoses(self._frame.take_pose)
        tracker = self._keyframes.topic.rpartition("/")[0]
        self.create_subscription(Odometry, f"{tracker}/odometry", poses.take_odometry, 100)
        self.create_subscription(TimeReference, f"{tracker}/segment", poses.take_segment, 100)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)
        self._keyframes.subscribe()
        steady_timer(self, _PARAMETER_SECONDS, self._read_parameters)
        steady_timer(self, _VIEW_SECONDS, lambda: self._viewer.submit(None))
        self._viewer.submit(None)
        diagnostics.add("place", self._place_status)
        diagnostics.add("map", self._map_status)
        diagnostics.add("grid", self._grid.status)

    def destroy_node(self) -> None:
        """Stop the threads, and close the map."""
        self._closing.close()
        super().destroy_node()

    # On the executor's thread.

    def _read_parameters(self) -> None:
        if (values := self._declared.current()) is not self._values:
            self._values = values
            self._worker.submit(None)
        # Setting it counts, even to the value that it had: a lift is at one place on all floors.
        if (parameter := self.get_parameter("initial_pose")) is not self._initial_parameter:
            self._initial_parameter = parameter
            if place := values[MapSettings].initial_floor_pose:
                self._ask_for(InitialPose.on_floor(*place))

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._read_parameters()  # The map may have been changed just before.
        try:
            self._ask_for(InitialPose.of(message, self._settings.map_frame.lstrip("/")))
        except ValueError as error:
            self.get_logger().warning(f"the initial pose is not used: {error}")

    def _ask_for(self, initial: InitialPose) -> None:
        with self._listener.tree() as tree:
            self._request = _Request(initial, self._values[MapSettings].map_file, dict(tree.links))
        self._worker.submit(None)

    def _place_status(self) -> Status:
        """It is OK only while the transform goes out, and rests on more than a guess."""
        mapper, frame, transform = self._map.mapper, self._frame, self._frame.transform
        silence = self._keyframes.explain_silence()
        if transform.goes_out:
            basis = mapper.status if frame.is_tracked or mapper.is_guessed else "by odom alone"
            remarks = filter(None, (f"localised: {basis}", silence, frame.lag))
            is_doubtful = silence or frame.lag or mapper.is_guessed
            return Status(WARN if is_doubtful else OK, "; ".join(remarks))
        if silence:
            is_starting = time.monotonic() < self._began + _STARTING_SECONDS
            return Status(WARN, silence, logged=not is_starting)
        if not (transform.is_known or (frame.is_known and not transform.withdrawal)):
            why = mapper.status
            if mapper.is_placed or mapper.is_guessed:
                why = transform.withdrawal or "odometry has started anew"
            message = f"the place is not known, so there is no transform: {why}"
            return Status(WARN, message, logged=bool(len(mapper)))
        why = transform.refusal or frame.lag or "odometry has no pose"
        return Status(WARN, f"the place is known, but no transform is published: {why}")

    def _map_status(self) -> Status:
        mapper = self._map.mapper
        apart = len(mapper.graph.parts) - len(mapper.main)
        values = {
            "file": self._map.settings.map_file,
            "keyframes": len(mapper),
            "not_joined": apart,
            "loops": mapper.loops,
            "dropped": self._worker.dropped,
            "keyframe_ms": self._milliseconds,
        }
        doing = "mapping" if self._map.settings.mode == "map" else "localising only"
        return Status(ERROR if self._failure else OK, self._failure or doing, values)

    # On the worker's thread.

    def _work(self, messages: keyframes.KeyframeMessages | None) -> None:
        """Take a keyframe, if there is one, between whatever an operator has asked for."""
        request = self._request  # before the settings, so that they are at least as new
        self._follow_settings(self._values[MapSettings])
        if messages is not None and self._add(messages):
            self._pass_on()
        if request and request is not self._answered and self._answer(request):
            self._answered = request

    def _pass_on(self) -> None:
        if self._last:
            self._frame.take_keyframe(*self._last, self._map.mapper.belief)

    def _follow_settings(self, settings: MapSettings) -> None:
        before, self._settings = self._settings, settings
        self._frame.settings = settings
        if (settings.map_file, settings.mode) != (before.map_file, before.mode):
            self._failure = self._change_map(settings) if self._map.differs(settings) else ""

    def _change_map(self, settings: MapSettings) -> str:
        """Return why that has failed, or ""."""
        try:
            is_same_place = self._map.change(settings)
        except ValueError as error:
            return f"{self._map.mapper.file.path} is still in use: {error}"
        if not is_same_place:
            self._last = None
            self._frame.forget()
        self._viewer.submit(None)
        return ""

    def _answer(self, request: _Request) -> bool:
        """Apply an initial pose. Returns False while it waits for a keyframe to hang on."""
        mapper, initial = self._map.mapper, request.initial
        if request.map_file != self._map.settings.map_file:
            self.get_logger().warning("the initial pose is not used: it is for another map")
            return True
        if not len(mapper):
            self.get_logger().warning("the initial pose is not used: a new map begins at odom")
            return True
        if not self._last:
            return False
        pose = self._frame.keyframe_pose_for(initial.pose, request.links, *self._last)
        if pose is None:
            return False
        mapper.suggest(pose, initial.covariance)
        self._pass_on()
        return True

    def _add(self, messages: keyframes.KeyframeMessages) -> bool:
        """Return whether the keyframe was taken."""
        mapper, began = self._map.mapper, time.perf_counter()
        loops, extended = mapper.loops, mapper.extends
        try:
            keyframe = keyframes.from_messages(messages)
            is_broken = self._last and not continues(self._last[0], keyframe)
            mapper.add(keyframe, self._frame.bridge(keyframe) if is_broken else None)
        except _FAILURES as error:
            if mapper.extends == extended:
                self._warn(f"keyframe skipped: {error}")
                return False
            self._failure = f"the map no longer grows: {error}"
        self._last = keyframe, keyframes.names_of(messages)
        self._milliseconds = 1000 * (time.perf_counter() - began)
        if mapper.loops > loops:
            self.get_logger().info(f"closed a loop at keyframe {len(mapper) - 1}")
        return True

    # On the viewer's thread.

    def _show(self, _: None) -> None:
        header = Header(frame_id=self._settings.map_frame.lstrip("/"))
        header.stamp = self.get_clock().now().to_msg()
        with self._map.lock:
            self._grid.refresh(self._map.mapper, self._values[GridSettings], header)
            self._view.refresh(self._map.mapper, header)
