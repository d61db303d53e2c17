import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ffd_ros

ROOT = Path(__file__).parents[1]
LAYERS = {"detection": ["detection"], "vision": ["detection", "vision"]}
LAYERS |= {top: ["detection", "vision", top] for top in ("ros", "cli")}
ROS = re.compile(r"rclpy|cv_bridge|launch.*|ament.*|.*_(msgs|srvs|interfaces)")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"relative import in {path}"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    paths = list((ROOT / "ffd_ros" / layer).rglob("*.py"))
    assert paths
    for path in paths:
        for top, *rest in imports(path):
            if top == "ffd_ros":
                assert rest[0] in [*LAYERS[layer], "settings", "__version__"], path
            elif layer == "detection":
                assert top in {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}, path
            elif layer != "ros":
                assert not ROS.fullmatch(top), path


def test_what_launch_files_import_loads_neither_opencv_nor_numba():
    sources = [
        *ROOT.glob("launch/*.py"),
        *(ROOT / f"ffd_ros/ros/{n}.py" for n in ("launching", "drivers")),
    ]
    modules = {".".join(name[:-1] or name) for path in sources for name in imports(path)}
    modules -= {"ffd_ros.ros.launching", "ffd_ros.ros.drivers"}
    ours = ", ".join(name for name in modules if not ROS.fullmatch(name.partition(".")[0]))
    program = f"import sys, {ours}; print({{'cv2', 'numba'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_public_names_resolve_and_versions_agree():
    assert all(getattr(ffd_ros, name) is not None for name in ffd_ros.__all__)
    assert f"<version>{ffd_ros.__version__}<" in (ROOT / "package.xml").read_text()
    assert f'version="{ffd_ros.__version__}"' in (ROOT / "setup.py").read_text()
