"""ORB-SLAM3 without loop closing, with the settings of its own examples."""

from __future__ import annotations

import functools
import itertools
import os
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from ffd_ros import Camera, StereoRig
from ffd_ros.cameras.frames import Frame, Partner
from ffd_ros.cameras.stamps import NANOSECONDS
from ffd_ros.recordings import SCENE, open_source
from ffd_ros.recordings.drift import Poses

_BRANCHES, _DEPTH = 10, 3


def run(python: str, frames: list[Frame]) -> tuple[Poses, float]:
    """Its live poses, and the processor time of all its threads in milliseconds a frame."""
    frames = [frame for frame in frames if frame.partner]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "vocabulary.txt").write_text(_vocabulary())
        (folder / "settings.yaml").write_text(_settings(frames))
        np.save(folder / "main.npy", [frame.main.pixels for frame in frames])
        np.save(folder / "partner.npy", np.nan_to_num([frame.partner.pixels for frame in frames]))
        np.save(folder / "time.npy", [(f.stamp - frames[0].stamp) / NANOSECONDS for f in frames])
        # It reads memory that it has not written, and crashes unless that is zero.
        environment = os.environ | {"MALLOC_PERTURB_": "255", "OPENBLAS_NUM_THREADS": "1"}
        command = [python, str(Path(__file__).with_name("peer.py")), name]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"ORB-SLAM3 failed:\n{done.stdout[-500:]}{done.stderr[-500:]}")
        with np.load(folder / "result.npz") as result:
            poses, seconds = result["poses"], float(result["seconds"])
    found = {f.stamp: p for f, p in zip(frames, poses, strict=True) if np.isfinite(p).all()}
    return found, 1000 * seconds / len(frames)


def _lens(name: str, camera: Camera) -> dict[str, object]:
    values = {f"{name}.{key}": float(getattr(camera, key)) for key in ("fx", "fy", "cx", "cy")}
    d = (*camera.distortion, *[0.0] * 5)
    return values | {f"{name}.{key}": d[i] for i, key in enumerate(("k1", "k2", "p1", "p2", "k3"))}


def _settings(frames: list[Frame]) -> str:
    main, partner = frames[0].main, frames[0].partner
    (width, height), car = main.size, main.size[0] > 1000
    values: dict[str, object] = {
        "File.version": '"1.0"',
        "Camera.type": '"PinHole"',  # "Rectified" crashes
        "Camera.width": width,
        "Camera.height": height,
        "Camera.fps": round(NANOSECONDS / np.median(np.diff([frame.stamp for frame in frames]))),
        "Camera.RGB": 1,
        "loopClosing": 0,
    }
    if frames[0].partner_kind is Partner.DEPTH:
        features = 1000
        values |= _lens("Camera1", main.camera())
        values |= {"Stereo.b": 0.07732, "Stereo.ThDepth": 40.0, "RGBD.DepthMapFactor": 1.0}
    else:
        features, raw = 2000 if car else 1200, any(main.calibration.d)
        rig = StereoRig.from_calibration(main.calibration, partner.calibration, rectified=not raw)
        left, right = np.reshape(rig.rotations or [np.eye(3)] * 2, (2, 3, 3))
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = left.T @ right, rig.baseline * left[0]
        matrix = f"!!opencv-matrix\n  rows: 4\n  cols: 4\n  dt: f\n  data: {pose.ravel().tolist()}"
        values |= _lens("Camera1", rig.left) | _lens("Camera2", rig.right)
        values |= {"Stereo.T_c1_c2": matrix, "Stereo.ThDepth": 35.0 if car else 60.0}
    extractor = {"nFeatures": features, "scaleFactor": 1.2, "nLevels": 8}
    extractor |= {"iniThFAST": 20, "minThFAST": 7}
    values |= {f"ORBextractor.{key}": value for key, value in extractor.items()}
    viewer = "KeyFrameSize KeyFrameLineWidth GraphLineWidth PointSize CameraSize CameraLineWidth"
    viewer += " ViewpointX ViewpointY ViewpointZ ViewpointF"
    values |= {f"Viewer.{key}": 1.0 for key in viewer.split()}  # unused, but required
    return "%YAML:1.0\n" + "".join(f"{key}: {value}\n" for key, value in values.items())


@functools.cache
def _vocabulary() -> str:
    """A small tree of ORB descriptors from the built-in scene.

    It claims the six levels of the real one, so that features are sorted into as many bins for
    matching. Only the search for loops needs the rest.
    """
    frames = itertools.islice(open_source(SCENE, stereo=False).frames(print), 0, 120, 12)
    orb = cv2.ORB_create(2000)
    bits = np.unpackbits(
        np.vstack([orb.detectAndCompute(f.main.pixels, None)[1] for f in frames]), 1
    )
    lines, waiting = [f"{_BRANCHES} 6 0 0"], [(0, 1, bits.astype(np.float32))]
    cv2.setRNGSeed(0)
    while waiting:
        parent, level, members = waiting.pop()
        stop = cv2.TERM_CRITERIA_MAX_ITER, 5, 0
        _, labels, centres = cv2.kmeans(members, _BRANCHES, None, stop, 1, cv2.KMEANS_PP_CENTERS)
        for label, centre in enumerate(centres):
            own = members[labels.ravel() == label]
            leaf = level == _DEPTH or len(own) < _BRANCHES
            waiting += [] if leaf else [(len(lines), level + 1, own)]
            word = " ".join(map(str, np.packbits(centre > 0.5)))
            lines.append(f"{parent} {int(leaf)} {word} {np.log(len(bits) / len(own)) * leaf:.3f}")
    return "\n".join(lines)  # its reader takes a last, empty line for a node
