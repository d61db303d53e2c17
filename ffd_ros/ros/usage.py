"""What an executable prints for --help."""

from __future__ import annotations

import importlib
import json
import textwrap
from collections.abc import Sequence

from ffd_ros.ros.nodes import settings
from ffd_ros.settings import Settings


def usage(module: str) -> str:
    """For the node in this module of `nodes`: how to start it, and every parameter."""
    lines = [
        f"usage: ros2 run ffd_ros ffd_{module} [--ros-args -p NAME:=VALUE -r TOPIC:=OTHER ...]",
        "",
        "parameters, with their defaults:",
    ]
    for group in _groups(module):
        for name, spec in group.specs().items():
            fixed = "; fixed at the start" if spec.read_only else ""
            meaning = f"{spec.description} ({spec.constraint}{fixed})"
            lines.append(f"  {name}:={json.dumps(spec.default)}")
            lines += textwrap.wrap(meaning, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines)


def _groups(module: str) -> Sequence[type[Settings]]:
    """Those that launch files know, which need no ROS, or else those of the node's own module."""
    if groups := getattr(settings, f"{module.upper()}_GROUPS", None):
        return groups
    found = vars(importlib.import_module(f"ffd_ros.ros.nodes.{module}")).values()
    return [each for each in found if isinstance(each, type) and Settings in each.__mro__[1:]]
