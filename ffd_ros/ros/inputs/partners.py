"""Giving each main image its right or depth image. All of this runs on the executor's thread."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rclpy.node import Node

from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.pairing import HALF_A_FRAME, Pairing
from ffd_ros.cameras.stamps import NANOSECONDS, stamp_nanoseconds
from ffd_ros.ros.diagnostics import OK, WARN, Status
from ffd_ros.ros.inputs.accounting import SILENCE_SECONDS
from ffd_ros.ros.inputs.camera_topics import CameraTopics
from ffd_ros.ros.inputs.settings import InputSettings, StereoSettings
from ffd_ros.ros.inputs.subscription import ImageMessage
from ffd_ros.ros.parameters import ParameterValues

# A main image waits for half its camera's period, within these seconds, and for a refresh more.
_LEAST_WAIT, _MOST_WAIT = 0.1, 2.0
# A partner that has missed this many frames, and has been silent for a while, is not waited for.
_MISSES = 3


@dataclass(frozen=True)
class Arrival:
    """A main image as it came, with what belongs to it."""

    message: ImageMessage
    time: float  # by time.monotonic()
    settings: ParameterValues
    partner: ImageMessage | None = None
    #: The partner's camera, even if this frame lacks its image.
    partner_camera: CameraTopics | None = None


class Partners:
    """Hands every arrival on once, in order. Of several cameras that publish, one is used."""

    def __init__(
        self,
        node: Node,
        kinds: Sequence[Partner],
        settings: InputSettings,
        hand_on: Callable[[Arrival], None],
    ) -> None:
        """`kinds` are in order of preference; one that the user has remapped goes before them."""
        self._logger = node.get_logger()
        self._hand_on = hand_on
        self._capacity = settings.queue_size + 8
        self._pairing: Pairing[Arrival, ImageMessage] = Pairing(self._capacity)
        cameras = [
            CameraTopics(node, kind, settings, functools.partial(self._receive, kind))
            for kind in kinds
        ]
        self.cameras = sorted(cameras, key=lambda camera: not camera.remapped)
        self._publishing: list[CameraTopics] = []
        self._tolerance: int | None = HALF_A_FRAME
        self._first_main: float | None = None
        self._last_main = 0.0
        self._last_pair = 0.0
        self._refreshed = 0.0
        self._overdue_before = 0.0
        self._wait = _LEAST_WAIT
        self._since_heard = 0
        self._since_paired = 0
        self._unpaired = 0

    @property
    def _chosen(self) -> CameraTopics | None:
        return self._publishing[0] if self._publishing else None

    def add(self, arrival: Arrival) -> None:
        """Take a main image."""
        if self._first_main is None:
            self._first_main = arrival.time
            self._last_main = arrival.time
            self._last_pair = arrival.time
        self._wait = min(max((arrival.time - self._last_main) / 2, _LEAST_WAIT), _MOST_WAIT)
        self._last_main = arrival.time
        if not self._chosen:
            self._hand_on(arrival)
            return
        self._tolerance = HALF_A_FRAME
        if self._chosen.kind is Partner.RIGHT:
            self._tolerance = round(arrival.settings[StereoSettings].stereo_tolerance * NANOSECONDS)
        self._pairing.add_main(stamp_nanoseconds(arrival.message.header.stamp), arrival)
        self._release()

    def follow_publishers(self) -> None:
        """Look which cameras publish, and choose one."""
        for camera in self.cameras:
            camera.refresh()
        publishing = [camera for camera in self.cameras if camera.images.publishers]
        if publishing[:1] != self._publishing[:1]:
            self._release(all_overdue=True)
            self._pairing = Pairing(self._capacity)
            self._since_heard = 0
            self._since_paired = 0
            self._last_pair = time.monotonic()
        if publishing != self._publishing and len(publishing) > 1:
            used, other = publishing[:2]
            self._logger.info(
                f"{used.images.topic} is used, and {other.images.topic} is not; to change that, "
                f"remap `{other.name}` and not `{used.name}`"
            )
        self._publishing = publishing

    def refresh(self) -> None:
        """Call this a few times a second."""
        self.follow_publishers()
        # Judged by the refresh before: after a stall, this one may run before what has arrived.
        self._overdue_before = self._refreshed - self._wait
        self._refreshed = time.monotonic()
        self._release()

    def status(self) -> Status | None:
        """Whether the partner's images come and fit; None for a single camera."""
        camera = self._chosen or next((each for each in self.cameras if each.remapped), None)
        if camera is None or self._first_main is None:
            return None
        topic = camera.images.topic
        values = {"topic": topic, "frames_unpaired": self._unpaired}
        if not self._chosen:
            # Drivers do not advertise all their topics at once.
            due = time.monotonic() - self._first_main > SILENCE_SECONDS
            cause = camera.images.explain_silence(camera.name)
            return Status(WARN, f"tracking one camera alone: {cause}", values, logged=due)
        if self._since_paired < _MISSES or self._last_main - self._last_pair < SILENCE_SECONDS:
            return Status(OK, f"pairing with {topic}", values)
        if self._silent(camera):
            return Status(WARN, camera.images.explain_silence(camera.name), values)
        limit = "stereo_tolerance" if camera.kind is Partner.RIGHT else "half a frame"
        cause = f"the images on {topic} come too late, or their stamps are off by over {limit}"
        return Status(WARN, cause, values)

    def _silent(self, camera: CameraTopics) -> bool:
        silence = time.monotonic() - camera.images.last_heard
        return self._since_heard >= _MISSES and silence > SILENCE_SECONDS

    def _receive(self, kind: Partner, message: ImageMessage) -> None:
        if not self._chosen:  # its publisher is newer than the last refresh
            self.follow_publishers()
        if self._chosen and self._chosen.kind is kind:
            self._since_heard = 0
            self._pairing.add_partner(stamp_nanoseconds(message.header.stamp), message)
            self._release()

    def _release(self, all_overdue: bool = False) -> None:
        camera = self._chosen
        if camera is None:
            return
        all_overdue = all_overdue or self._silent(camera)
        for main, partner in self._pairing.take(
            self._tolerance, lambda main: all_overdue or main.time < self._overdue_before
        ):
            if partner is None:
                self._since_heard += 1
                self._since_paired += 1
                self._unpaired += 1
            else:
                self._since_paired = 0
                self._last_pair = main.time
            self._hand_on(dataclasses.replace(main, partner=partner, partner_camera=camera))
