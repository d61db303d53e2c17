"""Settings as command-line flags."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

from ffd_ros.settings import Settings


def add_flags(parser: argparse.ArgumentParser, title: str, defaults: Settings) -> None:
    """A flag for each setting: --tau-lc, or --tau_lc as the ROS parameter is spelt."""
    group = parser.add_argument_group(title)
    for name, spec in defaults.specs().items():
        flags = dict.fromkeys((f"--{name.replace('_', '-')}", f"--{name}"))
        default = getattr(defaults, name)
        if isinstance(default, bool):
            action = argparse.BooleanOptionalAction if default else "store_true"
            group.add_argument(*flags, action=action, default=default, help=spec.description)
        else:
            explanation = f"{spec.description} ({spec.constraint}; default {default})"
            group.add_argument(
                *flags, type=type(default), default=default, metavar="X", help=explanation
            )


def read_flags(arguments: argparse.Namespace, group: type[Settings]) -> dict[str, Any]:
    """The checked values of a group's flags, as keyword arguments."""
    return dataclasses.asdict(group(**{name: getattr(arguments, name) for name in group.specs()}))
