"""Where `ffd detect` saves: what --output, --format and --overlay mean together."""

from __future__ import annotations

import os
from pathlib import Path

from ffd_ros.files import user_path
from ffd_ros.recordings.folder import IMAGE_SUFFIXES
from ffd_ros.recordings.keypoint_files import SUFFIXES

OVERLAY = "overlay"

#: What a file can hold, by its suffix. The first is what it gets unless --format chooses.
_CONTENTS = {".npz": ["npz"], ".csv": ["csv"], ".txt": ["authors", "colmap", "csv"]}
_CONTENTS |= {suffix: [OVERLAY] for suffix in IMAGE_SUFFIXES}
#: Whoever gives one of these means a file. Other names with a dot, like run.2, are folders.
_OTHER_FILES = (
    "npy mat h5 hdf5 pkl pickle pt parquet json jsonl yaml yml xml toml tsv xls xlsx dat bin log"
    " db ply pcd zip gz tar bag mcap db3 mp4 avi mkv mov webm gif svg pdf html exr heic avif jp2"
)


def is_image(name: str) -> bool:
    """Whether a source is one image file."""
    return Path(name).suffix.lower() in IMAGE_SUFFIXES and not os.path.isdir(name)


class Destination:
    """ValueError if the flags contradict each other, or nothing could be written."""

    def __init__(
        self, output: str | None, formats: list[str], overlay: bool, sources: list[str]
    ) -> None:
        #: What is written for each frame, with OVERLAY for its picture.
        self.formats = list(dict.fromkeys(formats))
        self._path, self._one_file = user_path(output or ""), False
        if output is None:
            if formats or overlay:
                raise ValueError("--format and --overlay need --output")
            return
        is_folder = output.endswith(os.sep) or os.path.isdir(self._path)
        suffix = "" if is_folder else self._path.suffix.lower()
        if suffix[1:] in _OTHER_FILES.split():
            raise ValueError(
                f"cannot write {output}: a file must be .npz, .csv, .txt or, for the overlay,"
                f" a picture. For a folder, write {output}{os.sep}"
            )
        self._one_file = suffix in _CONTENTS
        if self._one_file:
            if len(sources) > 1 or len(self.formats) > 1 or not is_image(sources[0]):
                raise ValueError(f"{output} can hold one image in one format: name a folder")
            self.formats = self.formats or _CONTENTS[suffix][:1]
            if self.formats[0] not in _CONTENTS[suffix]:
                ending = Path(f"a{SUFFIXES[self.formats[0]]}").suffix
                raise ValueError(f"{output} cannot hold {formats[0]}: name a {ending} or a folder")
        self.formats = self.formats or ["npz"]
        if overlay and OVERLAY not in self.formats:
            self.formats.append(OVERLAY)
        _check_folder(self._path.parent if self._one_file else self._path)

    def paths(self, name: Path) -> dict[str, Path]:
        """The file of each format, and of the overlay, for the frame of this name."""
        base = self._path.with_suffix("") if self._one_file else self._path / name
        endings = SUFFIXES | {OVERLAY: ".overlay.jpg"}
        paths = {kind: Path(f"{base}{endings[kind]}") for kind in self.formats}
        return paths | {self.formats[0]: self._path} if self._one_file else paths


def _check_folder(folder: Path) -> None:
    """Once, rather than failing for every frame."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.exists(each))
    if not nearest.is_dir():
        raise ValueError(f"cannot write into {folder}: {nearest} is a file")
