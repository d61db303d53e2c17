"""Odometry without images: simulated tracks and depths go through the real estimator."""

import dataclasses
import threading

import numpy as np

from ffd_ros import TRACK_DTYPE, Camera, StereoRig, Tracker
from ffd_ros.cameras.imu import ImuCalibration
from ffd_ros.cameras.poses import difference, make_pose, rotation_vector, stepped, view_change
from ffd_ros.odometry.estimation import residuals as names
from ffd_ros.odometry.estimation.bundle_adjustment import TRACK_DRIFT
from ffd_ros.odometry.estimation.calibration import DEPTH_ERRORS, STEREO_ERRORS
from ffd_ros.odometry.inertial.imu import Imu
from ffd_ros.odometry.odometry import Odometry
from ffd_ros.odometry.sensors.depth import DepthSensor
from ffd_ros.odometry.sensors.mono import MonoSensor
from ffd_ros.odometry.sensors.observations import Measurement, View, observed
from ffd_ros.odometry.sensors.stereo import StereoSensor

CAMERA, RATE = Camera(640, 480, 450.0, 450.0, 319.5, 239.5), 10
#: That of real recordings, with the part that neighbouring tracks share.
REAL_DRIFT = 0.28
BLANK = np.zeros((480, 640), np.uint8)


def drive(time):
    """A car at 5 m/s that weaves."""
    turn = 0.01 * np.sin(3 * time), 0.3 * np.sin(0.8 * time), 0.01 * np.sin(2 * time)
    return make_pose(turn, (1.8 * (1 - np.cos(0.8 * time)), 0, 5 * time))


def walk(time):
    """A hand that goes on at 0.5 m/s, and looks about."""
    turn = np.array([0.15, 0.4, 0.1]) * np.sin(time * np.array([2.1, 1.3, 1.7]))
    return make_pose(
        turn, (0.3 * time + 0.1 * np.sin(2 * time), 0.05 * np.sin(5 * time), 0.4 * time)
    )


def eased(time, start):
    """A clock that stands until `start`, and is at full pace a second later."""
    share = np.clip(time - start, 0, 1)
    return share**3 - share**4 / 2 + max(time - start - 1, 0)


def stand(time):
    return np.eye(4)


MOUNTING = make_pose([0.3, -1.2, 0.9], [0.05, -0.02, 0.03])
GRAVITY = 9.81 * np.array([0.1, 0.99, 0.1]) / np.linalg.norm([0.1, 0.99, 0.1])
GYRO_BIAS, ACCEL_BIAS = np.array([0.01, -0.03, 0.05]), np.array([0.1, -0.15, 0.08])


def readings(path, seconds, seed=0, rate=200, noise=(3e-4, 5e-3)):
    """The stamps, angular velocities and specific forces of an IMU at MOUNTING."""
    stamps = np.arange(-0.5 * rate, (seconds + 0.5) * rate) / rate
    poses = np.array([path(stamp) for stamp in stamps]) @ np.linalg.inv(MOUNTING)
    turns = poses[:-2, :3, :3].transpose(0, 2, 1) @ poses[2:, :3, :3]
    gyro = np.array([rotation_vector(turn) for turn in turns]) * rate / 2 + GYRO_BIAS
    forces = np.diff(poses[:, :3, 3], 2, axis=0) * rate**2 - GRAVITY
    accel = np.einsum("nij,ni->nj", poses[1:-1, :3, :3], forces) + ACCEL_BIAS
    errors = np.random.default_rng([seed, 2]).normal(0, rate**0.5, (2, *gyro.shape))
    return stamps[1:-1], gyro + noise[0] * errors[0], accel + noise[1] * errors[1]


def fed(stamps, gyro, accel, mounting=MOUNTING):
    imu = Imu(ImuCalibration(mounting, 0.0, 3e-4, 5e-3))
    imu.add(stamps, gyro, accel)
    return imu


@dataclasses.dataclass
class World(Tracker):
    """It stands in for the tracker. `errors` are the calibration's, as `calibration.py` has them.

    `errors_at(time)` may let them change.
    """

    path: object
    depths: tuple = (4.0, 40.0)
    baseline: float = 0.3  # 0 for a depth camera
    noise: float = 0.15
    #: The square pixels that a track drifts by over a radian of change in its view.
    drift: float = TRACK_DRIFT
    #: The radians that all tracks drift by together over such a change, for each pixel of noise.
    shared_drift: float = 0.0
    ambiguous: bool = False
    errors: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(10))
    errors_at: object = None
    count: int = 150
    loss: float = 0.05
    seed: int = 0
    has_depth: object = None  # (time, ages) to which tracks have one
    imu: Imu | None = None
    wheels: object = None
    mono: bool = False
    dark: tuple = (0.0, 0.0)  # from when until when there are no tracks

    def __post_init__(self):
        self.lock, self.grey = threading.RLock(), BLANK
        self.random, self.next_id = np.random.default_rng(self.seed), 0
        self.reset()

    def reset(self):
        self.points, self.slides = np.zeros((0, 3)), np.zeros((0, 2))
        self.tracks, self.view, self.shared = np.zeros(0, TRACK_DTYPE), None, np.zeros(6)

    def _project(self, time):
        pose = stepped(self.path(time), self.shared)
        x, y, z = ((self.points - pose[:3, 3]) @ pose[:3, :3]).T
        return np.column_stack([x / z, y / z]), 1 / z

    def _drift_together(self, stamp):
        """Returns the change in each track's view since the last frame: flow and parallax."""
        before, self.view = stamp if self.view is None else self.view, stamp
        (old, _), (new, rho) = self._project(before), self._project(stamp)
        baseline = np.linalg.norm((self.path(stamp) - self.path(before))[:3, 3])
        if self.shared_drift:
            depth = np.sqrt(np.prod(self.depths))
            size = (
                self.shared_drift
                * self.noise
                * view_change(self.path(stamp), self.path(before), depth) ** 0.5
            )
            self.shared += size * np.repeat([depth, 1], 3) * self.random.normal(size=6)
        return np.linalg.norm(new - old, axis=1) + baseline * np.abs(rho)

    def track(self, image, stamp, *arguments, guidance):
        random, self.time = self.random, stamp
        change = self._drift_together(stamp)
        pose = stepped(self.path(stamp), self.shared)
        rays, rho = self._project(stamp)
        self.slides += random.normal(size=self.slides.shape) * np.sqrt(self.drift * change)[:, None]
        kept = (np.abs(rays) < (0.7, 0.52)).all(axis=1) & (rho > 0)
        kept &= random.random(len(kept)) > self.loss
        kept &= (lit := not self.dark[0] < stamp <= self.dark[1])
        new = np.zeros(lit * self.count - kept.sum(), TRACK_DTYPE)
        new["id"], self.next_id = self.next_id + np.arange(len(new)), self.next_id + len(new)
        born = random.uniform((-0.68, -0.5, 1), (0.68, 0.5, 1), (len(new), 3))
        born *= np.exp(random.uniform(*np.log(self.depths), (len(new), 1)))
        self.points = np.vstack([self.points[kept], born @ pose[:3, :3].T + pose[:3, 3]])
        self.slides = np.vstack([self.slides[kept], np.zeros((len(new), 2))])
        tracks = self.tracks = np.concatenate([self.tracks[kept], new])

        errors = self.errors_at(stamp) if self.errors_at else self.errors
        rays, rho = self._project(stamp)
        flow, radius = (self._project(stamp + 1e-4)[0] - rays) / 1e-4, (rays**2).sum(axis=1)
        seen = rays * (1 + errors[[names.FOCAL_X, names.FOCAL_Y]])
        seen += errors[names.DISTORTION] * radius[:, None] * rays
        seen += errors[[names.CENTRE_X, names.CENTRE_Y]]
        seen += errors[names.READOUT] * flow * rays[:, 1:] * CAMERA.fy / CAMERA.height
        pixels = (1 + radius) / CAMERA.fx  # of a unit of bearing: errors are even in angle
        seen += (random.normal(0, self.noise, rays.shape) + self.slides) * pixels[:, None]
        tracks["vx"], tracks["vy"] = flow.T
        tracks["age"] += 1
        tracks["x"], tracks["y"] = seen.T
        tracks["u"], tracks["v"] = (CAMERA.fx * seen + (CAMERA.cx, CAMERA.cy)).T

        self.scale = self.baseline / pixels if self.baseline else np.full(len(rho), 50.0)
        wrong = random.normal(0, self.noise, len(rho)) - errors[names.OFFSET]
        wrong += errors[names.CURVATURE] * radius / (1 + radius)
        wrong += errors[names.MISMATCH] * flow[:, 0] / pixels * bool(self.baseline)
        self.rho = rho * (1 + errors[-1]) + wrong / self.scale
        if self.mono:
            self.rho[:] = np.nan
        elif self.has_depth:
            self.rho[~self.has_depth(stamp, tracks["age"])] = np.nan
        return tracks.copy()

    def observe(self, tracks, *_):
        rays = np.column_stack([tracks["x"], tracks["y"]]).astype(float)
        seen = observed(CAMERA, rays, self.rho, self.scale)
        seen["by_mismatch"] = seen["bearing_scale"] * tracks["vx"] * bool(self.baseline)
        return Measurement.of(tracks, seen, View(CAMERA, BLANK, None, None))

    def sensor(self):
        right = dataclasses.replace(CAMERA, position=self.baseline)
        sensor = (
            StereoSensor(StereoRig(CAMERA, right), self) if self.baseline else DepthSensor(CAMERA)
        )
        sensor = MonoSensor(CAMERA) if self.mono else sensor
        object.__setattr__(sensor, "observe", self.observe)
        return sensor

    def run(self, seconds, odometry=None, start=0.0):
        """A result for each frame."""
        self.odometry, sensor = odometry or Odometry(self, self.imu, self.wheels), self.sensor()
        times = start + np.arange(round(seconds * RATE) + 1) / RATE
        return [self.odometry.advance(BLANK, None, time, sensor) for time in times]

    def error(self, estimate, start=0.0):
        """Six numbers, as the covariance has them."""
        return difference(
            estimate.pose, np.linalg.inv(self.path(start)) @ self.path(estimate.stamp)
        )


def normalised(errors, covariances):
    """The roots of the mean NEES a degree of freedom, of position and rotation: 1 is exact."""
    errors, covariances = np.array(errors), np.array(covariances)
    parts = (slice(0, 3), slice(3, 6))
    solved = (np.linalg.solve(covariances[:, p, p], errors[:, p, None])[..., 0] for p in parts)
    return np.sqrt([np.mean(errors[:, p] * each) for p, each in zip(parts, solved, strict=True)])


SITUATIONS = {
    "a car's pair": {"path": drive},
    "a hand-held pair": {"path": walk, "depths": (1.5, 8.0), "baseline": 0.1},
    "a hand-held depth camera": {"path": walk, "depths": (1.0, 5.0), "baseline": 0.0},
}


def monte_carlo(situation, runs, seconds):
    """`normalised` for the last poses, and how many frames were lost or raised an alarm.

    Tracks drift as real ones do, and each run's calibration is as wrong as is allowed for.
    """
    errors, covariances, troubled = [], [], 0
    for seed in range(runs):
        world = World(**SITUATIONS[situation], drift=REAL_DRIFT, shared_drift=0.01, seed=seed)
        deviations = STEREO_ERRORS if world.baseline else DEPTH_ERRORS
        world.errors = deviations * np.random.default_rng([seed, 1]).normal(size=10)
        results = world.run(seconds)
        troubled += sum(bool(result.faults or not result.estimate) for result in results)
        errors.append(world.error(results[-1].estimate))
        covariances.append(results[-1].estimate.covariance)
    return normalised(errors, covariances), troubled
