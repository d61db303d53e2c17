"""ffd_mapper: makes a map of a tracker's keyframes, and finds the robot in it."""

from __future__ import annotations

import contextlib
import functools
import os
import tempfile
import time
from typing import Any

import cv2
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import TimeReference
from std_msgs.msg import Header

from ffd_ros.cameras.stamps import stamp_nanoseconds
from ffd_ros.mapping import needs_scipy
from ffd_ros.ros import keyframes
from ffd_ros.ros.diagnostics import ERROR, OK, WARN, Diagnostics, Status, ThrottledLog, steady_timer
from ffd_ros.ros.inputs.tf_listener import TfListener
from ffd_ros.ros.outputs.map_frame import MapFrameOutput
from ffd_ros.ros.outputs.map_view import MapView
from ffd_ros.ros.outputs.settings import MapSettings
from ffd_ros.ros.parameters import Parameters
from ffd_ros.ros.preparation import preparing
from ffd_ros.ros.worker import Worker

_DEFAULT_INPUT = "ffd_tracker/keyframes"
_VIEW_SECONDS = 1.0
_SILENT_SECONDS = 5.0
_STARTING_SECONDS = 90.0  # for so long the tracker may be compiling
_FAILURES = ValueError, RuntimeError, MemoryError, cv2.error


class MapperNode(Node):
    """Keyword arguments go to rclpy's Node."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ffd_mapper", **options)
        self._warn = ThrottledLog(self)
        self._closing = contextlib.ExitStack()
        settings = self._settings = Parameters(self, MapSettings).current()[MapSettings]
        self._open(settings)
        diagnostics = Diagnostics(self)
        # The first keyframe names the camera's frame only after its stamp has passed.
        listener = TfListener(self, self._warn, looks_back=True)
        self._frame = MapFrameOutput(self, listener, settings)
        self._view = MapView(self)
        self._began = self._heard = time.monotonic()
        self._unsaved = ""
        self._milliseconds = 0.0
        self._pending: dict[int, dict[str, Any]] = {}
        self._stamps: dict[str, int] = {}  # each topic's last
        self._worker = Worker("ffd_map", self._add, keyframes.DEPTH, diagnostics.failures)
        self._viewer = Worker("ffd_map_view", self._show, 1, diagnostics.failures)
        for worker in (self._worker, self._viewer):
            self._closing.callback(worker.close)

        topic = self.resolve_topic_name("keyframes")
        if topic == self.resolve_topic_name("keyframes", only_expand=True):
            topic = self.resolve_topic_name(_DEFAULT_INPUT)
        self._topic = topic
        tracker = topic.rpartition("/")[0]
        self.create_subscription(Odometry, f"{tracker}/odometry", self._frame.take_odometry, 100)
        self.create_subscription(TimeReference, f"{tracker}/segment", self._frame.take_segment, 100)
        for name, kind in keyframes.TOPICS.items():
            take = functools.partial(self._on_message, name)
            self.create_subscription(kind, topic + name, take, keyframes.DEPTH)
        steady_timer(self, _VIEW_SECONDS, lambda: self._viewer.submit(None))
        diagnostics.add("place", self._place_status)
        diagnostics.add("map", self._map_status)

    def destroy_node(self) -> None:
        """Stop the threads, and close the map."""
        self._closing.close()
        super().destroy_node()

    def _open(self, settings: MapSettings) -> None:
        with needs_scipy():
            from ffd_ros.mapping.mapper import Mapper

        path = settings.map_file
        if not path:
            folder = self._closing.enter_context(tempfile.TemporaryDirectory(prefix="ffd_map_"))
            path = os.path.join(folder, "unsaved.ffdmap")
            self.get_logger().warning("the map will not be kept: set map_file to save it")
        with preparing(self, "the map"):
            self._mapper = self._closing.enter_context(Mapper(path, settings.mode))
        if not (len(self._mapper) or self._mapper.extends):
            raise ValueError(f"the map {path} is empty")
        verb = "mapping into" if self._mapper.extends else "localising in"
        self.get_logger().info(f"{verb} {self._mapper.file.path}, of {len(self._mapper)} keyframes")

    def _on_message(self, name: str, message: Any) -> None:
        """Collect a keyframe's messages. If one is lost, the next keyframe bridges the gap."""
        stamp = stamp_nanoseconds(message.header.stamp)
        if stamp <= self._stamps.get(name, -1):  # a bag has looped: what waits is of its last run
            self._pending = {}
            self._stamps = {}
        self._stamps[name] = stamp
        parts = self._pending.setdefault(stamp, {})
        parts[name] = message
        if len(parts) == len(keyframes.TOPICS):
            del self._pending[stamp]
            self._heard = time.monotonic()
            self._worker.submit(keyframes.KeyframeMessages._make(map(parts.get, keyframes.TOPICS)))
        elif len(self._pending) > keyframes.DEPTH:
            del self._pending[next(iter(self._pending))]

    def _add(self, messages: keyframes.KeyframeMessages) -> None:
        mapper = self._mapper
        began = time.perf_counter()
        loops = mapper.loops
        extended = mapper.extends
        try:
            keyframe = keyframes.from_messages(messages)
            mapper.add(keyframe)
        except _FAILURES as error:
            if extended and not mapper.extends:
                self._unsaved = f"the map no longer grows: {error}"
            else:
                self._warn(f"keyframe skipped: {error}")
                return
        self._milliseconds = 1000 * (time.perf_counter() - began)
        if mapper.loops > loops:
            self.get_logger().info(f"closed a loop at keyframe {len(mapper) - 1}")
        self._frame.take_keyframe(messages.odometry, keyframe.segment, mapper.belief)

    def _show(self, _: None) -> None:
        header = Header(frame_id=self._settings.map_frame.lstrip("/"))
        header.stamp = self.get_clock().now().to_msg()
        self._view.refresh(self._mapper, header)

    def _place_status(self) -> Status:
        starting = time.monotonic() < self._began + _STARTING_SECONDS
        if time.monotonic() > self._heard + _SILENT_SECONDS:
            heard = self.count_publishers(self._topic)
            cause = "its tracker has no pose" if heard else "it has no publisher"
            message = f"no keyframes come on {self._topic}: {cause}"
            return Status(WARN, message, logged=not starting)
        if not self._frame.is_known:
            why = "odometry has started anew" if self._mapper.belief else self._mapper.status
            return Status(
                WARN,
                f"the place is not known, so there is no transform: {why}",
                logged=bool(len(self._mapper)),
            )
        trouble = self._frame.trouble
        return Status(
            WARN if trouble else OK,
            "; ".join(filter(None, [f"localised: {self._mapper.status}", trouble])),
        )

    def _map_status(self) -> Status:
        mapper = self._mapper
        apart = len(mapper.graph.parts) - len(mapper.main)
        values = {"keyframes": len(mapper), "not_joined": apart, "loops": mapper.loops}
        values |= {"dropped": self._worker.dropped, "keyframe_ms": self._milliseconds}
        doing = "mapping" if self._settings.mode == "map" else "localising only"
        return Status(ERROR if self._unsaved else OK, self._unsaved or doing, values)
