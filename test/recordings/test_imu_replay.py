import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.cameras.frames import Frame, Picture
from ffd_ros.cameras.imu import IMU_DTYPE, ImuReadings
from ffd_ros.recordings.imu.feed import Feed
from ffd_ros.recordings.imu.replay import Replay

from ..imus import ramp


@pytest.mark.parametrize("offset", [0.0, 0.052, -0.3])
def test_laps_follow_each_other_and_samples_enclose_each_image(offset):
    feed, calibration = Feed(iter(ramp().tolist()), IMU_DTYPE), ImuCalibration(np.eye(4), offset)
    readings = [ImuReadings(feed.take(i / 20 + offset), calibration) for i in range(6)]
    picture = Picture(np.zeros((2, 2)))
    lap = [Frame(i * 50_000_000, picture, index=i, imu=imu) for i, imu in enumerate(readings)]
    replay, now, played = Replay(), 0.0, []
    for frame in lap * 3:
        batch = replay.before(frame)
        now += batch.step
        played += list(now + batch.delays)
        assert played[-2] - 1e-9 <= now + offset < played[-1]
    played += list(now + replay.rest().delays)
    np.testing.assert_allclose(np.diff(played), 0.005, atol=1e-9)
    assert played[-1] == pytest.approx(0.85 + offset + 1.15, abs=0.005)
