"""Builds tf2_msgs/TFMessage into a venv with the ROS wheels, which do not include it.

The wheels do include ROS's code generators and headers, so only a C and a C++ compiler and
Python's headers are needed besides. Run `python -m test.build_tf2_msgs` with the venv's Python.
"""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

PACKAGE = "tf2_msgs"
DEFINITION = "geometry_msgs/TransformStamped[] transforms\n"
DEPENDENCIES = ("geometry_msgs", "std_msgs", "builtin_interfaces")
#: Fast DDS serialises with the first, and describes the type to its peers with the second.
TYPE_SUPPORTS = ("rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c")
#: Each generator and its options. The others read what the first has written.
GENERATORS = {
    "rosidl_generator_type_description": [],
    "rosidl_generator_c": [],
    "rosidl_typesupport_fastrtps_c": [],
    "rosidl_typesupport_introspection_c": [],
    "rosidl_typesupport_c": ["--typesupports", *TYPE_SUPPORTS],
    "rosidl_generator_py": ["--typesupport-impls", "rosidl_typesupport_c"],
}
PREFIX = Path(sys.prefix)
SITE = Path(sysconfig.get_path("platlib"))


def run(*command: str | Path, folder: Path) -> None:
    subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)


def generate(sources: Path) -> None:
    """Write the message's C, C++ and Python code into the folder."""
    from rosidl_adapter.msg import convert_msg_to_idl

    (sources / "msg").mkdir(parents=True)
    (sources / "msg/TFMessage.msg").write_text(DEFINITION)
    convert_msg_to_idl(sources, PACKAGE, Path("msg/TFMessage.msg"), sources / "msg")
    for generator, options in GENERATORS.items():
        templates = PREFIX / "share" / generator / "resource"
        arguments = {
            "package_name": PACKAGE,
            "output_dir": str(sources),
            "template_dir": str(templates),
            "idl_tuples": [f"{sources}:msg/TFMessage.idl"],
            "type_description_tuples": [f"msg/TFMessage.idl:{sources}/msg/TFMessage.json"],
            "include_paths": [f"{name}:{PREFIX / 'share' / name}" for name in DEPENDENCIES],
            "target_dependencies": [],
        }
        (sources / "arguments.json").write_text(json.dumps(arguments))
        program = [sys.executable, PREFIX / "lib" / generator / generator]
        run(*program, "--generator-arguments-file", "arguments.json", *options, folder=sources)
        # This header is the only file that CMake fills in, and not the generator.
        for template in templates.glob("*visibility_control.h.in"):
            header = template.read_text().replace("@PROJECT_NAME@", PACKAGE)
            header = header.replace("@PROJECT_NAME_UPPER@", PACKAGE.upper())
            (sources / "msg" / template.stem).write_text(header)


def compile_library(sources: Path) -> Path:
    """Compile all generated code into one library, which is also Python's extension module."""
    includes = [sources.parent, PREFIX / "include", *(PREFIX / "include").iterdir()]
    includes += [sysconfig.get_path("include"), np.get_include()]
    flags = ["-c", "-O1", "-fPIC", *(f"-I{folder}" for folder in includes)]
    c_compiler = os.environ.get("CC", "cc")
    cpp_compiler = os.environ.get("CXX", "c++")
    objects = []
    for source in [*sources.rglob("*.c"), *sources.rglob("*.cpp")]:
        compiler = [c_compiler] if source.suffix == ".c" else [cpp_compiler, "-std=c++17"]
        objects.append(f"{source}.o")
        run(*compiler, *flags, source, "-o", objects[-1], folder=sources)

    supports = ("rosidl_typesupport_c", *TYPE_SUPPORTS)
    needed = [
        "rcutils",
        "fastcdr",
        "rosidl_runtime_c",
        "rosidl_typesupport_fastrtps_cpp",
        *supports,
    ]
    for dependency in DEPENDENCIES:
        parts = ("rosidl_generator_c", "rosidl_generator_py", *supports)
        needed += [f"{dependency}__{part}" for part in parts]
    library = sources / f"{PACKAGE}_s__rosidl_typesupport_c.so"
    libraries = [f"-L{PREFIX / 'lib'}", *(f"-l{name}" for name in needed)]
    run(cpp_compiler, "-shared", *objects, *libraries, "-o", library, folder=sources)
    return library


def install(sources: Path, library: Path) -> None:
    """Put the package into the venv. It appears at once, so an interrupted run leaves no half."""
    for support in TYPE_SUPPORTS:
        # ROS looks for each type support in a library of this name.
        link = PREFIX / "lib" / f"lib{PACKAGE}__{support}.so"
        link.unlink(missing_ok=True)
        link.symlink_to(os.path.relpath(SITE / PACKAGE / library.name, link.parent))
    with tempfile.TemporaryDirectory(dir=SITE) as staging:
        package = Path(staging, PACKAGE)
        (package / "msg").mkdir(parents=True)
        (package / "__init__.py").touch()
        shutil.copy(library, package)
        for module in sources.glob("msg/*.py"):
            shutil.copy(module, package / "msg")
        package.rename(SITE / PACKAGE)


def main() -> str | None:
    """Build the package unless it is there. The result is the reason for a failure."""
    if importlib.util.find_spec(PACKAGE):
        return None
    if not importlib.util.find_spec("ros_wheels_bootstrapper"):
        return f"{PACKAGE} is not installed, and can be built only for the ROS wheels"
    print(f"building {PACKAGE} into {PREFIX}", flush=True)
    try:
        with tempfile.TemporaryDirectory() as temporary:
            sources = Path(temporary, PACKAGE)
            generate(sources)
            install(sources, compile_library(sources))
    except subprocess.CalledProcessError as error:
        return f"{error.stdout}{error.stderr}{PACKAGE} was not built: {error.cmd[0]} failed"
    except OSError as error:
        return f"{PACKAGE} was not built: {error}"
    return None


if __name__ == "__main__":
    sys.exit(main())
