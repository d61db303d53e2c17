"""Maps: keyframes, the graph of their poses, and finding a camera among them."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def needs_scipy() -> Iterator[None]:
    """Around importing the modules that use the graph: a ValueError says what to install."""
    try:
        yield
    except ImportError as error:
        if not str(error.name).startswith("scipy"):
            raise
        raise ValueError("maps need SciPy: sudo apt install python3-scipy") from None
