"""Where benchmarks find their data, and how they show and save results."""

from __future__ import annotations

import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path

import cv2
import numba
import numpy as np

from ffd_ros.files import replacing

DATA = Path(os.environ.get("FFD_DATA") or Path(__file__).parents[2] / "shared" / "data")
OUTPUT = Path("output")


def machine() -> str:
    """The processor and the libraries."""
    info = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    names = [line.partition(": ")[2] for line in info if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}, "
        f"Numba {numba.__version__}, OpenCV {cv2.__version__}"
    )


def resident_megabytes(peak: bool = False) -> float:
    """This process's memory, now or at its peak; `ru_maxrss` may be its parent's. Needs Linux."""
    key = "VmHWM:" if peak else "VmRSS:"
    return int(Path("/proc/self/status").read_text().partition(key)[2].split()[0]) / 1e3


Target = tuple[str, str, str, bool]


def at_least(what: str, value: float, bound: float) -> Target:
    """A row of `Report.targets`."""
    return what, f"{value:.2f}", f"at least {bound:.4g}", value >= bound


def at_most(what: str, value: float, bound: float) -> Target:
    """A row of `Report.targets`."""
    return what, f"{value:.2f}", f"at most {bound:.4g}", value <= bound


class Report:
    """Markdown that is printed as it grows, and kept in output/<name>/report.md."""

    def __init__(self, name: str) -> None:
        self.folder = OUTPUT / name
        self.folder.mkdir(parents=True, exist_ok=True)
        self._text = ""
        self.say(machine())

    def say(self, paragraph: str) -> None:
        """Add a paragraph."""
        print(paragraph, end="\n\n", flush=True)
        self._text += paragraph + "\n\n"
        with replacing(self.folder / "report.md") as temporary:
            temporary.write_text(self._text)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Add a titled table."""
        lines = [header, *rows]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        cells = (" | ".join(map(str.ljust, line, widths)) for line in lines)
        self.say(f"## {title}\n\n" + "\n".join(f"| {line} |" for line in cells))

    def targets(self, rows: Iterable[Target]) -> None:
        """Add a table of (what, measured, target, whether it is met)."""
        cells = [(*row, "met" if met else "MISSED") for *row, met in rows]
        self.table("Targets", ("What", "Measured", "Target", ""), cells)
