import os
import re
import shutil
import subprocess
import sys

import pytest

from ffd_ros import Detector
from ffd_ros.detection.scan import SCANNERS
from ffd_ros.kernels.threads import usable_cores

KERNEL = """
from numba import types
from ffd_ros.kernels.jit import compile_kernels, kernel

@kernel(types.int64)
def double(x):
    return 2 * x

print(compile_kernels(__name__), double(4))
"""


#: Before a command, this makes even root heed permissions.
HUMBLY = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (not os.getuid())


def run(folder, before=(), **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [*before, sys.executable, str(folder / "program.py")]
    return subprocess.check_output(command, env=environment, text=True).split()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "program.py").write_text(KERNEL)
    return tmp_path


def test_cache_is_used_and_survives_damage(folder):
    assert [run(folder), run(folder)] == [["False", "8"], ["True", "8"]]
    (path,) = folder.rglob("*.kernel")
    whole = path.read_bytes()
    for damaged in (whole[:40], whole[:400] + bytes(400) + whole[800:]):
        path.write_bytes(damaged)
        assert [run(folder), run(folder)] == [["False", "8"], ["True", "8"]]


@pytest.mark.parametrize("place", ["beside the source", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"])
def test_a_filled_cache_is_used_when_copied_with_new_times_or_read_only(tmp_path, place):
    def start(folder, before=()):
        variables = {"XDG_CACHE_HOME": os.devnull, "TMPDIR": str(tmp_path)}
        return run(folder, before, **variables | {place: str(folder / "cache")})

    built, copy = tmp_path / "built", tmp_path / "copy"
    built.mkdir()
    (built / "program.py").write_text(KERNEL)
    if place == "XDG_CACHE_HOME":
        (built / "__pycache__").touch()
    assert start(built) == ["False", "8"]
    (file,) = built.rglob("*.kernel")
    assert (built / "cache" in file.parents) == (place != "beside the source")
    shutil.copytree(built, copy)  # which keeps the times
    shutil.rmtree(built)
    assert start(copy) == ["True", "8"]
    for path in copy.rglob("*"):
        os.utime(path, (1, 1))
    assert start(copy) == ["True", "8"]
    subprocess.run(["chmod", "-R", "a-w", copy], check=True)
    assert subprocess.run([*HUMBLY, "touch", copy / "new"], capture_output=True).returncode
    assert start(copy, HUMBLY) == ["True", "8"]
    subprocess.run(["chmod", "-R", "u+w", copy], check=True)


def test_each_processor_has_its_own_file(folder):
    other = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert [run(folder, **each)[0] for each in ({}, other, {})] == ["False", "False", "True"]


def test_another_numba_does_not_load_this_ones_code(folder):
    head = "import numba, os; numba.__version__ += os.environ['LATER']\n"
    (folder / "program.py").write_text(head + KERNEL)
    assert [run(folder, LATER=each)[0] for each in ("", ".1")] == ["False", "False"]


@pytest.fixture
def package(tmp_path):
    """A kernel that calls a function of another module, which takes a constant from a third."""
    head = "from numba import types\nfrom ffd_ros.kernels.jit import inline, kernel\n"
    declared = "@kernel(types.int64)\ndef {}(x):\n    return scale(x)\n"
    sources = {
        "__init__": "",
        "factor": "FACTOR = 2\n",
        "helper": f"{head}from own import factor\n@inline\ndef scale(x): return factor.FACTOR * x",
        "top": f"{head}from own.helper import (\n    scale,\n)\n"
        + "".join(map(declared.format, ("used", "unused"))),
    }
    (tmp_path / "own").mkdir()
    for name, source in sources.items():
        (tmp_path / "own" / f"{name}.py").write_text(source)
    (tmp_path / "program.py").write_text("from own.top import used; print(used(4))")
    return tmp_path


def test_an_edit_to_anything_that_a_kernel_uses_is_noticed(package):
    assert run(package) == ["8"]
    (package / "own/factor.py").write_text("FACTOR = 30\n")
    assert run(package) == ["120"]


def test_only_what_is_used_is_compiled_and_that_is_said_once(package, capfd):
    for notices in (1, 0):
        run(package)
        assert capfd.readouterr().err.count("compiling kernels") == notices
    assert [path.name.partition("_")[0] for path in package.rglob("*.kernel")] == ["own.top.used"]


def test_a_long_compilation_keeps_telling_of_itself(package):
    (package / "program.py").write_text(
        "import threading; from numba.core import event; from ffd_ros.kernels import waiting\n"
        "from own.top import used\n"
        "waiting.SILENCE, lines = 0.01, threading.Semaphore(0)\n"
        "class Slow(event.Listener):\n"
        "    def on_start(self, _): assert all(lines.acquire(timeout=60) for _ in range(3))\n"
        "    def on_end(self, _): pass\n"
        "event.register('numba:compile', Slow())\n"
        "with waiting.told_to(lambda line: (print(line), lines.release())): used(1)\n"
        "print(threading.active_count())"
    )
    expected = r"compiling kernels .* cache (still compiling after \d+ s: own.top.used ){2,}1"
    assert re.fullmatch(expected, " ".join(run(package)))


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_a_second_process_compiles_ahead_only_on_a_cold_start(package):
    (package / "own/ahead.py").write_text(
        "import sys; from own import top; top.unused(1)\n"
        "open(top.__file__ + '.ran', 'a').write(sys.argv[1])"
    )
    (package / "program.py").write_text(
        "from ffd_ros.kernels.aside import compiling_aside; from own import top\n"
        "with compiling_aside('own.ahead', 'x'): top.used(1)\n"
        "print(top.unused.prepare())"
    )
    assert [run(package), run(package)] == [["True"], ["True"]]
    assert (package / "own/top.py.ran").read_text() == "x"


def test_read_only_install_without_a_home(folder):
    (folder / "__pycache__").touch()  # a file, so that even root cannot make the folder
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "TMPDIR": str(folder)}
    assert [run(folder, **nowhere), run(folder, **nowhere)] == [["False", "8"], ["True", "8"]]
    (private,) = folder.glob("ffd_ros-cache-*")
    private.chmod(0o777)  # others could now plant code in it
    assert run(folder, **nowhere) == ["False", "8"]


def test_settings_and_layouts_never_recompile(grey, colour):
    for levels, image in enumerate((grey, colour, grey / 255, grey.T), 1):
        assert len(Detector(levels, profile="robust", threads=levels).detect(image))
    assert [len(each.dispatcher.signatures) for each in SCANNERS.values()] == [1, 1]


def test_two_threads_are_safe_under_the_workqueue_layer():
    program = (
        "import numpy as np; from concurrent.futures import ThreadPoolExecutor as Pool;"
        "from ffd_ros import Detector; image = np.random.default_rng(0).random((600, 600));"
        "run = lambda _: Detector(threads=2).detect(image).tobytes();"
        "print(len(set(Pool(4).map(run, range(16)))))"
    )
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment) == b"1\n"


def test_kernels_need_no_instructions_of_this_processor(tmp_path):
    """Compiled for the architecture's baseline, they give the same keypoints."""
    program = (
        "import sys; from ffd_ros import Detector; from test.compare import agreement, texture;"
        "from test.reference import detect; image = texture(0);"
        "print(agreement(Detector(5).detect(image), detect(image, 5)))"
    )
    baseline = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    root = os.path.join(os.path.dirname(__file__), "..", "..")
    command = [sys.executable, "-c", program]
    assert float(subprocess.check_output(command, env=os.environ | baseline, cwd=root)) > 0.995
