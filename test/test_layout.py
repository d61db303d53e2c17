import ast
import re
import subprocess
import sys
from pathlib import Path

import ffd_ros

ROOT = Path(__file__).parents[1]
#: A package imports only from those before it; the two of WIRING not from each other.
LAYERS = ["files", "settings", "kernels", "images", "cameras", "calibration", "detection"]
LAYERS += ["features", "tracking", "matching", "registration", "odometry", "mapping"]
LAYERS += ["simulation", "recordings"]
WIRING = ["ros", "cli"]
ROS = re.compile(r"rclpy|cv_bridge|tf2.*|launch.*|ament.*|.*_(msgs|srvs|interfaces)")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"relative import in {path}"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def loaded_by(program, *suspects):
    program += f"; import sys; print(*(name for name in {suspects} if name in sys.modules))"
    return subprocess.check_output([sys.executable, "-c", program], text=True).split()


def test_imports_point_one_way():
    for path in set((ROOT / "ffd_ros").rglob("*.py")) - {ROOT / "ffd_ros/__init__.py"}:
        layer = path.relative_to(ROOT).parts[1].removesuffix(".py")
        below = LAYERS if layer in WIRING else LAYERS[: LAYERS.index(layer)]
        for top, *rest in imports(path):
            if top == "ffd_ros":
                assert rest[0] in [*below, layer, "__version__"], path
            elif layer != "ros":
                assert not ROS.fullmatch(top), path


def test_settings_import_nothing_of_ours_but_settings():
    for path in (ROOT / "ffd_ros").rglob("settings.py"):
        assert all("settings" in name for name in imports(path) if name[0] == "ffd_ros"), path


def test_detecting_needs_numpy_and_numba_alone():
    program = "import numpy, ffd_ros; ffd_ros.Detector().detect(numpy.eye(99))"
    assert loaded_by(program, "numba", "cv2", "PIL", "matplotlib", "rclpy") == ["numba"]


def test_what_launch_files_import_loads_neither_opencv_nor_numba():
    sources = [*ROOT.glob("launch/*.py"), *ROOT.glob("ffd_ros/ros/launching/*.py")]
    modules = {".".join(name[:-1] or name) for path in sources for name in imports(path)}
    ours = {name for name in modules if not ROS.fullmatch(name.partition(".")[0])}
    ours = ", ".join(name for name in ours if not name.startswith("ffd_ros.ros.launching"))
    assert loaded_by(f"import {ours}", "cv2", "numba") == []


def test_public_names_resolve_and_versions_agree():
    assert all(getattr(ffd_ros, name) is not None for name in ffd_ros.__all__)
    assert f"<version>{ffd_ros.__version__}<" in (ROOT / "package.xml").read_text()
    assert f'version="{ffd_ros.__version__}"' in (ROOT / "setup.py").read_text()
