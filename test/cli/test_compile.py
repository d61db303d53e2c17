"""`ffd compile`, in a copy of the package that has only a few small kernels."""

import contextlib
import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ffd_ros
from ffd_ros.cli.compile import find_kernels
from ffd_ros.kernels.jit import declared_kernels

PACKAGE = Path(ffd_ros.__file__).parent
KERNEL = "from numba import int64\nfrom ffd_ros.kernels.jit import kernel\n"
KERNEL += "@kernel(int64)\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def compile_copy(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "ffd_ros", ignore=shutil.ignore_patterns("*.kernel"))
    for path in copy.rglob("*.py"):
        path.write_text(re.sub(r"(?<!def )\bkernel\(", "(kernel)(", path.read_text()))
    (copy / "added").mkdir()
    (copy / "added/__init__.py").write_text("")
    for name, head in (("first", ""), ("needy", "import absent_library\n"), ("second", "")):
        (copy / f"added/{name}.py").write_text(head + KERNEL)

    def run(*before):
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        command = [*before, sys.executable, "-m", "ffd_ros.cli", "compile"]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return run


def test_it_finds_every_kernel():
    found = find_kernels(lambda _: None)
    for module in pkgutil.walk_packages(ffd_ros.__path__, "ffd_ros."):
        with contextlib.suppress(ModuleNotFoundError):
            if not module.name.startswith("ffd_ros.ros."):
                importlib.import_module(module.name)
    assert {each.name for each in found} == {each.name for each in declared_kernels("ffd_ros")}
    assert len(found) > 30


def test_it_fills_the_cache_once_and_names_what_it_leaves_out(compile_copy, tmp_path):
    first, second = compile_copy(), compile_copy()
    note = "ffd: ffd_ros.added.needy is left out, since absent_library is not installed\n"
    assert (first.returncode, second.returncode, second.stderr) == (0, 0, note)
    assert "ffd: compiled 1 of 2: added.first.double" in first.stderr
    assert re.fullmatch(rf"2 kernels are ready after \d+ s, in {tmp_path}/ffd_ros\n", first.stdout)
    assert len(list(tmp_path.rglob("*.kernel"))) == 2


def test_a_missing_module_of_ours_is_no_missing_library(compile_copy, tmp_path):
    (tmp_path / "ffd_ros/added/needy.py").write_text(f"import ffd_ros.absent\n{KERNEL}")
    result = compile_copy()
    assert result.returncode and "ffd_ros.absent" in result.stderr


def test_it_fails_if_nothing_can_be_stored(compile_copy, tmp_path):
    result = compile_copy("prlimit", "--fsize=100")  # as on a full disk
    assert (result.returncode, result.stdout) == (2, "")
    assert "added.first.double could not be stored: set NUMBA_CACHE_DIR" in result.stderr
    assert not [*tmp_path.rglob("*.kernel"), *tmp_path.rglob(".ffd-*")]
