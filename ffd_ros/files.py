"""Reading users' files, and writing results whole or not at all."""

from __future__ import annotations

import codecs
import contextlib
import csv
import functools
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What a row of numbers starts with, even if its first is missing. Any other is a heading.
_TABLE_ROW = re.compile(
    r'"?([-+.0-9]|[^#,;]*\d{9}|[,;]+[^,;]|(nan|inf|n/a)\b|#N/A|#[A-Z/0]+[!?])', re.IGNORECASE
)
#: Keys whose values change no result, and so may be given twice.
_LABELS = "camera_name", "name", "comment"
_DEEPEST_YAML = 32
_MOST_YAML_VALUES = 200_000
_MOST_YAML_BYTES = 64 << 20
#: The most that is held in memory as one piece. OpenCV decodes no larger image file.
MAX_BYTES = 2 << 30
#: A larger file is read only if this much of it looks right.
_START_BYTES = 16 << 20


class WriteError(OSError):
    """The system's refusal to write a file, under the name that the user gave the file."""

    def __str__(self) -> str:
        return f"cannot write {self.filename}: {self.strerror}"


def user_path(path: str | Path) -> Path:
    """The path with a leading ~ or ~user as that home, unless it is a name such as ~copy.png."""
    path = Path(path)
    first = path.parts[0] if path.parts else ""
    if not first.startswith("~") or (first != "~" and os.path.lexists(first)):
        return path
    return Path(os.path.expanduser(path))


def check_file_size(size: int, max_bytes: int = MAX_BYTES) -> None:
    """ValueError if a file of so many bytes is too large to be read whole."""
    if size > max_bytes:
        raise ValueError(f"its {size >> 20} MB are over the limit of {max_bytes >> 20} MB")


def read_bytes(
    path: str | Path,
    max_bytes: int = MAX_BYTES,
    check_start: Callable[[bytes], object] | None = None,
) -> bytes:
    """A file's content; ValueError names the file and the cause.

    The start of a large file or an endless stream goes to `check_start` before the rest is read,
    which may refuse it with a ValueError.
    """
    try:
        with user_path(path).open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size  # 0 for a pipe or a device
            if 0 < size <= min(_START_BYTES, max_bytes):
                return stream.read()
            check_file_size(size, max_bytes)
            return _read_large(stream, max_bytes, check_start)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    except MemoryError:
        raise ValueError(f"cannot read {path}: there is not enough memory") from None


def _read_large(
    stream: io.BufferedReader, max_bytes: int, check_start: Callable[[bytes], object] | None
) -> bytes:
    content, piece = io.BytesIO(), stream.read(_START_BYTES)
    if check_start and len(piece) == _START_BYTES:
        check_start(piece)
    while piece:
        content.write(piece)
        if content.tell() > max_bytes:
            raise ValueError(f"it is over the limit of {max_bytes >> 20} MB")
        piece = stream.read(_START_BYTES)
    return content.getvalue()


def read_text(path: str | Path, max_bytes: int = MAX_BYTES) -> str:
    """A text file in UTF-8 or whatever its byte-order mark says. Only ASCII matters to us."""
    data = read_bytes(path, max_bytes, check_start=_decode_text)
    try:
        return re.sub("\r\n?", "\n", _decode_text(data)).replace("\xa0", " ").rstrip("\x1a")
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    except MemoryError:
        raise ValueError(f"cannot read {path}: there is not enough memory") from None


def _decode_text(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise ValueError("it is not UTF-8 text: save it as UTF-8")
    return text


def read_rows(path: str | Path) -> Iterator[tuple[str, list[str]]]:
    """The fields of each line that is not blank or a # comment, with "file, line n" for errors."""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if fields := line.partition("#")[0].split():
            yield f"{path}, line {number}", fields


def read_table(path: str | Path) -> Iterator[tuple[str, list[str]]]:
    """`read_rows` for a CSV file whose rows start with a number. Its heading is left out."""
    delimiter = ""
    for number, line in enumerate(map(str.strip, read_text(path).splitlines()), 1):
        if not is_table_row(line) and (not delimiter or line.startswith("#")):
            continue
        delimiter = delimiter or table_delimiter(line)
        where = f"{path}, line {number}"
        try:
            cells = table_cells(line, delimiter)
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
        if any(cells):
            yield where, cells


def is_table_row(line: str) -> bool:
    """Whether a line of a CSV file starts as a row of numbers does, and not as a heading."""
    return bool(_TABLE_ROW.match(line))


def table_delimiter(line: str, marks: str = ";,\t") -> str:
    """What is between the cells of this row: the first of the marks that it has."""
    return next((mark for mark in marks if mark in line), ",")


def table_cells(line: str, delimiter: str) -> list[str]:
    """A row's cells, without quotes and spaces; ValueError if it is no CSV."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(str(error)) from None
    return [cell.strip() for cell in cells]


def read_yaml(path: str | Path) -> Any:
    """A YAML file's first document; ValueError if it is invalid, or would swell without end."""
    text = read_text(path, _MOST_YAML_BYTES)
    try:
        return parse_yaml(text)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def parse_yaml(text: str, unique_keys: bool = False) -> Any:
    """`read_yaml` for a text. With `unique_keys`, two values for a key are an error too."""
    import yaml  # late, since detecting does not need it

    try:
        _check_yaml(text)
        loader = yaml.SafeLoader(re.sub(r"!!opencv-[a-z-]+", "", text))
        root = loader.get_node() if loader.check_node() else None
        if root and unique_keys:
            _check_keys(root)
        return root and loader.construct_document(root)
    except (yaml.YAMLError, AttributeError, LookupError) as error:  # as from `!!bool maybe`
        raise ValueError(f"not valid YAML: {' '.join(str(error).split())}") from None


def _check_yaml(text: str) -> None:
    """Measure the first document as its aliases would expand it, without building it."""
    import yaml

    endless = _MOST_YAML_VALUES, 0  # what an alias inside its own anchor stands for
    anchors: dict[str | None, tuple[int, int]] = {}  # values held, and levels deep
    opened: list[tuple[str | None, int]] = []  # with the count of values before
    deepest = [0]  # below the document, and below each open collection
    total = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.DocumentEndEvent):
            return
        size, depth = 0, 0
        if isinstance(event, yaml.ScalarEvent):
            size, depth = anchors[event.anchor] = 1 + len(event.value) // 64, 0
        elif isinstance(event, yaml.AliasEvent):
            size, depth = anchors.get(event.anchor, (1, 0))
        elif isinstance(event, yaml.CollectionStartEvent):
            size, anchors[event.anchor] = 1, endless
            opened.append((event.anchor, total))
            deepest.append(0)
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), deepest.pop() + 1
            anchors[anchor] = total - before, depth
        total, deepest[-1] = total + size, max(deepest[-1], depth)
        if len(opened) + depth > _DEEPEST_YAML:
            raise ValueError(f"its YAML is nested more than {_DEEPEST_YAML} deep")
        if total > _MOST_YAML_VALUES:
            raise ValueError(f"its YAML expands to more than {_MOST_YAML_VALUES} values")


def _check_keys(node: Any) -> None:
    """Nothing says which of two values of a key is meant, and PyYAML would take the last."""
    seen: dict[str, str] = {}
    for key, value in node.value if node.id == "mapping" else ():
        matters = key.id == "scalar" and key.value not in _LABELS
        if matters and seen.setdefault(key.value, repr(value)) != repr(value):
            raise ValueError(f"line {key.start_mark.line + 1}: {key.value[:40]} is given twice")
        _check_keys(value)


class Inputs:
    """The files that a job reads, under whatever names and links."""

    def __init__(self, paths: Iterable[str | Path | None]) -> None:
        self._paths = [path for path in paths if path]

    @functools.cached_property
    def _identities(self) -> set[tuple[int, int] | None]:
        return set(map(_identity, self._paths))

    def protect(self, output: str | Path) -> None:
        """ValueError if writing `output` would replace one of them, or a read-only file."""
        if (identity := _identity(output)) and identity in self._identities:
            raise ValueError(f"cannot write {output}: it is an input; choose another name")
        _refuse_read_only(user_path(output))


def _identity(path: str | Path) -> tuple[int, int] | None:
    real = os.path.realpath(user_path(path))  # as `replacing` finds it, past absent/..
    if not os.path.isfile(real):
        return None
    status = os.stat(real)
    return status.st_dev, status.st_ino


def _refuse_read_only(path: Path) -> None:
    # Renaming over a file ignores its permissions, and so does root.
    if os.path.isfile(path) and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise ValueError(f"cannot write {path}: it is read-only")


class _RehearsedError(Exception):
    """Leaves a block of `replacing` before anything is replaced."""


def check_writable(path: str | Path) -> None:
    """Raise now what `replacing` would raise after the work."""
    with contextlib.suppress(_RehearsedError), replacing(path):
        raise _RehearsedError


@contextlib.contextmanager
def _naming_failures(path: str | Path, written: Path) -> Iterator[None]:
    """The system's error for a full disk names no file, and others name the temporary one."""
    try:
        yield
    except (WriteError, BrokenPipeError):
        raise
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(written):
            raise
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from None


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Give a temporary path to write, which becomes `path` only if the block succeeds.

    If writing fails, as on a full disk, the error is a `WriteError` that names `path`.
    """
    name, path = path, user_path(path)
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():  # /dev/stdout or a pipe must not be replaced
        with _naming_failures(name, path):
            yield path
        return
    path = path.resolve()
    _refuse_read_only(path)
    temporary = path.with_name(f".ffd-{os.getpid()}-{abs(hash(path)):x}{path.suffix}")
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch()
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None
        with _naming_failures(name, temporary):
            yield temporary
            temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
