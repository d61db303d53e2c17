"""The program behind `ffd demo`: the player with the detector, then with tracker and mapper."""

from __future__ import annotations

import contextlib
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ffd_ros.calibration.base import write_mounting
from ffd_ros.cameras.frames import Partner
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.files import Inputs
from ffd_ros.images.files import write_image
from ffd_ros.kernels.interrupts import unwind_on_signals
from ffd_ros.kernels.waiting import SILENCE, meanwhile
from ffd_ros.mapping.occupancy.grid import FREE, Grid
from ffd_ros.recordings import SCENE, SCENES, Source, open_source, write_imu_calibration
from ffd_ros.recordings.drift import describe_drift, plot_trajectory
from ffd_ros.ros.main import MISSING_ROS, command

try:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from ffd_ros.ros.nodes.player_wheels import BASE_FRAME, plays_wheels
    from ffd_ros.ros.nodes.recorder import ReceivedCloud, Recorder
except ImportError as error:
    sys.exit(f"ffd: error: the demo runs ROS nodes ({error}): {MISSING_ROS}")

_NAMESPACE = f"/ffd_demo_{os.getpid()}"
_START_SECONDS = 180  # a small ARM board may compile for minutes
_HALF_SECONDS = 4
_NEW_TAU_LC = 0.15
_LEVELLING = 3 * NANOSECONDS  # for so long, odom still turns towards gravity
_RIGS = {Partner.RIGHT: "stereo", Partner.DEPTH: "RGB-D", None: "monocular"}
_OUTPUTS = "keypoints.jpg", "keypoints.mp4", "tracks.jpg", "tracks.mp4", "trajectory.png"
_MAP_PICTURE, _GRID_PICTURE = "map.png", "grid.png"
_ROVER = f"{SCENE}:rover"
_ROVER_RATE = 50.0  # frames a second, if it only drives for its grid
_GRID_PIXELS = 900  # wide, at least
_MATCHING_SECONDS = 0.5  # a node learns of the recorder about when the recorder learns of it


@contextlib.contextmanager
def _telling(state: Callable[[], str]) -> Iterator[None]:
    """Print the state now and every few seconds, whatever the block is waiting for."""

    def tell(done: threading.Event) -> None:
        while True:
            sys.stderr.write(f"ffd: {state()}\n")
            if done.wait(SILENCE):
                return

    with meanwhile(tell):
        yield


class _Processes:
    """The nodes that are running."""

    def __init__(self) -> None:
        self.all: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, executable: str, **parameters: Any) -> None:
        # As JSON, which is YAML too, a file named 0 or a:b stays text.
        flags = [
            flag
            for name, value in parameters.items()
            for flag in ("-p", f"{name}:={json.dumps(value, ensure_ascii=False)}")
        ]
        flags += "-r", f"__ns:={_NAMESPACE}"
        held = executable == "player"
        line = command("held_player" if held else executable, *flags)
        self.all[executable] = subprocess.Popen(line, stdin=subprocess.PIPE if held else None)

    def play(self) -> None:
        """Let the player begin."""
        for process in self.all.values():
            if process.stdin:
                process.stdin.close()

    def stop(self) -> None:
        """End them all, and wait for that."""
        for process in self.all.values():
            process.terminate()
        self.play()  # or a player that is still held would be slow to end
        for process in self.all.values():
            process.wait()

    def spin(self, recorder: Recorder, seconds: float, done: Callable[[], Any] = bool) -> None:
        """Record for this long, or until `done`. A node that fails ends the demo."""
        end = time.monotonic() + seconds
        while time.monotonic() < end and not done():
            recorder.spin_once()
            self.check()

    def check(self) -> None:
        """Raise ValueError if a node has failed."""
        for name, process in self.all.items():
            if process.poll():
                raise ValueError(f"ffd_{name} failed; its message is above")


@contextlib.contextmanager
def _running(
    node: str, cloud: str, stem: Path, player: dict[str, Any], map_file: str = "", **parameters: Any
) -> Iterator[tuple[_Processes, Recorder]]:
    """Run a node, the player and perhaps the mapper. The block begins with the first cloud."""
    processes = _Processes()
    recorder = Recorder(_NAMESPACE, f"ffd_{node}", cloud, stem)

    def state() -> str:
        count = len(recorder.clouds)
        return f"{node}: {count} frames recorded" if count else f"{node}: starting"

    def sees_node() -> bool:
        return recorder.count_publishers(f"ffd_{node}/{cloud}") > 0

    with _telling(state):
        try:
            with recorder:
                if map_file:
                    processes.start("mapper", map_file=map_file)
                    processes.spin(recorder, _START_SECONDS, recorder.sees_mapper)
                processes.start("player", **player)  # first, so that the node sees its sensors
                processes.spin(recorder, _START_SECONDS, recorder.sees_camera)
                processes.start(node, **parameters)
                processes.spin(recorder, _START_SECONDS, sees_node)
                processes.spin(recorder, _MATCHING_SECONDS)
                processes.play()
                processes.spin(recorder, _START_SECONDS, lambda: recorder.clouds)
                if not recorder.clouds:
                    raise ValueError(f"ffd_{node} published nothing; see docs/troubleshooting.md")
                yield processes, recorder
        finally:
            processes.stop()
    processes.check()


def _summary(clouds: list[ReceivedCloud], points: str, latency: bool = True) -> str:
    if len(clouds) < 2:
        return f"{len(clouds)} frames"
    rate = (len(clouds) - 1) / (clouds[-1].arrival - clouds[0].arrival)
    text = f"{rate:.1f} Hz, {statistics.median(cloud.points for cloud in clouds):.0f} {points}"
    if latency:
        age = statistics.median(cloud.age_ms for cloud in clouds)
        text += f", latency {age:.1f} ms from camera to subscriber"
    return text


def _show_detector(name: str, topic: str, folder: Path) -> list[str]:
    player = {
        "source": name,
        "topic": topic,
        "loop": True,
        "stereo": False,
        "imu": False,
        "wheels": False,
    }
    with _running("detector", "keypoints", folder / "keypoints", player) as (processes, recorder):
        processes.spin(recorder, _HALF_SECONDS)
        before = list(recorder.clouds)
        answer = recorder.set_remote("tau_lc", _NEW_TAU_LC)
        processes.spin(recorder, 10, answer.done)
        if not (answer.done() and answer.result().results[0].successful):
            raise ValueError("ffd_detector did not take the new tau_lc")
        recorder.clouds.clear()
        processes.spin(recorder, _HALF_SECONDS)
        return [
            f"detector:                {_summary(before, 'keypoints')}",
            f"with tau_lc set to {_NEW_TAU_LC}: {_summary(recorder.clouds, 'keypoints')}",
        ]


@contextlib.contextmanager
def _imu_calibration(source: Source) -> Iterator[str]:
    """A file for the source's IMU as it is played, or "". Unlike TF, that needs no tf2_msgs."""
    frame = None
    if source.imu_calibration:
        with _telling(lambda: "reading the IMU's calibration"):
            frame = next(iter(source.frames(lambda _: None)), None)
    if not (frame and frame.imu and frame.imu.calibration):
        yield ""
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "imu.yaml"
        write_imu_calibration(path, frame.imu.calibration)
        yield str(path)


@contextlib.contextmanager
def _base_parameters(source: Source) -> Iterator[dict[str, str]]:
    """The tracker's, for a source on wheels. A file likewise stands in for TF."""
    with tempfile.TemporaryDirectory() as folder:
        if not source.has_wheels or source.mounting is None:
            yield {}
            return
        path = os.path.join(folder, "base.yaml")
        write_mounting(path, source.mounting)
        yield {"base_frame": BASE_FRAME, "base_calibration": path}


def _show_tracker(name: str, topic: str, folder: Path, source: Source, map_file: str) -> list[str]:
    # The source's own stamps tie the poses to its ground truth.
    player = {"source": name, "topic": topic, "stamps": "source"}
    with (
        _imu_calibration(source) as imu,
        _base_parameters(source) as base,
        _running(
            "tracker", "tracks", folder / "tracks", player, map_file, imu_calibration=imu, **base
        ) as running,
    ):
        processes, recorder = running
        seconds = _START_SECONDS if name in SCENES else 3 * _HALF_SECONDS
        # Not until the player's process has ended: by then the tracker may warn of its absence.
        processes.spin(recorder, seconds, lambda: not recorder.sees_camera())
    lines = [f"tracker:                 {_summary(recorder.clouds, 'tracks', latency=False)}"]
    if len(recorder.poses) > 1:
        truth = source.ground_truth() if source.ground_truth else None
        if base and source.mounting is not None:  # whose poses are the base's
            recorder.poses = {
                stamp: pose @ source.mounting for stamp, pose in recorder.poses.items()
            }
        start = min(recorder.poses) + (_LEVELLING if imu else 0)
        level = {stamp: pose for stamp, pose in recorder.poses.items() if stamp >= start}
        poses = level if len(level) > len(recorder.poses) / 2 else recorder.poses
        with _telling(lambda: "drawing the path"):
            plot_trajectory(folder / "trajectory.png", poses, truth)
        drift = f", {describe_drift(poses, truth)}" if truth else ""
        title = f"{_RIGS[source.partner_kind]} odometry:"
        lines.append(f"{title:25}{len(recorder.poses)} poses{drift}")
    if imu:
        lines.append(f"{'at the rate of the IMU:':25}{recorder.imu_poses} poses")
    return lines


def _show_map(path: str, folder: Path, on_wheels: bool) -> list[str]:
    from ffd_ros.mapping.drawing import plot_map
    from ffd_ros.mapping.graph import count_loops
    from ffd_ros.mapping.map import Map

    with Map(path) as place:
        plot_map(place, folder / _MAP_PICTURE)
        lines = [
            f"{'map:':25}{len(place)} keyframes, loops closed: {count_loops(place.graph.edges)}"
        ]
        if on_wheels and len(place.scans):
            lines.append(_show_grid(place.grid(), folder))
        return lines


def _show_grid(grid: Grid, folder: Path) -> str:
    picture, zoom = grid.picture(), math.ceil(_GRID_PIXELS / grid.cells.shape[1])
    write_image(folder / _GRID_PICTURE, picture.repeat(zoom, axis=0).repeat(zoom, axis=1))
    area = (grid.cells == FREE).sum() * grid.resolution**2
    return f"{'grid for Nav2:':25}{area:.0f} m^2 of free floor"


def _show_rover(folder: Path, scratch: Path) -> list[str]:
    """The scene's own camera is carried too high to map a floor, so the rover drives a lap too."""
    from ffd_ros.mapping.map import Map

    map_file = scratch / "rover.ffdmap"
    player = {"source": _ROVER, "stamps": "source", "rate": _ROVER_RATE}
    with (
        _base_parameters(open_source(_ROVER, wheels=True)) as base,
        _running("tracker", "tracks", scratch / "rover", player, str(map_file), **base) as running,
    ):
        processes, recorder = running
        processes.spin(recorder, _START_SECONDS, lambda: not recorder.sees_camera())
    with _telling(lambda: "drawing the grid"), Map(map_file) as place:
        return [_show_grid(place.grid(), folder)]


def _prepare(name: str, topic: str, folder: Path) -> Source:
    """Open the source and make the folder, so that what is wrong with either shows at once."""
    wheels = plays_wheels(name, wheel_topic="")
    source = open_source(
        name, topic, need_calibration=False, need_times=False, imu=True, wheels=wheels
    )
    inputs = Inputs([name, *source.files])
    for file in (*_OUTPUTS, _MAP_PICTURE, _GRID_PICTURE):
        inputs.protect(folder / file)
    folder.mkdir(parents=True, exist_ok=True)
    return source


def main(name: str, topic: str, output: str) -> int:
    """Run both parts, and print what was measured."""
    unwind_on_signals()
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ.setdefault("ROS_LOCALHOST_ONLY", "1")
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    try:
        folder = Path(output)
        with _telling(lambda: f"opening {name}"):
            source = _prepare(name, topic, folder)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        lines = _show_detector(name, topic, folder)
        with tempfile.TemporaryDirectory() as scratch:
            maps = source.has_odometry and find_spec("scipy")
            map_file = os.path.join(scratch, "demo.ffdmap") if maps else ""
            lines += _show_tracker(name, topic, folder, source, map_file)
            if os.path.exists(map_file):
                with _telling(lambda: "drawing the map"):
                    lines += _show_map(map_file, folder, source.has_wheels)
            if maps and name == SCENE:
                lines += _show_rover(folder, Path(scratch))
    except KeyboardInterrupt:
        return 130
    except (ValueError, OSError) as error:
        print(f"ffd: error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    print("", *lines, f"pictures and videos are in {folder}", sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
