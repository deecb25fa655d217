"""Reads the `controller_state` of a `joint_trajectory_controller`."""

from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from ..arrays import Array
from ..loop.driver import Report
from ..settings.field_path import seconds


class StateReader:
    def __init__(self, kind: Any, joints: list[str]) -> None:
        self._kind = kind
        self._joints = joints

    def read(self, data: bytes) -> Report | None:
        """None if it lacks the reference of one of our joints."""
        state = deserialize_message(data, self._kind)
        names = state.joint_names
        if not set(self._joints) <= set(names):
            return None
        order = [names.index(joint) for joint in self._joints]

        def positions(point: Any) -> Array | None:
            if len(point.positions) != len(names):
                return None
            values = np.frombuffer(point.positions)[order]
            return values if np.isfinite(values).all() else None

        reference = positions(state.reference)
        if reference is None:
            return None
        return Report(
            seconds(state.header.stamp),
            reference,
            positions(state.feedback),
            getattr(state, "speed_scaling_factor", None),
            seconds(state.reference.time_from_start),
            seconds(state.feedback.time_from_start),
        )
