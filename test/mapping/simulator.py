"""Keyframes without images: landmarks with descriptors, seen from any pose."""

import dataclasses

import numpy as np

from ffd_ros import Camera
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, make_pose, propagate_covariance, stepped
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.registration.features import FEATURE_DTYPE, Features

CAMERA = Camera(640, 480, 400.0, 400.0, 319.5, 239.5)
STEP = np.diag(np.repeat([0.006, 0.003], 3) ** 2)


def at(x, y, heading=0.0, z=0.0):
    """A level camera in a world with z up."""
    return make_pose([0, 0, heading], [x, y, z]) @ BODY_FROM_OPTICAL


def circle(count, radius=4.0, laps=1.0):
    """Poses that look outwards."""
    angles = 2 * np.pi * np.arange(round(laps * count)) / count
    return [at(radius * np.cos(angle), radius * np.sin(angle), angle) for angle in angles]


@dataclasses.dataclass
class Site:
    """Each sighting of a landmark has a twelfth of its bits wrong, and half a pixel of noise."""

    points: np.ndarray
    descriptors: np.ndarray
    reach: float = 7.0

    def __post_init__(self):
        self.random = np.random.default_rng(len(self.points))

    @classmethod
    def of(cls, points, seed=0):
        return cls(
            points, np.random.default_rng(seed).integers(0, 256, (len(points), 32), np.uint8)
        )

    @classmethod
    def ring(cls, seed=0, count=3000):
        """A rough wall around `circle`."""
        angle, radius, z = np.random.default_rng(seed).uniform((0, 7, -2), (7, 9, 2), (count, 3)).T
        angle *= 2 * np.pi / 7
        return cls.of(np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z]), seed)

    @classmethod
    def wall(cls, seed=0, count=500):
        """What `at(0, 0)` sees."""
        points = np.random.default_rng(seed).uniform((3.5, -3, -2.2), (4.5, 3, 2.2), (count, 3))
        return cls.of(points, seed)

    def moved(self, *way):
        return Site(self.points + way, self.descriptors)

    def only(self, chosen):
        return Site(self.points[chosen], self.descriptors[chosen])

    def __add__(self, other):
        pairs = (self.points, other.points), (self.descriptors, other.descriptors)
        return Site(*map(np.concatenate, pairs))

    def features(self, pose, depths=True):
        x, y, z = ((self.points - pose[:3, 3]) @ pose[:3, :3]).T
        seen = (np.abs(x) < 0.78 * z) & (np.abs(y) < 0.58 * z) & (z < self.reach)
        x, y, z, table = x[seen], y[seen], z[seen], np.zeros(seen.sum(), FEATURE_DTYPE)
        noise = self.random.normal(size=(3, len(z)))
        table["u"] = CAMERA.fx * x / z + CAMERA.cx + 0.5 * noise[0]
        table["v"] = CAMERA.fy * y / z + CAMERA.cy + 0.5 * noise[1]
        table["inverse_depth"] = 1 / z + 0.003 * noise[2] if depths else np.nan
        table["inverse_depth_deviation"], table["scale"] = 0.003 if depths else np.nan, 2
        flips = np.packbits(self.random.random((len(z), 256), np.float32) < 1 / 12, axis=1)
        table["descriptor"] = self.descriptors[seen] ^ flips
        return Features(CAMERA, self.random.permutation(table))

    def tour(self, poses, drift=(0,) * 6, start=0, level=False, origin=None):
        """Keyframes a second apart, of an odometry that starts anew and errs by `drift` a step."""
        own, covariance = BODY_FROM_OPTICAL if origin is None else origin, np.zeros((6, 6))
        for index, pose in enumerate(poses):
            if index:
                before = own
                own = stepped(own @ np.linalg.inv(poses[index - 1]) @ pose, np.array(drift, float))
                covariance = propagate_covariance(covariance, (own - before)[:3, 3]) + STEP
            down = -pose[2, :3] if level else np.zeros(3)
            stamp, features = (start + index) * 10**9, self.features(pose)
            yield Keyframe(stamp, features, own, covariance, down, start=start * 10**9)
