"""Handing a launch file's arguments and nodes to `launch` and `launch_ros`.

All decisions are made in the other modules, where they can be tested without those two.
"""

from __future__ import annotations

from functools import partial

from launch.action import Action
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit, OnProcessIO
from launch.events import Shutdown
from launch.events.process import ProcessExited, ProcessIO
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ffd_ros.ros.launching.arguments import declared
from ffd_ros.ros.launching.starting import StartWatch, node_options, prepare


def description(file: str) -> LaunchDescription:
    """The launch file "detector", "tracker", "camera" or "demo"."""
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, default, meaning in declared(file)
    ]
    # Outside a group, our defaults would replace those of every launch file included after ours.
    return LaunchDescription(
        [GroupAction([*arguments, OpaqueFunction(function=_start, args=[file])])]
    )


def _start(context: LaunchContext, file: str) -> list[Action]:
    processes = prepare(file, context.launch_configurations, context.argv, get_logger("ffd_ros"))
    watch = StartWatch(processes)

    def on_text(index: int, event: ProcessIO) -> None:
        watch.heard(index, event.text)

    def on_exit(index: int, event: ProcessExited, context: LaunchContext) -> list[Action]:
        reasons = watch.ended(index, event.returncode, context.is_shutdown)
        return [EmitEvent(event=Shutdown(reason=reason)) for reason in reasons]

    actions: list[Action] = []
    for index, process in enumerate(processes):
        node = Node(**node_options(process, ParameterValue))
        text = OnProcessIO(target_action=node, on_stderr=partial(on_text, index))
        end = OnProcessExit(target_action=node, on_exit=partial(on_exit, index))
        actions += [RegisterEventHandler(text), RegisterEventHandler(end), node]
    return actions
