"""Keypoints and matches on disk. The formats are described in docs/command-line.md."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ffd_ros.files import replacing

NPZ_VERSION = 1

#: What each format adds to the image's name. COLMAP fixes its own.
SUFFIXES = {"npz": ".npz", "csv": ".csv", "authors": ".ffd.txt", "colmap": ".txt"}
MATCH_SUFFIXES = ".csv", ".npz"


def write_keypoints(
    path: Path, kind: str, keypoints: np.ndarray, size: tuple[int, int], stamp: int
) -> None:
    """Save an image's keypoints; `size` is (width, height). COLMAP's need RootSIFT descriptors."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        if kind == "npz":
            np.savez(
                file, version=NPZ_VERSION, keypoints=keypoints, image_size=size, stamp_ns=stamp
            )
        else:
            {"csv": _write_csv, "authors": _write_authors, "colmap": _write_colmap}[kind](
                file, keypoints
            )


def _write_csv(file: BinaryIO, keypoints: np.ndarray) -> None:
    names = keypoints.dtype.names or ()
    header = [name for name in names if name != "descriptor"]
    if "descriptor" in names:
        header += [f"d{index}" for index in range(keypoints["descriptor"].shape[1])]
    table = np.column_stack([keypoints[name] for name in names])
    np.savetxt(file, table, "%.9g", ",", header=",".join(header), comments="")


def _write_authors(file: BinaryIO, keypoints: np.ndarray) -> None:
    names = ("x", "y", "scale", "response")
    header = " \t ".join(names) + f"\n{len(keypoints)}"
    table = np.column_stack([keypoints[name] for name in names])
    np.savetxt(file, table, "%g", ",", header=header, comments="")


def colmap_features(keypoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x, y, scale and angle, and byte descriptors. COLMAP's first pixel has its centre at 0.5."""
    frames = [keypoints["x"] + 0.5, keypoints["y"] + 0.5, keypoints["scale"], keypoints["angle"]]
    descriptors = np.rint(512 * keypoints["descriptor"]).clip(0, 255).astype(np.uint8)
    return np.column_stack(frames), descriptors


def _write_colmap(file: BinaryIO, keypoints: np.ndarray) -> None:
    table = np.hstack(colmap_features(keypoints))
    np.savetxt(file, table, ["%.4f"] * 4 + ["%d"] * 128, header=f"{len(table)} 128", comments="")


def write_matches(path: str, matches: np.ndarray, sizes: Sequence[tuple[int, int]]) -> None:
    """Save a `Matcher`'s result as the suffix says. `sizes` are each image's (width, height)."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        if Path(path).suffix.lower() == ".npz":
            np.savez(file, version=NPZ_VERSION, matches=matches, image_sizes=sizes)
        else:
            table = np.column_stack([matches["first"], matches["second"], matches["score"]])
            header = "first_x,first_y,second_x,second_y,score"
            np.savetxt(file, table, "%.9g", ",", header=header, comments="")
