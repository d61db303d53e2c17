import importlib.util
import itertools
import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import cv2
import pytest

from ffd_ros.cli.__main__ import main
from ffd_ros.kernels.threads import usable_cores
from ffd_ros.recordings import open_source

from .network import stay_local

stay_local()
# A script's background job inherits an ignored SIGINT, and tests of Ctrl-C would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

HAS_ROS = importlib.util.find_spec("rclpy") is not None
collect_ignore = [] if HAS_ROS else ["ros"]


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since node tests often wait. Each also has its nodes to run."""
    return min(usable_cores() + 1, 8)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """The workers fill the cores, so OpenBLAS's threads would only spin in their way."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_report_header():
    return None if HAS_ROS else "rclpy is not installed: test/ros is left out"


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("FFD_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "oxford").is_dir():
        outcome = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        outcome(f"no data in {folder}; set FFD_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def scene():
    """The first stereo frames of the built-in scene."""
    return list(itertools.islice(open_source("scene").frames(pytest.fail), 24))


@pytest.fixture(scope="session")
def colour(scene):
    picture = scene[0].main.pixels[100:340, 200:520].copy()
    picture.flags.writeable = False
    return picture


@pytest.fixture(scope="session")
def grey(colour):
    picture = cv2.cvtColor(colour, cv2.COLOR_BGR2GRAY)
    picture.flags.writeable = False
    return picture


@pytest.fixture
def ffd(monkeypatch, capsys, tmp_path):
    """Runs the command in tmp_path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)  # to have it put back

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ffd", *map(str, arguments)])
        code = main()
        return SimpleNamespace(code=code, **capsys.readouterr()._asdict())

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)
