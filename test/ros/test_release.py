"""The nodes still offer what the release's did."""

from pathlib import Path

import pytest
import yaml
from sensor_msgs.msg import PointCloud2

from ffd_ros import KEYPOINT_DTYPE
from ffd_ros.ros import clouds
from ffd_ros.ros.launching.arguments import declared

from ..release.interface import OFFERED, RELEASED, assert_still_callable, signature
from .harness import FakeCamera
from .introspection import cloud_fields, endpoints, parameters


@pytest.mark.parametrize("executable", OFFERED["nodes"])
def test_parameters_topics_and_services(probe, executable):
    node, old = f"ffd_{executable}", OFFERED["nodes"][executable]
    probe.start(executable)
    probe.wait(lambda: set(old["endpoints"]) <= endpoints(probe, node))
    for name, new in parameters(probe, node, list(old["parameters"])).items():
        was = old["parameters"][name]
        assert (new["value"], type(new["value"])) == (was["value"], type(was["value"])), name
        assert set(was["choices"]) <= set(new["choices"]), name
        assert new["fixed"] <= was["fixed"], name
        assert all(new["range"][0] <= end <= new["range"][1] for end in was["range"]), name


@pytest.mark.parametrize("executable", ["detector", "tracker"])
def test_stored_parameter_files_are_applied(probe, tmp_path, executable):
    stored = (RELEASED / f"{executable}.yaml").read_text().replace("tau_plus: 0.7", "tau_plus: 0.6")
    (tmp_path / "stored.yaml").write_text(stored)
    probe.start(executable, "--params-file", tmp_path / "stored.yaml")
    values = yaml.safe_load(stored)["/**"]["ros__parameters"]
    running = parameters(probe, f"ffd_{executable}", list(values))
    assert {name: each["value"] for name, each in running.items()} == values
    today = yaml.safe_load((Path(__file__).parents[2] / f"config/{executable}.yaml").read_text())
    assert values.keys() <= today["/**"]["ros__parameters"].keys()


def test_keypoint_clouds_and_their_readers(probe, grey):
    probe.start("detector")
    camera = FakeCamera(probe, "ffd_detector/keypoints").connect(grey)
    cloud = camera.ask(grey)
    assert clouds.cloud_to_keypoints(cloud).dtype == KEYPOINT_DTYPE
    assert clouds.cloud_to_array(cloud).dtype.names == tuple(f.name for f in cloud.fields)
    for descriptor, expected in OFFERED["keypoint_clouds"].items():
        assert probe.set("ffd_detector", descriptor=descriptor).successful
        assert cloud_fields(camera.ask(grey)) == expected
    for name, old in OFFERED["clouds"].items():
        assert_still_callable(old, signature(getattr(clouds, name)))


@pytest.mark.parametrize("stereo", [False, True])
def test_tracker_clouds(probe, stereo):
    topics = ["tracks", "landmarks"][: 1 + stereo]
    received = {topic: probe.collect(PointCloud2, f"ffd_tracker/{topic}") for topic in topics}
    probe.start("tracker")
    probe.start("player", source=str(RELEASED / "sequence"), loop=True, stereo=stereo)
    probe.wait(lambda: all(len(messages) > 3 for messages in received.values()))
    fields = {topic: cloud_fields(messages[-1]) for topic, messages in received.items()}
    assert fields == OFFERED["stereo_clouds" if stereo else "mono_clouds"]


@pytest.mark.parametrize("name", OFFERED["launch"])
def test_launch_arguments(name):
    defaults = {argument.name: argument.default for argument in declared(name)}
    assert OFFERED["launch"][name].items() <= defaults.items()
