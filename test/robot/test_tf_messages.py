import numpy as np
import pytest

from ffd_ros.cameras.tf_tree import Link
from ffd_ros.ros.inputs.tf_messages import read_links

STILL = (0.0,) * 6 + (1.0,)


def serialised(links, little_endian):
    typesys = pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)

    def make(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def transform(link):
        stamp = make("builtin_interfaces/Time", *divmod(link.stamp, 10**9))
        position = make("geometry_msgs/Vector3", *link.values[:3])
        rotation = make("geometry_msgs/Quaternion", *link.values[3:])
        pose = make("geometry_msgs/Transform", position, rotation)
        header = make("std_msgs/Header", stamp, link.parent)
        return make("geometry_msgs/TransformStamped", header, link.child, pose)

    message = make("tf2_msgs/TFMessage", [transform(link) for link in links])
    return bytes(store.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))


@pytest.mark.parametrize("little_endian", [True, False])
def test_links_are_read_whatever_the_lengths_of_their_names(little_endian):
    rng = np.random.default_rng(0)
    links = [
        Link(int(rng.integers(1 << 60)), "p" * a, "ü" + "c" * b, tuple(rng.normal(size=7)))
        for a in range(9)
        for b in range(9)
    ]
    data = serialised(links, little_endian)
    assert list(read_links(data, False)) == links
    assert list(read_links(data, False, {"üc".encode()})) == links[1::9]
    assert list(read_links(serialised([], little_endian), False)) == []
    slashed = serialised([Link(1, "/a", "/b", STILL)], little_endian)
    assert list(read_links(slashed, True)) == [Link(1, "a", "b", STILL, True)]
