"""The built-in scene through other cameras, along other paths, and with things in the way."""

import dataclasses
import functools

import cv2
import numpy as np

from ffd_ros import Calibration, Camera, Tracker
from ffd_ros.cameras.frames import Frame, Partner, Picture
from ffd_ros.cameras.poses import make_pose, rotation_vector
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.recordings.scene import camera_pose, mounting
from ffd_ros.simulation.sensor import Sensor

from ..compare import texture

WIDTH, HEIGHT, FOCAL, BASELINE, RATE = 512, 320, 320.0, 0.15, 20
CLOTH = texture(3, 600, 600).astype(np.float32)


def lens(right=0.0, down=0.0, focal=FOCAL, turn=(0, 0, 0), **fields):
    k = (focal, 0.0, WIDTH / 2, 0.0, focal, HEIGHT / 2, 0.0, 0.0, 1.0)
    p = (*k[:3], -focal * right, *k[3:6], -focal * down, *k[6:], 0.0)
    r = tuple(make_pose(turn, np.zeros(3))[:3, :3].ravel().tolist())
    return Calibration(WIDTH, HEIGHT, k, r=r, p=p, **fields)


RECTIFIED = lens(), lens(BASELINE)
RAW = (
    lens(turn=(0.004, 0.01, 0), d=(-0.2, 0.04, 0, 0, 0)),
    lens(BASELINE, turn=(-0.004, -0.006, 0.008), d=(-0.21, 0.045, 1e-3, 0, 0)),
)
DEPTH = (lens(),)


def lap(start=0, pace=1.0):
    """A path: the scene's own, which is 9 cm and a degree a frame at a pace of 1."""
    return lambda index: camera_pose(start + pace * index)


def shaken(index):
    """A hand that turns by up to 4 degrees a frame."""
    turn = np.array([0.15, 0.3, 0.2]) * np.sin(index * np.array([0.27, 0.2, 0.16]))
    return camera_pose(0.3 * index) @ make_pose(turn, 0.3 * turn[::-1])


@functools.cache
def sensor(calibration):
    return Sensor(Camera.from_calibration(calibration))


@functools.lru_cache(maxsize=256)
def _view(calibration, pose):
    """The grey picture and the depths. Many films share views, and a still camera has only one."""
    image, depth = sensor(calibration).see(np.frombuffer(pose).reshape(4, 4))
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), depth


def film(path, count, lenses=RECTIFIED, noise=1.5, alter=None, exposure=0.0, lag=0.0, seed=0):
    """Frames, and the true poses in the first one's frame. One lens makes a depth camera.

    `alter(index, x, grey, depth)` may paint on the pictures of the camera x metres to the right.
    `exposure` blurs, and `lag` makes the partner older; both are in frames.
    """
    rng, frames = np.random.default_rng(seed), []
    kind = Partner.RIGHT if len(lenses) == 2 else Partner.DEPTH

    def shoot(index, calibration, delay):
        moments = (
            index - delay + exposure * (np.linspace(-0.5, 0.5, 5) if exposure else np.zeros(1))
        )
        views = [_view(calibration, (path(t) @ mounting(calibration)).tobytes()) for t in moments]
        grey = np.mean([grey for grey, _ in views], axis=0, dtype=np.float32)
        depth = views[len(views) // 2][1].copy()
        if alter:
            alter(index, mounting(calibration)[0, 3], grey, depth)
        grey += noise * rng.standard_normal(grey.shape, np.float32)
        return np.rint(grey).clip(0, 255).astype(np.uint8), depth

    for index in range(count):
        grey, depth = shoot(index, lenses[0], 0)
        if kind is Partner.RIGHT:
            partner = Picture(shoot(index, lenses[1], lag)[0], lenses[1])
        else:
            depth = shoot(index, lenses[0], lag)[1] if lag else depth
            partner = Picture(depth, lenses[0], delay=round(-lag * 1e9 / RATE))
        frames.append(Frame(index * 10**9 // RATE, Picture(grey, lenses[0]), partner, kind))
    truth = np.array([path(index) @ mounting(lenses[0]) for index in range(count)])
    return frames, np.linalg.inv(truth[0]) @ truth


def board(distance, left, right, top=-9.0, speed=0.0, density=0.0):
    """An `alter`: a patterned board before the camera, in metres, moving by `speed` a frame.

    Its pattern is that which looks best from `density` metres, by default from its own distance.
    """
    rows, columns = np.indices((HEIGHT, WIDTH), np.float32)

    def alter(index, x, grey, depth):
        across = (columns - WIDTH / 2) * distance / FOCAL + np.float32(x - speed * index)
        down, texels = (rows - HEIGHT / 2) * distance / FOCAL, 0.8 * FOCAL / (density or distance)
        cloth = cv2.remap(CLOTH, across * texels, down * texels, cv2.INTER_LINEAR, None, 2)
        covered = (across > left) & (across < right) & (down > top)
        grey[covered], depth[covered] = cloth[covered], distance

    return alter


def dots(count=3000, power=700, wall=0.6):
    """An `alter`: a projector beside the left camera. `wall` is how much shows of the scene."""
    places = np.random.default_rng(1).uniform(1, (WIDTH - 2, HEIGHT - 2), (count, 2))

    def alter(index, x, grey, depth):
        u, v = places.T
        u = (u + FOCAL * (0.03 - x) / depth[v.astype(int), u.astype(int)]).clip(0, WIDTH - 2)
        light = np.zeros_like(grey)
        for column in (u.astype(int), u.astype(int) + 1):
            np.add.at(light, (v.astype(int), column), 1 - np.abs(u - column))
        grey[:] = wall * grey + 20 + power * cv2.GaussianBlur(light, (0, 0), 1.1)

    return alter


def with_pictures(frames, main=None, partner=None):
    """The frames with these fields of their pictures replaced."""
    return [
        dataclasses.replace(
            frame,
            main=dataclasses.replace(frame.main, **main or {}),
            partner=dataclasses.replace(frame.partner, **partner or {}),
        )
        for frame in frames
    ]


def blacked_out(frames, start, stop):
    """The frames, with both pictures black from `start` up to `stop`."""
    main, partner = (
        {"pixels": np.zeros_like(p.pixels)} for p in (frames[0].main, frames[0].partner)
    )
    return frames[:start] + with_pictures(frames[start:stop], main, partner) + frames[stop:]


def play(frames, rectification="auto"):
    front_end = FrontEnd(Tracker(threads=1))
    return [front_end.process(frame, rectification) for frame in frames]


def error(outcome, truth):
    """In metres and degrees."""
    assert outcome.estimate, outcome.summary
    off = np.linalg.inv(truth) @ outcome.estimate.pose
    return np.linalg.norm(off[:3, 3]), np.degrees(np.linalg.norm(rotation_vector(off)))


def way(truth):
    return np.linalg.norm(np.diff(truth[:, :3, 3], axis=0), axis=1).sum()


def faults(outcomes):
    return " ".join({fault for outcome in outcomes for fault in outcome.faults})
