"""Reading users' files, and writing results whole or not at all."""

from __future__ import annotations

import codecs
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path) -> bytes:
    """A file's content; ValueError names the file and the cause."""
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: str | Path) -> str:
    """A text file in UTF-8 or whatever its byte-order mark says. Only ASCII matters to us."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8 text: save it as UTF-8")
    return text.replace("\xa0", " ").rstrip("\x1a")


def read_rows(path: str | Path) -> Iterator[tuple[str, list[str]]]:
    """The fields of each line that is not blank or a # comment, with "file, line n" for errors."""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if fields := line.partition("#")[0].split():
            yield f"{path}, line {number}", fields


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Give a temporary path to write, which becomes `path` only if the block succeeds."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():  # /dev/stdout or a pipe must not be replaced
        yield path
        return
    path = path.resolve()
    temporary = path.with_name(f".ffd-{os.getpid()}-{abs(hash(path)):x}{path.suffix}")
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch()
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None
        yield temporary
        temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
