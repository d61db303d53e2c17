"""`make bench-arm`: instructions and cycles on a Cortex-A76. A model, not a measurement.

QEMU counts how often each block of code runs, and llvm-mca says what a run costs.
"""

from __future__ import annotations

import argparse
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.arm import model
from benchmarks.report import DATA, OUTPUT, Report

_HERE = Path(__file__).resolve().parent
_WORK = {
    "detect": "Detect, 800x640",
    "describe": "Describe 1000",
    "match": "Match 1000 x 1000",
    "stereo": "A KITTI stereo frame, mean of 20",
}
_SMALLEST_ROW, _BLOCKS_SHOWN = 0.003, 6


def count(checkout: Path, root: Path, names: list[str]) -> dict[str, list[model.Block]]:
    """The blocks that each piece of work executes."""
    if not (root / "python").exists():
        print(f"Unpacking an aarch64 Python into {root}", flush=True)
        subprocess.run([_HERE.parents[1] / ".ci/arm-python", root, sys.executable], check=True)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        plugin = folder / "counter.so"
        subprocess.run(["cc", "-shared", "-fPIC", _HERE / "counter.c", "-o", plugin], check=True)
        environment = {
            "PATH": os.environ["PATH"],
            "PYTHONPATH": str(checkout),
            "PYTHONHASHSEED": "0",
            "OPENBLAS_NUM_THREADS": "1",
            "NUMBA_CACHE_DIR": str(root / "kernels"),
            "QEMU": "qemu-aarch64",  # the static build loads no plugins
            "QEMU_PLUGIN": f"{plugin},to={folder / 'counts'}",
        }
        command = [root / "python", "-P", _HERE / "guest.py", DATA, folder, *names]
        # A run that compiles only fills the cache, so that the counted one is always alike.
        for _ in range(2):
            print("Running under QEMU, where compiling all kernels takes minutes", flush=True)
            subprocess.run(command, env=environment, check=True)
            if (folder / "blocks").exists():
                counted = pickle.loads((folder / "blocks").read_bytes())
                return {name: list(map(model.Block._make, counted[name])) for name in names}
    sys.exit(f"Kernels were compiled again, as if {root / 'kernels'} did not keep them")


def show_owners(report: Report, title: str, cycles: dict[model.Block, float]) -> None:
    """A table of kernels and, in brackets, libraries."""
    owners = model.by_owner(cycles)
    total = sum(cycles.values())
    rows = [row for row in owners if row[2] >= _SMALLEST_ROW * total]
    groups = {
        "the rest": owners[len(rows) :],
        "ALL KERNELS": [row for row in owners if not row[0].startswith("(")],
        "ALL": owners,
    }
    rows += [
        (name, *(sum(row[i] for row in group) for i in (1, 2))) for name, group in groups.items()
    ]
    cells = [(name, f"{n / 1e6:.2f}", f"{c / 1e6:.2f}", f"{c / total:.1%}") for name, n, c in rows]
    report.table(title, ("Where", "M instructions", "M cycles", "Share"), cells)


def show_assembly(name: str, cycles: dict[model.Block, float]) -> None:
    """The dearest blocks of the owners that have this in their name."""
    own = (block for block in cycles if name in block.owner)
    blocks = sorted(own, key=cycles.__getitem__, reverse=True)[:_BLOCKS_SHOWN]
    for block, lines in zip(blocks, model.disassemble([b.code for b in blocks]), strict=True):
        print(
            f"{block.owner} at {block.address:#x}: {block.runs:.0f} runs of {len(lines)} "
            f"instructions in {cycles[block] / block.runs:.1f} cycles, {cycles[block] / 1e6:.2f} M",
            *lines,
            sep="\n    ",
            end="\n\n",
        )


def main() -> None:
    """Count, weigh and show."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.arm", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=list(_WORK), default=list(_WORK), help="the work to count")
    add("--checkout", type=Path, default=_HERE.parents[1], help="another version, from 0.2.0 on")
    add("--root", type=Path, default=OUTPUT / "aarch64", help="keeps Python and compiled kernels")
    add("--assembly", nargs="+", default=[], metavar="KERNEL", help="print their hottest blocks")
    arguments = parser.parse_args()
    checkout = arguments.checkout.resolve()
    if not (checkout / "ffd_ros/__init__.py").exists():
        parser.error(f"{checkout} is no checkout of ffd_ros")
    if not DATA.is_dir():
        parser.error(f"no data in {DATA}: set FFD_DATA")
    if not (shutil.which("qemu-aarch64") and shutil.which("cc") and model.newest_llvm() >= 19):
        parser.error("this needs Debian's qemu-user, gcc, and llvm-19 or later")
    counted = count(checkout, arguments.root.resolve(), arguments.only)
    report = Report("arm")
    report.say(
        f"{checkout} on a Cortex-A76. This is a model, not a measurement. Instructions are counted "
        f"under QEMU. Cycles are llvm-mca {model.newest_llvm()}'s for a Neoverse N1, with each "
        "block taken as a loop by itself, no cache missed and no branch mispredicted. That "
        "flatters the interpreter most."
    )
    for name, blocks in counted.items():
        cycles = model.weigh(blocks)
        show_owners(report, _WORK[name], cycles)
        for kernel in arguments.assembly:
            show_assembly(kernel, cycles)


if __name__ == "__main__":
    main()
