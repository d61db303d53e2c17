import itertools

import numpy as np
import pytest

from ffd_ros.kernels.jit import Kernel

from ..fences import fenced


@pytest.fixture
def fences(monkeypatch):
    """Makes a tracking kernel crash if it strays from an array: by turns past its end and start."""
    call, turns = Kernel.__call__, {}

    def fenced_call(kernel, *arguments):
        if not kernel.module.startswith(("ffd_ros.tracking", "test.tracking")):
            return call(kernel, *arguments)
        at_end = next(turns.setdefault(kernel, itertools.cycle([1, 1, 0, 1, 0])))
        copies = [fenced(a, at_end) if isinstance(a, np.ndarray) else a for a in arguments]
        result = call(kernel, *copies)
        for original, copy in zip(arguments, copies, strict=True):
            if isinstance(original, np.ndarray) and original.flags.writeable:
                original[...] = copy
        return result

    monkeypatch.setattr(Kernel, "__call__", fenced_call)
