"""Builds ffd_ros, for colcon and for pip."""

import os
import subprocess
import sys
from glob import glob

from setuptools import find_packages, setup

ROS_WHEELS = [
    "ros-rclpy[fastrtps]==9.1.2",
    "ros-sensor-msgs~=5.5.1",
    "ros-diagnostic-msgs~=5.5.1",
    "ros-nav-msgs~=5.5.1",
    "ros-std-srvs~=5.5.1",
]
IN_REAL_ROS = bool(os.environ.get("ROS_DISTRO"))


def installed_version(module: str) -> str:
    """The version of a module outside pip's isolated build environment; empty if it is absent."""
    hidden_by = ("PYTHONPATH", "PYTHONNOUSERSITE")
    environment = {name: value for name, value in os.environ.items() if name not in hidden_by}
    command = [sys.executable, "-c", f"import {module}; print({module}.__version__)"]
    return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()


def numpy_and_opencv() -> list[str]:
    """In a sourced ROS, whose binaries are built against these two, what is there must stay."""
    numpy, opencv = "numpy>=1.21", ["opencv-python-headless>=4.5.4"]
    if IN_REAL_ROS:
        version = installed_version("numpy")
        numpy = f"numpy=={version}" if version else "numpy>=1.21,<2"
        opencv = [] if installed_version("cv2") else opencv
    return [numpy, *opencv]


# colcon sends scripts to lib/ffd_ros, where `ros2 run` looks; pip sends them to bin.
setup(
    name="ffd_ros",
    version="0.1.0",
    description="The FFD multiscale keypoint detector, and a visual-odometry front end on it",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["ffd_ros", "ffd_ros.*"]),
    package_data={"ffd_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/ffd_ros"]),
        ("share/ffd_ros", ["package.xml"]),
        ("share/ffd_ros/launch", glob("launch/*.launch.py")),
        ("share/ffd_ros/config", glob("config/*")),
    ],
    install_requires=[
        *numpy_and_opencv(),
        "numba>=0.55.1",
        "matplotlib>=3.5",
        "pillow>=9",
        "pyyaml>=5.4",
        "rosbags>=0.10",
        "tqdm>=4.57",
    ],
    extras_require={
        "ros": [] if IN_REAL_ROS else ROS_WHEELS,
        "test": ["pytest"],
    },
    entry_points={
        "console_scripts": [
            "ffd = ffd_ros.cli.__main__:main",
            "ffd_detector = ffd_ros.ros.main:detector",
            "ffd_tracker = ffd_ros.ros.main:tracker",
            "ffd_player = ffd_ros.ros.main:player",
            "ffd_rviz = ffd_ros.ros.main:rviz",
        ]
    },
)
