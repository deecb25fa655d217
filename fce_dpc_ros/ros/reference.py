"""Reads reference messages into the loop's schedule."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError, FieldError
from ..loop.reference import Schedule, Trajectory
from ..settings.field_path import seconds
from ..settings.parameters import Settings
from .messages import TRAJECTORY, Reader, checked_paths, message_class


class Reference(Schedule):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.kind = message_class(settings.reference_type)
        self._reader: Reader | None = None
        if self.kind.__name__ == TRAJECTORY:
            by_position = [f"positions[{index}]" for index in range(settings.n_outputs)]
            point = message_class("trajectory_msgs/msg/JointTrajectoryPoint")
            self._paths = checked_paths(point, settings.reference_fields or by_position)
        else:
            self._reader = Reader(
                settings.reference_type, settings.reference_fields, settings.n_outputs
            )

    def receive(self, message: Any, now: float, output: Array | None) -> None:
        try:
            self.accept(self.read(message), now, output)
        except (DataError, FieldError) as error:
            self.refuse(str(error))

    def read(self, message: Any) -> Array | Trajectory:
        if self._reader:
            return self._reader.read_rows(message)
        names, points = message.joint_names, message.points
        return Trajectory(
            seconds(message.header.stamp),
            np.array([seconds(point.time_from_start) for point in points]),
            np.array([[path.read(point, names) for path in self._paths] for point in points]),
        )
