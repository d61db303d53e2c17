"""Stereo frames written as a folder or as a bag."""

import cv2
import numpy as np
import pytest
import yaml

START = 1_700_000_000_000_000_000


def write_calibration(path, calibration):
    content = {
        "image_width": calibration.width,
        "image_height": calibration.height,
        "distortion_model": calibration.distortion_model,
        "camera_matrix": {"rows": 3, "cols": 3, "data": list(calibration.k)},
        "distortion_coefficients": {
            "rows": 1,
            "cols": len(calibration.d),
            "data": list(calibration.d),
        },
        "rectification_matrix": {"rows": 3, "cols": 3, "data": list(calibration.r)},
        "projection_matrix": {"rows": 3, "cols": 4, "data": list(calibration.p)},
    }
    path.write_text(yaml.safe_dump(content, default_flow_style=None))


def write_folder(folder, frames):
    for side, suffix in (("main", ""), ("partner", "_right")):
        (folder / f"images{suffix}").mkdir(parents=True)
        write_calibration(folder / f"camera{suffix}.yaml", getattr(frames[0], side).calibration)
        for frame in frames:
            grey = cv2.cvtColor(getattr(frame, side).pixels, cv2.COLOR_BGR2GRAY)
            cv2.imwrite(str(folder / f"images{suffix}" / f"{frame.name}.png"), grey)
    (folder / "times.txt").write_text("".join(f"{frame.stamp / 1e9:.3f}\n" for frame in frames))
    return folder


def write_bag(path, frames, kind):
    """`kind` is mcap, db3 or bag. Images come before their CameraInfo, and right before left."""
    pytest.importorskip("rosbags")  # rosdep installs neither
    pytest.importorskip("mcap")
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    ros1 = kind == "bag"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
    path = path.with_suffix(".bag") if ros1 else path
    plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
    writer = (
        rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8, storage_plugin=plugin)
    )
    connections = {}

    def make(name, *values):
        return store.types[name.replace("/", "/msg/")](*values)

    def write(topic, time, message):
        name = message.__msgtype__
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, name, typestore=store)
        writer.write(connections[topic], time, serialize(message, name))

    with writer:
        for frame in frames:
            time = START + frame.stamp
            for order, side in enumerate(("right", "left")):
                stamp = make("builtin_interfaces/Time", *divmod(time, 10**9))
                header = make("std_msgs/Header", *[0] * ros1, stamp, f"{side}_eye")
                view = frame.main if side == "left" else frame.partner
                c, grey = view.calibration, cv2.cvtColor(view.pixels, cv2.COLOR_BGR2GRAY)
                start = header, c.height, c.width
                image = make("sensor_msgs/Image", *start, "mono8", 0, c.width, grey.ravel())
                write(f"/stereo/{side}/image_rect", time + 2 * order, image)
                roi = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
                matrices = (np.array(values, float) for values in (c.d, c.k, c.r, c.p))
                info = make("sensor_msgs/CameraInfo", *start, "plumb_bob", *matrices, 0, 0, roi)
                write(f"/stereo/{side}/camera_info", time + 2 * order + 1, info)
    return path
