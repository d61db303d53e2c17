"""The map that the mapper node has open, which its parameters may change while it runs."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import threading
from pathlib import Path

from rclpy.node import Node

from ffd_ros.files import replacing, user_path
from ffd_ros.mapping.file import check_openable
from ffd_ros.mapping.mapper import Mapper
from ffd_ros.ros.outputs.settings import MapSettings
from ffd_ros.ros.preparation import preparing


class OpenMap:
    """One thread adds keyframes and changes the map. Others hold `lock` while they read it."""

    def __init__(self, node: Node, settings: MapSettings) -> None:
        self.lock = threading.Lock()
        self._node = node
        self._scratch = contextlib.ExitStack()
        #: The mapper, and the settings that it was opened by.
        self.mapper, self.settings = self._open(settings), settings

    def close(self) -> None:
        """Close the map. One without a name is deleted."""
        self.mapper.close()
        self._scratch.close()

    def differs(self, settings: MapSettings) -> bool:
        """Whether these settings ask for another file or mode."""
        return settings.mode != self.settings.mode or not self._is_same_file(settings)

    def check(self, settings: MapSettings) -> None:
        """Raise ValueError if a change to these settings is bound to fail."""
        if settings.map_file and self.differs(settings):
            check_openable(settings.map_file, writable=settings.mode == "map")

    def change(self, settings: MapSettings) -> bool:
        """Open what the settings ask for, and return whether that is the same place as before.

        A map without a name is saved under its first, if no file has that. If this raises
        ValueError, the old map stays.
        """
        old, is_same = self.mapper, self._is_same_file(settings)
        target = user_path(settings.map_file)
        if not (self.settings.map_file or target.exists()) and settings.mode == "map":
            with self.lock, replacing(target) as temporary:
                shutil.copyfile(old.file.path, temporary)
            is_same = True
        new = self._open(settings)
        if is_same:
            new.take_over(old)
        with self.lock:
            self.mapper, self.settings = new, settings
            old.close()
        return is_same

    def _is_same_file(self, settings: MapSettings) -> bool:
        names = self.settings.map_file, settings.map_file
        if not all(names):
            return not any(names)
        return len({os.path.realpath(user_path(name)) for name in names}) == 1

    def _open(self, settings: MapSettings) -> Mapper:
        path, log = Path(settings.map_file), self._node.get_logger()
        if not settings.map_file:
            folder = self._scratch.enter_context(tempfile.TemporaryDirectory(prefix="ffd_map_"))
            path = Path(folder, "unsaved.ffdmap")
            log.warning("the map will not be kept: set map_file to save it")
        with preparing(self._node, "the map"):
            mapper = Mapper(path, settings.mode)
        if not (len(mapper) or mapper.extends):
            mapper.close()
            raise ValueError(f"the map {path} is empty")
        verb = "mapping into" if mapper.extends else "localising in"
        log.info(f"{verb} {mapper.file.path}, of {len(mapper)} keyframes")
        return mapper
