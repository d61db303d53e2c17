"""IMU samples in a CSV file, as recorders, people and spreadsheets save them."""

from __future__ import annotations

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ffd_ros.files import is_table_row, read_text, table_cells, table_delimiter
from ffd_ros.recordings.imu.heading import column_order, known_names

_COLUMNS = "a time, three rates of turn and three accelerations"
_NAME_THEM = "name them in a heading as timestamp, w_x, w_y, w_z, a_x, a_y and a_z"
_LEAST_GRAVITY, _MOST_GRAVITY = 5.0, 20.0  # m/s^2, as most readings are even on a racing drone
_PIECE = 1 << 18  # characters that are parsed in one go
_SHOWN = 100  # characters of a line, in a message
_GROUPED = re.compile(r"\d{1,3}([,. '])\d{3}(\1\d{3})+")  # no decimal mark comes twice
_MOST_LINES_BEFORE = 1000
_MOST_SKIPPED = 0.1  # as a share of the lines, if there are more than two


@dataclass(frozen=True)
class ImuTable:
    """A file's samples."""

    #: Seven columns, with the stamps in the file's own unit.
    rows: np.ndarray
    #: The first stamp, as it is written.
    first_stamp: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Form:
    """How a file's rows are written."""

    delimiter: str
    width: int
    columns: tuple[int, ...]
    #: Whether the heading tells the rates from the accelerations, and the heading for messages.
    named: bool
    heading: str

    def sample(self, line: str) -> list[float] | None:
        """None if the line is no whole row."""
        with contextlib.suppress(ValueError, IndexError):
            cells = table_cells(line, self.delimiter)
            values = [_number(cells[column]) for column in self.columns]
            if len(cells) >= self.width and not any(cells[self.width :]):
                return values if math.isfinite(values[0]) else None
        return None

    def regular(self, piece: str) -> np.ndarray | None:
        """The samples of lines that are all plain rows, quickly; else None."""
        lines = (piece if self.delimiter == "," else piece.replace(",", ".")).split("\n")
        if piece.count(self.delimiter) == (self.width - 1) * len(lines):
            with contextlib.suppress(ValueError, IndexError):
                rows = np.loadtxt(
                    lines, comments=None, delimiter=self.delimiter, usecols=self.columns, ndmin=2
                )
                return rows if np.isfinite(rows[:, 0]).all() else None
        return None


def read_imu_table(path: Path) -> ImuTable:
    """A few lines that are no samples are skipped with a warning; ValueError names other faults."""
    text = read_text(path)
    form, first_stamp, start, skipped = _beginning(text, path)
    parts, number = [], text.count("\n", 0, start) + 1
    for piece in _pieces(text, start):
        rows = form.regular(piece)
        if rows is None:
            samples = []
            for place, line in enumerate(map(str.strip, piece.split("\n")), number):
                if sample := form.sample(line):
                    samples.append(sample)
                elif line.strip(',;\t "') and not _is_comment(line):
                    skipped.append((place, line[:_SHOWN]))
            rows = np.reshape(samples, (-1, 7))
        parts.append(rows)
        number += piece.count("\n") + 1
    rows = np.concatenate(parts)
    if len(rows):
        _check_assumed_order(rows, form, path)
    if not skipped:
        return ImuTable(rows, first_stamp, ())
    fault = f"{path}, line {skipped[0][0]}: {skipped[0][1]!r} is not {_COLUMNS}"
    if len(skipped) > max(2, _MOST_SKIPPED * len(rows)):
        raise ValueError(f"{fault}, nor are {len(skipped) - 1} more lines: mend them")
    others = f", as are {len(skipped) - 1} more" if skipped[1:] else ""
    return ImuTable(rows, first_stamp, (f"{fault}; it is skipped{others}",))


def _is_comment(line: str) -> bool:
    """A spreadsheet's errors, such as #N/A, begin as a comment does."""
    return line.startswith("#") and not is_table_row(line)


def _beginning(text: str, path: Path) -> tuple[_Form, str, int, list[tuple[int, str]]]:
    """The form of the first row, its stamp, where it starts, and the broken rows before it."""
    heading: list[str] = []
    broken: list[tuple[int, str]] = []
    for number, found in zip(
        range(1, _MOST_LINES_BEFORE), re.finditer(".*\n?", text), strict=False
    ):
        line = found[0].strip()
        # Commas between tabs are decimal, unless the tabs only pad them.
        delimiter = table_delimiter(line, ";," if ",\t" in line or "\t," in line else ";\t,")
        try:
            cells = table_cells(line, delimiter)
        except ValueError:
            continue
        numbers = sum(map(_is_number, cells))
        if numbers >= 7 and not line.startswith("#"):
            form = _form(cells, delimiter, heading, f"{path}, line {number}")
            return form, cells[form.columns[0]], found.start(), broken
        if numbers > (1 if is_table_row(line) else 3) and not _is_comment(line):
            broken.append((number, line[:_SHOWN]))
        elif sum(map(bool, cells)) >= 7:
            heading = max(heading or cells, cells, key=known_names)
    example = f"line {broken[0][0]} is {broken[0][1]!r}, but " if broken else ""
    raise ValueError(
        f"{path} holds no samples: {example}each line needs {_COLUMNS}, between commas"
    )


def _form(cells: list[str], delimiter: str, heading: list[str], where: str) -> _Form:
    """A heading is followed or refused. Without one, the columns are EuRoC's."""
    filled = max(index for index, cell in enumerate(cells) if cell) + 1
    order = column_order(heading, filled)
    if filled > (len(heading) if order and order.named else 7):
        raise ValueError(
            f"{where} has {filled} columns: keep {_COLUMNS}, with decimal points, or {_NAME_THEM}"
        )
    if order is None:
        raise ValueError(
            f"{where}: the heading {_shown(heading)} does not name {_COLUMNS}: {_NAME_THEM}"
        )
    if max(order.columns) >= len(cells):
        raise ValueError(f"{where} has fewer columns than its heading: make the two agree")
    return _Form(delimiter, filled, order.columns, order.named, _shown(heading))


def _shown(heading: list[str]) -> str:
    return repr(",".join(heading)[: 2 * _SHOWN]) if heading else ""


def _check_assumed_order(rows: np.ndarray, form: _Form, path: Path) -> None:
    """Where no name tells the sensors apart, gravity must be in the columns that are assumed."""
    if form.named or _feels_gravity(rows[:, 4:]):
        return
    if form.heading:
        raise ValueError(
            f"the columns of {path} are unknown: the names in its heading {form.heading} are not "
            f"understood, and the last three are no accelerations in m/s^2; {_NAME_THEM}"
        )
    if _feels_gravity(rows[:, 1:4]):
        raise ValueError(
            f"the columns of {path} seem to have the accelerations before the rates of turn: "
            f"exchange them, or {_NAME_THEM}"
        )


def _feels_gravity(triples: np.ndarray) -> bool:
    lengths = np.linalg.norm(triples[:: len(triples) // 1000 + 1].clip(-1e6, 1e6), axis=1)
    return bool(np.mean((lengths > _LEAST_GRAVITY) & (lengths < _MOST_GRAVITY)) > 0.5)


def _number(cell: str) -> float:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", "."))


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


def _pieces(text: str, start: int) -> Iterator[str]:
    """Whole lines, without the last one's end."""
    while start < len(text):
        end = text.find("\n", start + _PIECE)
        end = len(text) - text.endswith("\n") if end < 0 else end
        yield text[start:end]
        start = end + 1
