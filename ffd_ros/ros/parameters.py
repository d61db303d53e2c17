"""Settings as ROS parameters."""

from __future__ import annotations

import array
import dataclasses
import difflib
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from ffd_ros.settings import Settings, Spec

S = TypeVar("S", bound=Settings)


class ParameterValues:
    """The value of every parameter at one moment."""

    def __init__(self, groups: Mapping[type[Settings], Settings]) -> None:
        self._groups = groups

    def __getitem__(self, group: type[S]) -> S:
        settings = self._groups[group]
        assert isinstance(settings, group)
        return settings


class Parameters:
    """Declares groups of settings on a node, and refuses bad values with the reason.

    The callback only validates. Values are read back from the node, so a set that anything else
    refuses changes nothing either, and Humble's lack of post-set callbacks does not matter.
    """

    def __init__(
        self,
        node: Node,
        *groups: type[Settings],
        checks: Mapping[str, Callable[[Any], object]] | None = None,
    ) -> None:
        """`checks` are further tests of single values, which raise ValueError."""
        self._node = node
        self._groups = groups
        self._checks = checks or {}
        self._joint_checks: list[Callable[[ParameterValues], object]] = []
        self._specs = {name: spec for group in groups for name, spec in group.specs().items()}
        for name, spec in self._specs.items():
            try:
                value = node.declare_parameter(name, spec.default, _descriptor(spec)).value
            except ParameterException:
                raise ValueError(f"{name} must be {spec.constraint}") from None
            self._checked(name, value)
        self._warn_of_misspellings()
        self._seen: list[Parameter] = []
        self.current()
        node.add_on_set_parameters_callback(self._validate)

    def check_together(self, check: Callable[[ParameterValues], object]) -> None:
        """Add a test of all values, which raises ValueError. The present ones must pass it too."""
        check(self.current())
        self._joint_checks.append(check)

    def current(self) -> ParameterValues:
        """The values in force. Call it from the executor's thread, where no set is half done."""
        parameters = [self._node.get_parameter(name) for name in self._specs]
        if not self._seen or not all(map(operator.is_, parameters, self._seen)):
            self._snapshot = self._build(parameters)
            self._seen = parameters
        return self._snapshot

    def _build(self, parameters: list[Parameter]) -> ParameterValues:
        values = {p.name: _coerced(self._specs[p.name], p.value) for p in parameters}
        return ParameterValues(
            {
                group: group(**{f.name: values[f.name] for f in dataclasses.fields(group)})
                for group in self._groups
            }
        )

    def _checked(self, name: str, value: Any) -> None:
        value = self._specs[name].check(name, _coerced(self._specs[name], value))
        if name in self._checks:
            self._checks[name](value)

    def _validate(self, changes: list[Parameter]) -> SetParametersResult:
        ours = [change for change in changes if change.name in self._specs]
        try:
            for change in ours:
                self._checked(change.name, change.value)
            values = self._build([*map(self._node.get_parameter, self._specs), *ours])
            for check in self._joint_checks:
                check(values)
        except ValueError as error:
            for change in ours:  # rclpy has already written the refused type into the descriptor
                kept = self._node.get_parameter(change.name).type_
                self._node.describe_parameter(change.name).type = kept.value
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _warn_of_misspellings(self) -> None:
        # Only near misses: a file keyed /** rightly holds other nodes' parameters too.
        for name in getattr(self._node, "_parameter_overrides", {}).keys() - self._specs.keys():
            if close := difflib.get_close_matches(name.lower(), self._specs, 1, 0.8):
                self._node.get_logger().warning(f"no parameter {name}; did you mean {close[0]}?")


def _coerced(spec: Spec, value: Any) -> Any:
    """`-p source:=0` arrives as an integer, and `-p initial_pose:=[1.0,2.0,0.0]` as an array."""
    if isinstance(spec.default, str) and type(value) is int:
        return str(value)
    if spec.holds_numbers and isinstance(value, list | array.array):
        return " ".join(map(str, value))
    return value


def _descriptor(spec: Spec) -> ParameterDescriptor:
    # Dynamic typing lets `1` set a double; `Spec.check` then does all the checking.
    descriptor = ParameterDescriptor(
        description=spec.description,
        additional_constraints=spec.constraint,
        read_only=spec.read_only,
        dynamic_typing=True,
    )
    if spec.limits and isinstance(spec.default, float):
        low, high = map(float, spec.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif spec.limits:
        first, last = map(int, spec.limits)
        descriptor.integer_range = [IntegerRange(from_value=first, to_value=last, step=1)]
    return descriptor
