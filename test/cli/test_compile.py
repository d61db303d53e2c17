"""`ffd compile`, in a copy of the package that has only a few small kernels."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ffd_ros
from ffd_ros.cli.compile import find_kernels

PACKAGE = Path(ffd_ros.__file__).parent
KERNEL = "from numba import int64\nfrom ffd_ros.kernels.jit import kernel\n"
KERNEL += "@kernel(int64)\ndef double(x):\n    return 2 * x\n"


def declarations(path):
    return len(re.findall(r"^@kernel\b", path.read_text(), re.MULTILINE))


@pytest.fixture
def compile_copy(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "ffd_ros", ignore=shutil.ignore_patterns("*.kernel"))
    for path in filter(declarations, copy.rglob("*.py")):
        path.write_text(path.read_text().replace("\n@kernel(", "\n@(kernel)("))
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
    notes = []
    found = find_kernels(notes.append)
    left_out = [PACKAGE.parent / f"{note.split()[0].replace('.', '/')}.py" for note in notes]
    assert len(found) == sum(map(declarations, set(PACKAGE.rglob("*.py")) - set(left_out))) > 30


def test_it_fills_the_cache_once_and_names_what_it_leaves_out(compile_copy, tmp_path):
    first, second = compile_copy(), compile_copy()
    note = "ffd: ffd_ros.added.needy is left out, since absent_library is not installed\n"
    assert (first.returncode, second.returncode, second.stderr) == (0, 0, note)
    assert "ffd: compiled 1 of 2: added.first.double" in first.stderr
    assert re.fullmatch(rf"2 kernels are ready after \d+ s, in {tmp_path}/ffd_ros\n", first.stdout)
    assert len(list(tmp_path.rglob("*.kernel"))) == 2


def test_it_fails_if_nothing_can_be_stored(compile_copy, tmp_path):
    result = compile_copy("prlimit", "--fsize=100")  # as on a full disk
    assert (result.returncode, result.stdout) == (2, "")
    assert "added.first.double could not be stored: set NUMBA_CACHE_DIR" in result.stderr
    assert not [*tmp_path.rglob("*.kernel"), *tmp_path.rglob(".ffd-*")]
