"""An arm's `joint_states` and its controller's `controller_state`, straight from their bytes."""

import struct
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from ..arrays import Array, Indices
from ..loop.driver import Report
from ..settings.field_path import seconds
from .cdr import Cursor


class _Joints:
    """Finds our joints among the `names` with which both messages start, after their header."""

    def __init__(self, joints: list[str]) -> None:
        self._joints = joints
        self._known = b""  # the frame and the names of the latest message, which seldom change
        self._order: Indices | None = None  # None if one of ours is missing
        self._count = 0

    def read(self, cursor: Cursor, data: bytes) -> None:
        start = cursor.at
        if self._known and data.startswith(self._known, start):
            cursor.at += len(self._known)
            return
        cursor.text()
        self.use(cursor.texts())
        self._known = data[start : cursor.at]

    def use(self, names: list[str]) -> None:
        self._known = b""
        self._count = len(names)
        self._order = None
        if self._joints and all(names.count(joint) == 1 for joint in self._joints):
            self._order = np.array([names.index(joint) for joint in self._joints])

    def pick(self, values: Array) -> Array | None:
        if self._order is None or len(values) != self._count:
            return None
        return values[self._order]


class PositionReader:
    """For a `sensor_msgs/JointState`."""

    def __init__(self, joints: list[str]) -> None:
        self._joints = _Joints(joints)

    def read(self, data: bytes) -> tuple[Array, float | None] | None:
        """The positions and the stamp, or None for a message that needs a closer look."""
        try:
            cursor = Cursor(data)
            stamp = cursor.seconds()
            self._joints.read(cursor, data)
            positions = self._joints.pick(cursor.doubles())
        except (ValueError, struct.error):
            return None
        return None if positions is None else (positions, stamp or None)


class StateReader:
    """For a `control_msgs/JointTrajectoryControllerState`, whose fields depend on its version."""

    def __init__(self, kind: Any, joints: list[str]) -> None:
        self._kind = kind
        self._joints = _Joints(joints)
        fields = list(kind.get_fields_and_field_types())
        self._is_usual = fields[:4] == ["header", "joint_names", "reference", "feedback"]
        self._has_scaling = "speed_scaling_factor" in fields
        self._is_usual &= not self._has_scaling or fields[-1] == "speed_scaling_factor"

    def read(self, data: bytes) -> Report | None:
        """None if it lacks a finite reference for one of our joints."""
        try:
            report = self._from_bytes(data) if self._is_usual else self._from_message(data)
        except (ValueError, struct.error):
            report = self._from_message(data)
        reference = self._finite(report.reference)
        if reference is None:
            return None
        return report._replace(
            reference=reference,
            feedback=self._finite(report.feedback),
            velocity=self._finite(report.velocity),
        )

    def _finite(self, values: Array | None) -> Array | None:
        ours = None if values is None else self._joints.pick(values)
        return ours if ours is not None and np.isfinite(ours).all() else None

    def _from_bytes(self, data: bytes) -> Report:
        cursor = Cursor(data)
        stamp = cursor.seconds()
        self._joints.read(cursor, data)
        reference, velocity, own_time = _point(cursor)
        feedback, _, real_time = _point(cursor)
        scaling = None
        if self._has_scaling:  # It is the last double, which padding may follow.
            last = len(data) - 8 - (len(data) - 4) % 8
            scaling = struct.unpack_from("<d", data, last)[0]
        return Report(stamp, reference, feedback, scaling, own_time, real_time, velocity)

    def _from_message(self, data: bytes) -> Report:
        state = deserialize_message(data, self._kind)
        self._joints.use(list(state.joint_names))
        return Report(
            seconds(state.header.stamp),
            np.array(state.reference.positions),
            np.array(state.feedback.positions),
            getattr(state, "speed_scaling_factor", None),
            seconds(state.reference.time_from_start),
            seconds(state.feedback.time_from_start),
            np.array(state.reference.velocities),
        )


def _point(cursor: Cursor) -> tuple[Array, Array, float]:
    """The positions, the velocities and the time of a `JointTrajectoryPoint`."""
    positions = cursor.doubles()
    velocities = cursor.doubles()
    for _ in ("accelerations", "effort"):
        cursor.skip_doubles()
    return positions, velocities, cursor.seconds()
