"""Making a map in one process and using it in another, whose memory is then the map's alone."""

from __future__ import annotations

import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def write_then_use(
    write: Callable[[Path], None], use: Callable[[Path], dict[str, float]]
) -> dict[str, float]:
    """The figures that `use` returns, and the file's megabytes as `size`."""
    with tempfile.TemporaryDirectory() as folder:
        path, fresh = Path(folder) / "simulated.ffdmap", multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, fresh) as process:
            process.submit(write, path).result()
        with ProcessPoolExecutor(1, fresh) as process:
            figures = process.submit(use, path).result()
        return figures | {"size": path.stat().st_size / 1e6}
