import numpy as np
import pytest

from ffd_ros.ros.inputs.tf_tree import Link, TfTree, read_links, second_parent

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


def tree_of(*edges):
    tree = TfTree()
    for edge in edges:
        tree.add(Link(0, *edge.split(), STILL, static=edge != "base head"))
    return tree


def test_paths():
    tree = tree_of("foot base", "base head", "head eye", "base imu", "a b", "b a")
    assert [link.child for link in tree.path("eye", "imu")] == ["eye", "head", "imu"]
    assert (tree.path("eye", "eye"), tree.path("eye", "a"), tree.path("eye", "x")) == (
        [],
        None,
        None,
    )


def test_the_samples_around_a_stamp_also_after_a_bag_starts_again():
    def around(stamp):
        return [link.stamp // 10**9 for link in tree.around(tree.links["head"], stamp * 10**9)]

    tree = tree_of("base head", "head eye")
    tree.follow(tree.path("eye", "base"))
    assert list(tree.followed) == ["head"]
    for seconds in (10, 20, 20, 30):
        tree.add(Link(seconds * 10**9, "base", "head", STILL))
    assert (around(15), around(20), around(35)) == ([10, 20], [10, 20], [30])
    tree.add(Link(10 * 10**9, "base", "head", STILL))
    assert around(25) == [10]


def test_second_parents_are_refused_with_the_frame_to_use():
    tree = tree_of("foot base", "base eye")
    assert second_parent(tree.ancestry("foot"), "odom") == ""
    assert second_parent(tree.ancestry("new"), "odom") == ""
    assert second_parent(tree.ancestry("eye"), "odom").endswith(
        "base_frame to the robot's root, foot"
    )
    tree = tree_of("map odom", "odom foot", "foot base")
    assert second_parent(tree.ancestry("base"), "odom").endswith("root, foot")
    assert second_parent(tree.ancestry("foot"), "odom").startswith("another node publishes")
