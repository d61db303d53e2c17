"""The files that are installed with the package, and the Fast DDS profile among them."""

from __future__ import annotations

import importlib.metadata
import os
import shutil
from pathlib import Path

_OLD_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_NEW_VARIABLE = "FASTDDS_DEFAULT_PROFILES_FILE"
_TRANSPORTS_VARIABLE = "FASTDDS_BUILTIN_TRANSPORTS"
_PROFILES_IN_WORKING_FOLDER = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_FREE_SHARED_MEMORY = 128 << 20


def config_file(name: str) -> Path:
    """A file of config/, in a checkout, a colcon install or a pip install."""
    package = Path(__file__).absolute().parent.parent
    places = [package.resolve().parent, *(up / "share" / "ffd_ros" for up in package.parents)]
    for place in places:
        if (place / "config" / name).is_file():
            return place / "config" / name
    raise FileNotFoundError(f"ffd_ros is installed without its config/{name}")


def large_frame_environment() -> dict[str, str]:
    """The variables that give a process our Fast DDS profile.

    Empty if the user has a profile or has chosen transports, or if shared memory is too small for
    it, as in Docker.
    """
    if any(os.environ.get(name) for name in (_OLD_VARIABLE, _NEW_VARIABLE)):
        return {}
    if os.environ.get(_TRANSPORTS_VARIABLE, "") not in ("", "DEFAULT"):
        return {}  # Fast DDS would add our shared memory to that choice
    if any(map(os.path.exists, _PROFILES_IN_WORKING_FOLDER)):
        return {}
    try:
        if shutil.disk_usage("/dev/shm").free < _FREE_SHARED_MEMORY:
            return {}
        return dict.fromkeys(_profile_variables(), str(config_file("fastdds.xml")))
    except OSError:
        return {}


def _profile_variables() -> tuple[str, ...]:
    """Kilted, whose rclpy is version 9, renamed the variable and warns of the old one."""
    try:
        major = int(importlib.metadata.version("rclpy").partition(".")[0])
    except importlib.metadata.PackageNotFoundError:
        return _OLD_VARIABLE, _NEW_VARIABLE
    return (_NEW_VARIABLE if major >= 9 else _OLD_VARIABLE,)
