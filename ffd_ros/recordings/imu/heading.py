"""What the heading of an IMU's table says of its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

GYRO, ACCEL, OTHER = "gyro", "accel", "other"
#: The time, three rates of turn and three accelerations, in that order.
EUROC_COLUMNS = tuple(range(7))

#: What a name measures, by the first pattern that its words match once its axis is taken out.
_QUANTITIES = (
    (OTHER, r".*\b(bias(?! ?(corr|comp|free))|cov|std|sigma|var\b|ang[a-z]* ?acc).*"),
    (GYRO, r"(w|g|omega)\b.*|.*(gyr|ang.*vel).*"),
    (ACCEL, r"a\b.*|.*acc.*"),
    (GYRO, r".*(rate|omega|ω|angular|rot.*vel|vel.*(rot|ang)).*"),
    (ACCEL, r".*force.*"),
    (OTHER, r"[mq]\b.*|.*\b(mag|compass|quat|orient|euler|angle|attitude|pos|vel|temp).*"),
)
#: The names of the time, with the likeliest first.
_TIMES = r".*stamp.*", r"t|.*time.*", r"(t|ts|secs?|seconds)\b.*"
_AXES = {"x": 0, "y": 1, "z": 2, "roll": 0, "pitch": 1, "yaw": 2}
#: The body's rates of turn in flight dynamics.
_BODY_RATES = {"p": 0, "q": 1, "r": 2}


class Column(NamedTuple):
    """What one name says."""

    place: int
    words: str
    quantity: str  # empty if it is not known
    axis: int | None
    #: Of two names for the same thing, the one with the lower rank is the plainer.
    rank: tuple[int, bool]


class Order(NamedTuple):
    """The places of the time, the three rates of turn and the three accelerations."""

    columns: tuple[int, ...]
    #: Whether the names tell the rates from the accelerations. If not, the samples must.
    named: bool


def known_names(heading: Sequence[str]) -> int:
    """How many of a line's cells name an axis of the gyroscope or the accelerometer."""
    columns = _columns(heading)
    return sum(each.quantity in (GYRO, ACCEL) and each.axis is not None for each in columns)


def column_order(heading: Sequence[str], width: int) -> Order | None:
    """Where the samples are in rows of this width; None if the heading does not allow a reading.

    In a table of seven columns, what the heading does not name follows from what it does name.
    """
    columns = _columns(heading)
    gyro, accel = _named_axes(columns, GYRO), _named_axes(columns, ACCEL)
    rest = [each for each in columns if each.place not in (*gyro, *accel)]
    if gyro and accel:
        return Order((_time(rest).place, *gyro, *accel), named=True) if rest else None
    if width != len(EUROC_COLUMNS):
        return None
    if len(columns) != width:
        return Order(EUROC_COLUMNS, named=False)
    time = _time(rest)
    rest.remove(time)
    # A sensor's three columns are taken to be neighbours, and the gyroscope's to be the first.
    triples = [rest[:3], rest[3:]][: len(rest) // 3]
    kinds = [_shared_quantity(triple) for triple in triples]
    if len(triples) == 2 and (kinds[0] == ACCEL or kinds[1] == GYRO):
        triples.reverse()
    found = {GYRO: gyro, ACCEL: accel}
    for quantity in (GYRO, ACCEL):
        found[quantity] = found[quantity] or _unnamed_axes(triples.pop(0), quantity)
    if not all(found.values()):
        return None
    named = bool(gyro or accel or any(kinds))
    return Order((time.place, *found[GYRO], *found[ACCEL]), named)


def _time(columns: list[Column]) -> Column:
    """The column that is named as the time, or else the first that has no axis."""
    named = (each for name in _TIMES for each in columns if re.fullmatch(name, each.words))
    return next(named, None) or min(columns, key=lambda each: each.axis is not None)


def _shared_quantity(triple: list[Column]) -> str:
    """What all three measure, as in `w1,w2,w3`. One such name alone may be chance."""
    return triple[0].quantity if len({each.quantity for each in triple}) == 1 else ""


def _named_axes(columns: list[Column], quantity: str) -> tuple[int, ...]:
    """The places of x, y and z; none unless each is there, and plainer than any other like it."""
    places = []
    for axis in range(3):
        found = [each for each in columns if (each.quantity, each.axis) == (quantity, axis)]
        found.sort(key=lambda each: each.rank)
        if not found or (found[1:] and found[0].rank == found[1].rank):
            return ()
        places.append(found[0].place)
    return tuple(places)


def _unnamed_axes(triple: list[Column], quantity: str) -> tuple[int, ...]:
    """By their axes if they have them, or else as they stand; none if they are something else."""
    stated = {
        _shared_quantity(triple),
        *(each.quantity for each in triple if each.axis is not None),
    }
    if stated - {"", quantity}:
        return ()
    if {each.axis for each in triple} == {0, 1, 2}:
        triple = sorted(triple, key=lambda each: each.axis or 0)
    return tuple(each.place for each in triple)


def _columns(heading: Sequence[str]) -> list[Column]:
    columns = [_column(place, name) for place, name in enumerate(heading)]
    while columns and not heading[len(columns) - 1]:
        columns.pop()
    return columns


def _column(place: int, name: str) -> Column:
    words = _words(name)
    text, last_rank = " ".join(words), (len(_QUANTITIES), False)
    if words and words[0] in _BODY_RATES and not set(words) & set(_AXES):
        return Column(place, text, GYRO, _BODY_RATES[words[0]], last_rank)
    axis, at_end, stem = _take_axis(words)
    if text in ("roll", "pitch", "yaw") and place not in EUROC_COLUMNS[1:4]:
        return Column(place, text, OTHER, axis, last_rank)  # angles, unless in the rates' place
    if stem == "v" and axis is not None:
        return Column(place, text, OTHER, axis, last_rank)  # a velocity, unlike R's V1 to V7
    for rank, (quantity, pattern) in enumerate(_QUANTITIES):
        if re.fullmatch(pattern, stem):
            return Column(place, text, quantity, axis, (rank, not at_end))
    return Column(place, text, "", axis, last_rank)


def _words(name: str) -> list[str]:
    """In lower case and without a unit in brackets: `AccelerationX (g)` has two."""
    name = re.sub(r"[\[(]([xyzXYZ])[\])]", r" \1", name)
    name = re.sub(r"[\[(].*", "", name)
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _take_axis(words: list[str]) -> tuple[int | None, bool, str]:
    """The axis, whether it ends the name, and the other words. It may be joined, as in `xacc`."""
    for index in reversed(range(len(words))):
        if words[index] in _AXES:
            others = words[:index] + words[index + 1 :]
            return _AXES[words[index]], index == len(words) - 1, " ".join(others)
    for index in reversed(range(len(words))):
        word = words[index]
        # The last letter of `velocity` or `accuracy` is no axis.
        joined = re.fullmatch(r"(?P<stem>.+)(?<!it)(?<!rac)(?P<axis>[xyz])", word)
        if joined := re.fullmatch(r"(?P<axis>[xyz])(?P<stem>(acc|gyr|mag|rate).*)", word) or joined:
            others = [*words[:index], joined["stem"], *words[index + 1 :]]
            at_end = index == len(words) - 1 and joined.end("axis") == len(word)
            return _AXES[joined["axis"]], at_end, " ".join(others)
    return None, False, " ".join(words)
