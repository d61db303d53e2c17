"""Ctrl-C and termination for programs that may be compiling kernels. It imports nothing heavy."""

from __future__ import annotations

import os
import signal
import sys
import threading


def unwind_on_signals() -> None:
    """Make both raise KeyboardInterrupt, so that temporary files and child processes go."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _repeat_lost_interrupt


def _repeat_lost_interrupt(lost: sys.UnraisableHookArgs) -> None:
    """Python discards an interrupt that strikes in a callback from C, as while Numba compiles."""
    if lost.exc_type is KeyboardInterrupt:
        again = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM))
        again.daemon = True
        again.start()
    else:
        sys.__unraisablehook__(lost)
