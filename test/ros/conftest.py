import contextlib
import itertools

import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions

from ffd_ros.ros.resources import large_frame_environment

from .harness import Probe

_numbers = itertools.count()


@pytest.fixture(scope="session")
def _ros():
    # The tests' own large frames need the profile too, but the nodes must find it by themselves.
    with pytest.MonkeyPatch.context() as patch:
        for name, value in large_frame_environment().items():
            patch.setenv(name, value)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        keeper = rclpy.create_node("keeper")  # the first node reads it, for the whole process
    yield
    keeper.destroy_node()
    rclpy.shutdown()


@pytest.fixture
def probe(_ros, tmp_path):
    with contextlib.closing(Probe(f"/test{next(_numbers)}", tmp_path)) as probe:
        yield probe
    for process in probe.processes:
        print(process.log)
