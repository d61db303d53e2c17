"""Which files make up a bag."""

from __future__ import annotations

from pathlib import Path

from ffd_ros.files import read_yaml

_METADATA = "metadata.yaml"
_ROS1 = (".bag", ".bag.active")
_ROS2 = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")


def is_bag(path: Path) -> bool:
    """Whether a path is one of a bag's files, a ROS 2 bag's folder, or only ROS 1 bags' folder."""
    if not path.is_dir():
        return _named(path, _ROS1 + _ROS2) or (path.name == _METADATA and is_bag(path.parent))
    entries = _entries(path)
    if any(_named(entry, _ROS2) and not entry.is_dir() for entry in entries):
        return True
    # Data sets often have a ROS 1 bag beside their images.
    return bool(entries) and all(_named(entry, _ROS1) for entry in entries)


def storage_files(path: Path) -> list[Path]:
    """The files that hold a bag's messages, with any that its metadata lists but that are gone."""
    folder = path.parent if path.name == _METADATA else path
    if not folder.is_dir():
        return [path]
    listed = _listed(folder)
    if any(file.exists() for file in listed):
        return listed
    entries = _entries(folder)
    # A recorder that is killed while compressing a file leaves that file too, and whole.
    unfinished = {file.with_name(f"{file.name}.zstd") for file in entries}
    ros2 = [file for file in entries if _named(file, _ROS2) and file not in unfinished]
    # `rosbag reindex` keeps the old file beside the new one.
    return ros2 or [file for file in entries if _named(file, _ROS1) and ".orig." not in file.name]


def own_files(path: Path) -> tuple[Path, ...]:
    """All that belongs to the bag, whether it is read or not."""
    folder = path if path.is_dir() else path.parent
    parts = (*_ROS1, *_ROS2, ".db3-wal", _METADATA)
    return path, *(entry for entry in _entries(folder) if _named(entry, parts))


def _listed(folder: Path) -> list[Path]:
    try:
        content = read_yaml(folder / _METADATA)["rosbag2_bagfile_information"]
        # Early versions put the folder's name, as it was then, before each file's.
        return [folder / Path(name).name for name in content["relative_file_paths"]]
    except (LookupError, TypeError, ValueError):
        return []  # the files hold all else that the metadata says


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))


def _named(path: Path, endings: tuple[str, ...]) -> bool:
    return path.name.lower().endswith(endings)
