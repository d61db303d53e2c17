"""The rule for who is believed, on made-up poses."""

from types import SimpleNamespace

import numpy as np
import pytest

from ffd_ros.cameras.poses import StampedPose, make_pose
from ffd_ros.odometry.motion.arbiter import Arbiter
from ffd_ros.odometry.motion.model import Motion


@pytest.mark.parametrize(
    ("turn", "way", "can_tell", "overruled"),
    [(0, 0.5, True, True), (0.3, 0.5, True, False), (0, 0.5, False, False), (0, 0, True, False)],
    ids=["a lorry", "the turns differ too", "the model may have missed it", "they agree"],
)
def test_the_images_yield_only_to_a_model_that_shares_their_turn(turn, way, can_tell, overruled):
    trust, covariance = SimpleNamespace(disagreements=0), 1e-6 * np.eye(6)
    model = SimpleNamespace(trust=trust, rules_out=lambda *_: can_tell)
    standing = Motion(model, np.eye(4), covariance, np.zeros(3), 0.1)
    poses = StampedPose(0, np.eye(4)), StampedPose(0.1, make_pose([0, turn, 0], [way, 0, 0]))
    assert Arbiter([]).overrules_images(standing, *poses, covariance) is overruled
