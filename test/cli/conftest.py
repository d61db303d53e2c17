import signal
import sys
from types import SimpleNamespace

import pytest

from ffd_ros.cli.__main__ import main


@pytest.fixture
def ffd(monkeypatch, capsys, tmp_path):
    """Runs the command in tmp_path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)  # to have it put back

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ffd", *map(str, arguments)])
        code = main()
        return SimpleNamespace(code=code, **capsys.readouterr()._asdict())

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)
