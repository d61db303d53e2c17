import contextlib
import itertools

import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions

from .harness import Probe

_numbers = itertools.count()


@pytest.fixture(scope="session")
def _ros():
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def probe(_ros, tmp_path):
    with contextlib.closing(Probe(f"/test{next(_numbers)}", tmp_path)) as probe:
        yield probe
    for process in probe.processes:
        print(process.log)
