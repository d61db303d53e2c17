"""How a node's process ends."""

import re
import sys
from pathlib import Path

import pytest

#: Runs a node that stays busy, as in a compilation, in one of its methods.
BUSY = """
import sys, time, types
from rclpy.node import Node
from ffd_ros.ros.main import run

def work(where):
    print("in", where, flush=True)
    while where == sys.argv[1]:
        time.sleep(0.01)

class Busy(Node):
    def __init__(self):
        super().__init__("busy")
        work("start")
        self.create_timer(0.1, lambda: work("callback"))

sys.modules["ffd_ros.ros.nodes.busy"] = types.SimpleNamespace(Busy=Busy)
sys.exit(run("busy", "Busy"))
"""


def segments(process):
    """Fast DDS's shared-memory segments that the process made: it holds a lock on those."""
    files = [str(link.resolve()) for link in Path(f"/proc/{process.popen.pid}/fd").iterdir()]
    names = re.findall(r"(/dev/shm/fast(?:rtps|dds)_[0-9a-f]{16})_el", " ".join(files))
    return [Path(name) for name in names]


@pytest.mark.parametrize("where", ["start", "callback"])
def test_ctrl_c_ends_a_busy_node_and_leaves_no_shared_memory(probe, where):
    process = probe.run([sys.executable, "-c", BUSY, where])
    probe.wait(lambda: f"in {where}" in process.log)
    made = segments(process)
    assert process.stop() == 0
    assert "Traceback" not in process.log
    if not made:
        pytest.skip("this middleware uses no shared memory")
    assert not any(segment.exists() for segment in made)
