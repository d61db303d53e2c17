"""A simulated robot on wheels, for the simulator of tracks."""

import numpy as np

from ffd_ros import Wheels
from ffd_ros.cameras.poses import BODY_FROM_OPTICAL, exponential, make_pose, stepped
from ffd_ros.simulation.wheels import simulate_wheels
from test.odometry.simulator import REAL_DRIFT, World, eased

RATE = 50
MOUNTING = make_pose([0, 0.17, 0.1], [0.2, 0.05, 0.5]) @ BODY_FROM_OPTICAL
KINDS = {"depth": {"baseline": 0.0}, "pair": {"baseline": 0.1}, "mono": {"mono": True}}


class Drive:
    """The base's path for `speeds(time)`: forward, turning, and perhaps pitching and sideways."""

    def __init__(self, speeds, seconds):
        self.stamps = np.arange(-RATE, (seconds + 1) * RATE) / RATE
        self.twists = np.zeros((len(self.stamps), 6))
        for twist, stamp in zip(self.twists, self.stamps, strict=True):
            values = speeds(stamp + 0.5 / RATE)
            twist[[0, 5, 4, 1][: len(values)]] = values
        self.poses = [np.eye(4)]
        for twist in self.twists[:-1]:
            self.poses.append(self.poses[-1] @ exponential(twist / RATE))
        self.seconds = seconds

    def camera(self, time):
        at = min(max(self.stamps.searchsorted(time, "right") - 1, 0), len(self.stamps) - 1)
        return self.poses[at] @ exponential(self.twists[at] * (time - self.stamps[at])) @ MOUNTING

    def samples(self, **errors):
        return simulate_wheels(self.stamps, self.poses, **{"scale": 1.02, "turning": 1.04} | errors)


def weaving(time):
    pace = eased(time + 0.01, 0.5) - eased(time, 0.5)
    return 60 * pace, 50 * pace * np.sin(0.9 * time)


def during(time, start, end):
    """1 between the two, with soft edges."""
    return np.clip(5 * (time - start), 0, 1) * np.clip(5 * (end - time), 0, 1)


class LateWheels(Wheels):
    """Each frame gets the samples that would have come by its time."""

    def __init__(self, rows, mounting=MOUNTING, lateness=0.0):
        super().__init__(mounting)
        self._rows, self._lateness, self._given = rows, lateness, 0

    def collect(self, stamp):
        until = self._rows[:, 0].searchsorted(stamp - self._lateness, "right")
        new, self._given = self._rows[self._given : until], until
        self.add(new[:, 0], new[:, 1:])
        super().collect(stamp)


def run(drive, kind, rows=None, mounting=MOUNTING, lateness=0.0, wheels=True, **more):
    """The results, and each one's error of position, which is NaN without a pose."""
    own = LateWheels(drive.samples() if rows is None else rows, mounting, lateness)
    options = {"drift": REAL_DRIFT, **KINDS[kind], **more}
    world = World(drive.camera, (1.5, 6.0), wheels=own if wheels else None, **options)
    results = world.run(drive.seconds)
    errors = [
        np.linalg.norm(world.error(r.estimate)[:3]) if r.estimate else np.nan for r in results
    ]
    return results, np.array(errors)


def said(results):
    return " | ".join(sorted({each for r in results for each in r.faults + r.warnings}))


def misplaced(rotation=(0, 0, 0), translation=(0, 0, 0)):
    return stepped(MOUNTING, np.array([*translation, *rotation], float))
