"""Reads reference messages into the loop's schedule."""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError, FieldError
from ..loop.reference import Schedule, Trajectory
from ..settings.field_path import FieldPath, seconds
from ..settings.parameters import Settings
from .messages import TRAJECTORY, Reader, checked_paths, message_class

_DERIVATIVES = ("positions", "velocities", "accelerations")


class Reference(Schedule):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.output_wrap)
        self.kind = message_class(settings.reference_type)
        self._reader: Reader | None = None
        if self.kind.__name__ == TRAJECTORY:
            self._point = message_class("trajectory_msgs/msg/JointTrajectoryPoint")
            joints = measured_joints(settings)
            self._named = bool(settings.reference_fields or joints)
            fields = _positions(joints or range(settings.n_outputs))
            self._paths = checked_paths(self._point, settings.reference_fields or fields)
        else:
            self._reader = Reader(
                settings.reference_type, settings.reference_fields, settings.n_outputs
            )

    @property
    def joints(self) -> list[str]:
        """Those that a trajectory's positions are taken from, as far as they have names."""
        keys = () if self._reader else (path.parts[0][1] for path in self._paths)
        return [key for key in keys if isinstance(key, str)]

    def receive(self, message: Any, now: float, output: Array | None) -> None:
        try:
            self.accept(self.read(message), now, output)
        except (DataError, FieldError) as error:
            self.refuse(str(error))

    def read(self, message: Any) -> Array | Trajectory:
        if self._reader:
            return self._reader.read_rows(message)
        names, points = list(message.joint_names), message.points
        if len(set(names)) < len(names):
            raise DataError(f"its joint_names repeat a joint: {', '.join(names)}")
        for number, point in enumerate(points):
            for field in _DERIVATIVES:
                if names and (count := len(getattr(point, field))) not in (0, len(names)):
                    raise DataError(f"point {number} has {count} {field} for {len(names)} joints")
        parts = [
            np.array(
                [[_value(path, point, names, order) for path in self._paths] for point in points]
            )
            for order in range(len(_DERIVATIVES))
        ]
        if points and names and not self._named:
            # Nothing else names the joints, so the first trajectory's order stands from now on.
            self._paths = checked_paths(self._point, _positions(names[: len(self._paths)]))
            self._named = True
        times = np.array([seconds(point.time_from_start) for point in points])
        return Trajectory(seconds(message.header.stamp), times, *parts)


def _positions(joints: Any) -> list[str]:
    return [f"positions[{joint if isinstance(joint, int) else repr(joint)}]" for joint in joints]


def measured_joints(settings: Settings) -> list[str]:
    """The joints' names, if every output is selected by one."""
    paths = [FieldPath(text) for text in settings.output_fields or ()]
    names = [next((key for _, key in path.parts if isinstance(key, str)), "") for path in paths]
    return names if all(names) else []


def _value(path: FieldPath, point: Any, names: list[str], order: int) -> float:
    """The path's own value, or a derivative of it; NaN if the point has none."""
    if not order:
        return path.read(point, names)
    field, key = path.parts[0]
    fields = _DERIVATIVES[_DERIVATIVES.index(field) + order :] if field in _DERIVATIVES else ()
    values = getattr(point, fields[0]) if fields else ()
    index = names.index(key) if isinstance(key, str) else key
    return float(values[index]) if index is not None and index < len(values) else math.nan
