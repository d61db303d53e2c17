"""A node's threads outlive their exceptions, and the node says so."""

from ffd_ros.ros.diagnostics import ERROR, Diagnostics
from ffd_ros.ros.worker import Worker

from .rigs import PairedCamera


def test_an_unexpected_exception_is_logged_and_shown_and_the_next_item_is_taken(probe, capfd):
    results = []
    worker = Worker(
        "divider", lambda n: results.append(6 // n), 5, Diagnostics(probe.node).failures
    )
    for number in (0, 2):
        worker.submit(number)
    status = probe.status("threads", "divider failed: ZeroDivisionError", failures=1)
    worker.close()
    assert (status["level"], results) == (ERROR, [3])
    assert "6 // n" in capfd.readouterr().err


def test_a_tracker_whose_camera_has_stopped_offers_none_of_its_own_pictures(probe, scene):
    camera = PairedCamera(probe, scene)
    probe.node.destroy_publisher(camera.left.images)
    message = probe.status("input", "no publisher on")["message"]
    assert message.endswith(f"one of: {probe.namespace}/right/image")
