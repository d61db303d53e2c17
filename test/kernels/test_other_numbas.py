"""Numba as it is beside an old `coverage`, and as a later version may be."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

import ffd_ros
from ffd_ros.cli.compile import find_kernels

from .test_compilation import KERNEL

WARNING = "Numba's own is used instead"

#: Each changes a private part of Numba, and keeps Numba's own cache working.
CHANGES = {
    "a method is renamed": """
from numba.core import caching, compiler
compiler.CompileResult._flatten = compiler.CompileResult._reduce
del compiler.CompileResult._reduce
caching.CompileResultCacheImpl.reduce = lambda self, result: result._flatten()
""",
    "loading takes another argument": """
from numba.core import caching, compiler
rebuild = compiler.CompileResult._rebuild
compiler.CompileResult._rebuild = lambda *payload, version: rebuild(*payload)
caching.CompileResultCacheImpl.rebuild = lambda self, context, payload: rebuild(context, *payload)
""",
    "a cache needs another method": """
from numba.core import caching, dispatcher
caching._Cache.begin = lambda self: None
plain = dispatcher.Dispatcher.compile
dispatcher.Dispatcher.compile = lambda self, types: self._cache.begin() or plain(self, types)
""",
}


def run(folder, program, **variables):
    (folder / "program.py").write_text(program)
    os.utime(folder / "program.py", (1, 1))  # Numba's own cache goes by the source's time
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    command = [sys.executable, folder / "program.py"]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("change", CHANGES)
def test_numbas_own_cache_serves_when_its_private_parts_have_changed(tmp_path, change):
    second_kernel = KERNEL.replace("double", "twice") + "print(twice.file.suffix)"
    program = CHANGES[change] + KERNEL + second_kernel
    # The first start may still write our cache, so that only the second finds it unreadable.
    *_, result = [run(tmp_path, program) for _ in range(3)]
    assert result.stdout.split() == ["True", "8", "True", "8", ".nbi"], result.stderr
    assert result.stderr.count(WARNING) == 1


def test_no_kernel_closes_over_a_compiled_function():
    """Numba's own cache would never find it again, as such a function differs in each process."""
    cells = [cell for each in find_kernels(print) for cell in each._function.__closure__ or ()]
    assert not [cell for cell in cells if callable(cell.cell_contents)]


def test_kernels_run_even_if_numbas_own_cache_has_no_folder(tmp_path):
    (tmp_path / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.devnull)
    program = CHANGES["a method is renamed"] + KERNEL + "print(double.file)"
    assert run(tmp_path, program, **nowhere).stdout.split() == ["False", "8", "None"]


def test_a_kernels_own_fault_is_not_blamed_on_the_cache(tmp_path):
    result = run(tmp_path, KERNEL.replace("types.int64", "'no type'"))
    assert "TypeError" in result.stderr and WARNING not in result.stderr


@pytest.mark.parametrize("first", ["cameras.distortion", "detection.scan", "kernels.jit"])
def test_numba_is_imported_beside_a_coverage_that_lacks_its_types(tmp_path, first):
    """`.ci/installs` runs a node beside the real version 7.4.4."""
    numba_folder = Path(importlib.util.find_spec("numba").origin).parent
    support = numba_folder / "misc/coverage_support.py"
    if not support.exists() or "coverage.types" not in support.read_text():
        pytest.skip("this Numba does not use coverage's types")
    (tmp_path / "coverage.py").write_text("__version__ = '6.2'")
    assert "AttributeError" in run(tmp_path, "import numba").stderr
    program = f"import ffd_ros.{first}, coverage\nprint(coverage.__version__)\n{KERNEL}"
    result = run(tmp_path, program, PYTHONPATH=str(Path(ffd_ros.__file__).parents[1]))
    assert result.stdout.split() == ["6.2", "False", "8"], result.stderr
