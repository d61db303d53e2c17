import ctypes
import signal
import time

import pytest

from ..sequences import write_folder


@pytest.mark.parametrize("where", ["in Python", "in a callback from C"])
def test_an_interrupt_ends_it_quietly_and_leaves_no_file(ffd, scene, tmp_path, monkeypatch, where):
    def interrupt():
        signal.raise_signal(signal.SIGTERM)

    def work(*_):
        (interrupt if where == "in Python" else ctypes.CFUNCTYPE(None)(interrupt))()
        time.sleep(20)
        pytest.fail("the interrupt was lost")

    monkeypatch.setattr("ffd_ros.cli.odometry.Playing", work)
    result = ffd("odometry", write_folder(tmp_path / "run", scene[:2]))
    assert (result.code, result.err) == (130, "")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
