"""Our RViz configurations fitted to a running node, and the files in which RViz saves them."""

from __future__ import annotations

import hashlib
import math
import os
from dataclasses import dataclass
from pathlib import Path

import yaml

from ffd_ros.files import read_bytes, replacing
from ffd_ros.ros.resources import config_file

#: The lengths in odometry.rviz and map.rviz suit landmarks at this many metres.
DESIGN_DEPTH = 10.0


@dataclass(frozen=True)
class RvizView:
    """What RViz shows: "detector", "tracker", "odometry" or "map", of the node of this name."""

    kind: str
    node: str
    fixed_frame: str
    #: For odometry: the frame to follow, and how far the landmarks typically are, in metres.
    child_frame: str = ""
    depth: float = DESIGN_DEPTH
    mapper: str = ""  # for a map, that node's full name
    grid: str = "map"  # and the full names of its grid's topic and of its initial pose's
    initial_pose: str = "initialpose"

    def fitted(self) -> str:
        """The text of the configuration."""
        config = yaml.safe_load(config_file(f"{self.kind}.rviz").read_text())
        manager = config["Visualization Manager"]
        manager["Global Options"]["Fixed Frame"] = self.fixed_frame
        displays = {display["Name"]: display for display in manager["Displays"]}
        for topic in (display["Topic"] for display in displays.values() if "Topic" in display):
            owner, _, name = topic["Value"].lstrip("/").rpartition("/")
            node = self.mapper if owner == "ffd_mapper" else self.node
            topic["Value"] = f"{node}/{name}" if owner else self.grid
        for tool in manager["Tools"]:
            if tool["Class"].endswith("SetInitialPose"):
                tool["Topic"]["Value"] = self.initial_pose
        if self.kind in ("odometry", "map"):
            camera = manager["Views"]["Current"]
            pose = displays["Pose"]
            axes = pose["Shape"] if self.kind == "odometry" else pose
            lengths = [(camera, "Distance"), (axes, "Axes Length"), (axes, "Axes Radius")]
            if self.kind == "odometry":
                camera["Target Frame"] = self.child_frame
                lengths.append((displays["Path"], "Line Width"))
            for group, length in lengths:
                group[length] = round(group[length] * self.depth / DESIGN_DEPTH, 5)
            displays["Grid"]["Cell Size"] = 10.0 ** math.floor(math.log10(self.depth / 2))
        return yaml.safe_dump(config, sort_keys=False)


def views_folder() -> Path:
    """Where the configurations are kept."""
    return Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")) / "ffd_rviz"


def write_view(view: RvizView, folder: Path) -> tuple[Path, bool]:
    """The view's file, and whether the user has saved or edited it; then it is left as it is."""
    path = folder / f"{view.node.strip('/').replace('/', '.')}.{view.kind}.rviz"
    if path.is_file():
        first, _, rest = read_bytes(path).partition(b"\n")
        if rest and first != _seal(rest):
            return path, True
    text = view.fitted().encode()
    with replacing(path) as temporary:
        temporary.write_bytes(_seal(text) + b"\n" + text)
    return path, False


def _seal(text: bytes) -> bytes:
    digest = hashlib.sha256(text).hexdigest()[:16]
    return (
        f"# ffd_rviz writes this file anew at each start, unless it is changed. {digest}".encode()
    )
