"""Builds ffd_ros, for colcon and for pip."""

import json
import os
import re
import subprocess
import sys
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

# isort: split
# From Python 3.12 on, it is the import of setuptools that provides this.
from distutils.command.install_data import install_data

ROS_WHEELS = [
    "ros-rclpy[fastrtps]==9.1.2",
    "ros-sensor-msgs~=5.5.1",
    "ros-diagnostic-msgs~=5.5.1",
    "ros-nav-msgs~=5.5.1",
    "ros-std-srvs~=5.5.1",
    "ros-visualization-msgs~=5.5.1",
]
EXECUTABLES = {
    "ffd": "ffd_ros.cli.__main__:main",
    "ffd_detector": "ffd_ros.ros.main:detector",
    "ffd_tracker": "ffd_ros.ros.main:tracker",
    "ffd_mapper": "ffd_ros.ros.main:mapper",
    "ffd_player": "ffd_ros.ros.main:player",
    "ffd_rviz": "ffd_ros.ros.main:rviz",
}
IN_REAL_ROS = bool(os.environ.get("ROS_DISTRO"))
OPENCV_WHEELS = [f"opencv{a}-python{b}" for a in ("-contrib", "") for b in ("", "-headless")]
# Nothing is imported: an OpenCV that lacks a system library is still there, and must stay.
PROBE = """
import importlib.metadata as metadata, importlib.util as util, json, sys
found = {"cv2": "any"} if util.find_spec("cv2") else {}
for name in sys.argv[1:]:
    try:
        found[name] = metadata.version(name)
    except metadata.PackageNotFoundError:
        pass
print(json.dumps(found))
"""


def installed() -> dict[str, str]:
    """The versions of NumPy and OpenCV outside pip's isolated build environment."""
    hidden_by = ("PYTHONPATH", "PYTHONNOUSERSITE")
    environment = {name: value for name, value in os.environ.items() if name not in hidden_by}
    command = [sys.executable, "-c", PROBE, "numpy", *OPENCV_WHEELS]
    lines = subprocess.run(command, env=environment, capture_output=True, text=True).stdout
    return json.loads(lines.splitlines()[-1]) if lines else {}


def numpy_and_opencv(found: dict[str, str]) -> list[str]:
    """What is there stays.

    Other binaries are built against that NumPy, and OpenCV's four wheels overwrite each other.
    """
    requirements = ["numpy>=1.21"]
    version = re.match(r"(\d+)\.(\d+)", found.get("numpy", ""))
    if version and (int(version[1]), int(version[2])) >= (1, 21):
        # For this Python only, so that a wheel that is built here still installs on others.
        python = "{}.{}".format(*sys.version_info)
        requirements.append(f"numpy=={found['numpy']}; python_version == '{python}'")
    elif IN_REAL_ROS:
        requirements.append("numpy<2")
    wheel = next((name for name in OPENCV_WHEELS if name in found), "")
    if wheel or "cv2" not in found:  # else it is the system's, or built from source
        requirements.append(f"{wheel or 'opencv-python-headless'}>=4.5.4")
    return requirements


class InstallData(install_data):
    """Makes sure that the executables are in lib/ffd_ros, where ROS looks for them.

    colcon puts them there, as setup.cfg says. pip puts them into bin, so its wheel gets scripts
    that call those.
    """

    def run(self) -> None:
        """Install the data files, and the scripts if they are needed."""
        super().run()
        if "bdist_wheel" not in self.distribution.commands:
            return
        folder = Path(self.install_dir, "lib", "ffd_ros")
        folder.mkdir(parents=True, exist_ok=True)
        for name in EXECUTABLES:
            script = folder / name
            script.write_text(f'#!/bin/sh\nexec "$(dirname "$0")/../../bin/{name}" "$@"\n')
            script.chmod(0o755)


setup(
    name="ffd_ros",
    version="0.4.0",
    description="The FFD multiscale keypoint detector, and a visual-odometry front end on it",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["ffd_ros", "ffd_ros.*"]),
    package_data={"ffd_ros": ["py.typed"], "ffd_ros.features": ["*.npz"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/ffd_ros"]),
        ("share/ffd_ros", ["package.xml"]),
        ("share/ffd_ros/launch", glob("launch/*.launch.py")),
        ("share/ffd_ros/config", glob("config/*")),
    ],
    install_requires=[
        *numpy_and_opencv(installed()),
        "numba>=0.55.1",
        "lz4",
        "matplotlib>=3.5",
        "pillow>=9",
        "pyyaml>=5.4",
        "rosbags>=0.10",
        "scipy>=1.8",
        "tqdm>=4.57",
        "zstandard>=0.15",
    ],
    extras_require={
        "ros": [] if IN_REAL_ROS else ROS_WHEELS,
        "map": [],  # Earlier releases installed SciPy only with this extra.
        "test": ["mcap>=1.1", "pytest", "pytest-xdist>=3.2", "rosbags>=0.11"],
    },
    entry_points={
        "console_scripts": [f"{name} = {target}" for name, target in EXECUTABLES.items()]
    },
    cmdclass={"install_data": InstallData},
)
