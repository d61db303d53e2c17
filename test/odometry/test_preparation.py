import itertools
import runpy

import pytest

from ffd_ros import Tracker
from ffd_ros.kernels.jit import Kernel, declared_kernels
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.odometry.preparation import prepare_kernels, sensors_of
from ffd_ros.recordings import open_source

from ..sequences import write_folder

SPECIAL = {"row_search", "curves", "depth_sampling", "preintegration"}


@pytest.mark.parametrize(
    ("name", "imu", "special"),
    [
        ("scene:raw", False, {"row_search", "curves"}),
        ("scene:depth", False, {"depth_sampling"}),
        ("scene:mono", True, {"preintegration"}),
    ],
)
def test_a_rig_prepares_all_that_it_runs_and_nothing_of_other_sensors(
    monkeypatch, name, imu, special
):
    source = open_source(name, imu=imu)
    frames = list(itertools.islice(source.frames(pytest.fail), 12))
    for kernel in declared_kernels("ffd_ros.detection"):  # the detector passes over loaded ones
        monkeypatch.setattr(kernel, "dispatcher", None)
    prepared, called, prepare, call = set(), set(), Kernel.prepare, Kernel.__call__
    monkeypatch.setattr(Kernel, "prepare", lambda self: (prepared.add(self), prepare(self))[1])
    monkeypatch.setattr(Kernel, "__call__", lambda *all_: (called.add(all_[0]), call(*all_))[1])
    front_end = FrontEnd(Tracker())
    prepare_kernels(sensors_of(source.partner_kind, imu))
    ready = prepared | called
    for frame in frames:
        front_end.process(frame)
    assert called <= ready
    assert {kernel.module.rpartition(".")[2] for kernel in ready} & SPECIAL == special


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_a_command_and_its_second_process_leave_other_sensors_out(
    ffd, scene, tmp_path, monkeypatch
):
    modules, prepare = set(), Kernel.prepare
    monkeypatch.setattr(Kernel, "prepare", lambda k: (modules.add(k.module), prepare(k))[1])
    assert ffd("odometry", write_folder(tmp_path / "run", scene[:2]), "-o", "out").code == 0
    monkeypatch.setattr("sys.argv", ["preparation", "stereo"])
    runpy.run_module("ffd_ros.odometry.preparation", run_name="__main__")
    assert {name.rpartition(".")[2] for name in modules} & SPECIAL == {"row_search", "curves"}
