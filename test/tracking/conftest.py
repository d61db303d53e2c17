import ctypes
import itertools
import mmap

import numpy as np
import pytest

from ffd_ros.kernels.jit import Kernel


def _fenced(array, at_end):
    """A copy that touches a page which may be neither read nor written."""
    page = mmap.PAGESIZE
    size = -(-array.nbytes // page) * page
    memory = np.frombuffer(mmap.mmap(-1, size + 2 * page), np.uint8)
    for fence in (0, page + size):
        address = ctypes.c_void_p(memory.ctypes.data + fence)
        assert ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(page), 0) == 0
    start = page + (size - array.nbytes) * at_end
    copy = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


@pytest.fixture
def fences(monkeypatch):
    """Makes a tracking kernel crash if it strays from an array: by turns past its end and start."""
    call, turns = Kernel.__call__, {}

    def fenced_call(kernel, *arguments):
        if not kernel.module.startswith(("ffd_ros.tracking", "test.tracking")):
            return call(kernel, *arguments)
        at_end = next(turns.setdefault(kernel, itertools.cycle([1, 1, 0, 1, 0])))
        copies = [_fenced(a, at_end) if isinstance(a, np.ndarray) else a for a in arguments]
        result = call(kernel, *copies)
        for original, copy in zip(arguments, copies, strict=True):
            if isinstance(original, np.ndarray) and original.flags.writeable:
                original[...] = copy
        return result

    monkeypatch.setattr(Kernel, "__call__", fenced_call)
