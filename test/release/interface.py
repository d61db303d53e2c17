"""What the package offers to programs, as plain data that can be compared with a release's.

Each folder beside this file is a release: its `interface.json`, and files that it wrote.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import ffd_ros
from ffd_ros.cli.__main__ import build_parser

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
#: The first release wrote this folder, and every release's other files are made from it.
SEQUENCE = RELEASES[0] / "sequence"

_OFFERED = {each.name: json.loads((each / "interface.json").read_text()) for each in RELEASES}


def offered(*sections):
    """Test parameters: these sections of each release that has them."""
    return [
        pytest.param(*(interface[section] for section in sections), id=release)
        for release, interface in _OFFERED.items()
        if interface.keys() >= set(sections)
    ]


def entries(section):
    """Test parameters: each name in this section of each release, and what it stood for."""
    return [
        pytest.param(name, old, id=f"{release}-{name}")
        for release, interface in _OFFERED.items()
        for name, old in interface.get(section, {}).items()
    ]


def written(pattern):
    """Test parameters: each file of each release that has such a name."""
    return [
        pytest.param(path, id=f"{release.name}-{path.name}")
        for release in RELEASES
        for path in sorted(release.glob(pattern))
    ]


def signature(function):
    """[name, kind, default] of each parameter; the default is None if there is none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def fields(dtype):
    return [[name, dtype[name].base.str, list(dtype[name].shape)] for name in dtype.names]


def python_api():
    """Dtypes, signatures and properties, by dotted name."""
    api = {}
    for name in ffd_ros.__all__:
        value = getattr(ffd_ros, name)
        if isinstance(value, np.dtype):
            api[name] = {"fields": fields(value)}
        elif inspect.isclass(value) and issubclass(value, Exception):
            api[name] = {"bases": [base.__name__ for base in value.__mro__]}
        else:
            api[name] = {"signature": signature(value)}
            api |= _members(name, value) if inspect.isclass(value) else {}
    return api


def _members(name, owner):
    stored = {f.name for f in dataclasses.fields(owner)} if dataclasses.is_dataclass(owner) else ()
    return {
        f"{name}.{key}": {"signature": signature(member)} if callable(member) else {}
        for key, member in inspect.getmembers(owner)
        if not key.startswith("_") and key not in stored
    }


def flags():
    """For each subcommand, each flag's or positional argument's default, count and choices."""
    (commands,) = build_parser()._subparsers._group_actions
    return {
        command: {
            flag: {"default": a.default, "nargs": a.nargs, "choices": list(a.choices or ())}
            for a in parser._actions
            for flag in a.option_strings or [a.dest]
        }
        for command, parser in commands.choices.items()
    }


def assert_still_callable(old, new):
    """Every call that the old signature took means the same to the new one."""
    required = {name for name, _, default in old if default is None}  # which may gain a default
    new = [[name, kind, None if name in required else default] for name, kind, default in new]
    old = list(map(list, old))
    by_position = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(by_position)] == by_position
    assert all(parameter in new for parameter in old)
    added = [parameter for parameter in new if parameter not in old]
    assert all(default is not None or kind.startswith("VAR") for _, kind, default in added)
