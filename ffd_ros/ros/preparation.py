"""Telling the user why a node is not taking frames yet."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

from numba.core import event
from rclpy.node import Node

from ffd_ros.kernels.waiting import told_to


@contextlib.contextmanager
def preparing(node: Node, purpose: str) -> Iterator[None]:
    """Log that the block makes kernels ready, its progress, and whether it had to compile them."""
    logger = node.get_logger()
    began = time.monotonic()
    compilations: list[float] = []
    logger.info(
        f"preparing kernels for {purpose}; the first start compiles them, later ones use the cache"
    )
    with event.install_timer("numba:compile", compilations.append), told_to(logger.info):
        yield
    how = "compiled" if compilations else "loaded from the cache"
    logger.info(f"kernels {how} in {time.monotonic() - began:.1f} s")
