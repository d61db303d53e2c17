"""A map's reconstruction, as PLY and as a COLMAP model."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ffd_ros.cameras.camera import Camera
from ffd_ros.cameras.poses import quaternion
from ffd_ros.files import replacing, user_path
from ffd_ros.mapping.colmap_database import colmap_lens
from ffd_ros.mapping.reconstruction import Reconstruction

_TEXTS = "cameras", "images", "points3D"


def write_ply(model: Reconstruction, path: str | Path) -> None:
    """Binary, with x, y, z as floats and red, green, blue as bytes."""
    rows = np.zeros(len(model.points), [("place", "<f4", 3), ("colour", "u1", 3)])
    rows["place"], rows["colour"] = model.points, model.means("grey")[:, None]
    fields = [f"float {a}" for a in "xyz"] + [f"uchar {c}" for c in ("red", "green", "blue")]
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(rows)}"]
    header += [f"property {field}" for field in fields] + ["end_header\n"]
    with replacing(path) as temporary:
        temporary.write_bytes("\n".join(header).encode() + rows.tobytes())


def check_colmap_folder(folder: str | Path) -> None:
    """ValueError unless it is new, empty, or holds an earlier export alone."""
    folder = user_path(folder)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"cannot write into {folder}: it is a file")
    ours = set(folder.glob("images/keyframe*.jpg"))
    if ours:  # without these pictures, a text model is another program's
        ours |= {folder / "sparse" / "0" / f"{name}.txt" for name in _TEXTS}
    for path in folder.rglob("*"):
        if not (path in ours or path.is_dir()):
            raise ValueError(f"cannot write a COLMAP model into {folder}: it holds {path.name}")


def write_colmap(model: Reconstruction, folder: str | Path) -> None:
    """As text, with the landmarks that two images see. No file appears until all are whole."""
    check_colmap_folder(folder)
    folder, seen = user_path(folder), model.observations
    seen = seen[np.bincount(seen["landmark"])[seen["landmark"]] > 1]
    starts = seen["image"].searchsorted(np.arange(len(model.poses) + 1))
    cameras: dict[Camera, int] = {}
    images, names = [], set()
    with contextlib.ExitStack() as files:
        for index, (number, pose) in enumerate(zip(model.keyframes, model.poses, strict=True)):
            view = model.file.keyframe(int(number))
            name, inverse = f"keyframe{number:06d}.jpg", np.linalg.inv(pose)
            files.enter_context(replacing(folder / "images" / name)).write_bytes(bytes(view.image))
            names.add(name)
            camera = cameras.setdefault(view.camera, len(cameras) + 1)
            numbers = *np.roll(quaternion(inverse), 1), *inverse[:3, 3]
            images.append(f"{index + 1} {_text(numbers)} {camera} {name}")
            own = seen[starts[index] : starts[index + 1]]
            rows = zip((own["pixel"] + 0.5).tolist(), own["landmark"] + 1, strict=True)
            images.append(" ".join(f"{u:.3f} {v:.3f} {landmark}" for (u, v), landmark in rows))
        lenses = [f"{number} {_lens(camera)}" for camera, number in cameras.items()]
        points = _points(model, seen, np.arange(len(seen)) - starts[seen["image"]])
        for name, lines in zip(_TEXTS, (lenses, images, points), strict=True):
            path = files.enter_context(replacing(folder / "sparse" / "0" / f"{name}.txt"))
            path.write_text("".join(f"{line}\n" for line in lines))
    for path in folder.glob("images/keyframe*.jpg"):  # those of an earlier, larger export
        if path.name not in names:
            path.unlink()


def _points(model: Reconstruction, seen: np.ndarray, places: np.ndarray) -> Iterator[str]:
    """`places` are the observations' indices in their images' lists."""
    order = seen["landmark"].argsort(kind="stable")
    landmarks, starts = np.unique(seen["landmark"][order], return_index=True)
    tracks = np.split(np.column_stack([seen["image"] + 1, places])[order], starts[1:])
    greys, errors = model.means("grey"), model.means("error")
    for landmark, track in zip(landmarks, tracks, strict=False):
        numbers = *model.points[landmark], *[int(greys[landmark])] * 3, errors[landmark]
        yield f"{landmark + 1} {_text(numbers)} {' '.join(map(str, track.ravel().tolist()))}"


def _lens(camera: Camera) -> str:
    name, parameters = colmap_lens(camera)
    return f"{name} {camera.width} {camera.height} {_text(parameters)}"


def _text(numbers: tuple[float, ...]) -> str:
    return " ".join(f"{number:.10g}" for number in numbers)
