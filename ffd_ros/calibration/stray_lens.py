"""Coefficients that a file with ROS's keys holds under some other key."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ffd_ros.calibration.fields import Fields, Numbers
from ffd_ros.calibration.lenses import (
    MOST_TANGENTIAL,
    is_named_as_lens,
    named_model,
    numbers_in,
    unread_lenses,
)
from ffd_ros.cameras.lens_names import plain

_PINHOLE = "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"
_FISHEYE = "k1", "k2", "k3", "k4"


class StrayLens(NamedTuple):
    """What a file's other keys say about the lens."""

    keys: list[str]
    model: str
    coefficients: Numbers | None  # None if their order is not certain


def stray_lens(others: dict[str, Any]) -> StrayLens:
    """Look for a lens under keys that are not ROS's.

    A list that neither its name nor its numbers show to be a lens's is taken for something else.
    """
    fields = Fields(others)
    found = {
        key: value
        for key, value in unread_lenses(fields, ())
        if any(map(is_named_as_lens, [key, *dict(_terms(key, value))]))
        or _could_be_lens(numbers_in(key, value))
    }
    if not found:
        return StrayLens(keys=[], model="", coefficients=())
    model = named_model(fields)
    terms = [term for key in found for term in _terms(key, found[key])]
    if not terms or len(set(terms)) > len(dict(terms)):  # one term has two values
        return StrayLens(list(found), model, coefficients=None)
    model, coefficients = _in_order(dict(terms), model, pinhole=bool(fields.find("p1")))
    return StrayLens(list(found), model, coefficients)


def _could_be_lens(d: Numbers) -> bool:
    tangential = len(d) > 4 and max(map(abs, d[2:4])) <= MOST_TANGENTIAL
    return tangential and 0 < abs(d[0]) < 100 and not float(d[0]).is_integer()


def _terms(key: str, value: Any) -> Iterator[tuple[str, Numbers]]:
    """Each number under its term's name. A list keeps its key."""
    name = re.sub(r"^camera", "", plain(key))
    values = numbers_in(key, value)
    if isinstance(value, dict) and "data" not in value:
        for inner, item in value.items():
            yield from _terms(str(inner), item)
    elif "radial" in name and "tangent" not in name and 0 < len(values) <= 6:  # as MATLAB has it
        yield from ((f"k{index}", (each,)) for index, each in enumerate(values, 1))
    elif "tangent" in name and len(values) == 2:
        yield from ((f"p{index}", (each,)) for index, each in enumerate(values, 1))
    elif values:
        yield name, values


def _in_order(terms: dict[str, Numbers], model: str, pinhole: bool) -> tuple[str, Numbers | None]:
    names = _FISHEYE if model == "equidistant" else _PINHOLE
    if all(name in names and len(values) == 1 for name, values in terms.items()):
        d = tuple(terms.get(name, (0.0,))[0] for name in names)
        if any(d[5:]) and not (model or pinhole or "p1" in terms):  # k4 may be a fisheye's
            return model, None
        d = d if any(d[5:]) else d[:5]
    else:
        d, *further = set(terms.values())
        doubtful = len(d) == 4 and not model and max(map(abs, d[2:])) > MOST_TANGENTIAL
        if further or doubtful or len(d) not in (4, 5, 8, 12, 14):
            return model, None
    return model or ("rational_polynomial" if any(d[5:]) else "plumb_bob"), d
