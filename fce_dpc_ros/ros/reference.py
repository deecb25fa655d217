"""Reads reference messages into the loop's schedule."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import AbsentError, DataError, FieldError
from ..motion.path import Trajectory
from ..motion.reference import Schedule
from ..settings.parameters import Settings
from .messages import TRAJECTORY, Reader, checked_paths, message_class
from .trajectory_bytes import FIELDS, Points, decode, points_of

_DERIVATIVES = FIELDS[:3]


class Reference(Schedule):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.output_wrap)
        self.kind = message_class(settings.reference_type)
        self._reader: Reader | None = None
        self.is_trajectory = self.kind.__name__ == TRAJECTORY
        self.allows_partial = False  # A trajectory may then leave joints out, and they stay put.
        self._refuses_efforts = settings.streams_plans
        if self.is_trajectory:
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
        """A trajectory may come as its bytes."""
        if self._reader:
            return self._reader.read_rows(message)
        points = decode(message) if isinstance(message, bytes) else points_of(message)
        names, counts = points.names, points.counts[:, : len(_DERIVATIVES)]
        if len(set(names)) < len(names):
            raise DataError(f"its joint_names repeat a joint: {', '.join(names)}")
        for number, k in np.argwhere((counts != 0) & (counts != len(names)))[: bool(names)]:
            count, field = counts[number, k], _DERIVATIVES[k]
            raise DataError(f"point {number} has {count} {field} for {len(names)} joints")
        if self._refuses_efforts and np.nan_to_num(points.fields["effort"]).any():
            raise DataError(
                "it has efforts, which timed plans do not pass on; leave them out, or send it to "
                "the trajectory controller itself"
            )
        parts = np.full((len(_DERIVATIVES), len(points.times), len(self._paths)), np.nan)
        absent = tuple(
            k for k in range(len(self._paths)) if len(counts) and self._fill(parts, k, points)
        )
        if len(absent) == len(self._paths):
            raise DataError(f"it moves none of the joints {', '.join(self.joints)}")
        if len(counts) and names and not self._named:
            # Nothing else names the joints, so the first trajectory's order stands from now on.
            self._paths = checked_paths(self._point, _positions(names[: len(self._paths)]))
            self._named = True
        positions, velocities, accelerations = parts
        return Trajectory(points.stamp, points.times, positions, velocities, accelerations, absent)

    def _fill(self, parts: Array, channel: int, points: Points) -> bool:
        """With the path's own values and their derivatives. Returns whether its joint is absent."""
        path, names = self._paths[channel], points.names
        field, key = path.parts[0]
        if isinstance(key, str) and key not in names:
            if not self.allows_partial:
                raise AbsentError(f"'{path.text}': there is no '{key}' among {names}")
            parts[0, :, channel] = 0.0
            return True
        index = names.index(key) if isinstance(key, str) else key
        if index is None or points.counts[:, FIELDS.index(field)].min() <= index:
            raise DataError(f"'{path.text}': a point has no such value")
        chain = _DERIVATIVES[_DERIVATIVES.index(field) :] if field in _DERIVATIVES else (field,)
        for order, name in enumerate(chain):
            if index < points.fields[name].shape[1]:
                parts[order, :, channel] = points.fields[name][:, index]
        return False


def _positions(joints: Any) -> list[str]:
    return [f"positions[{joint if isinstance(joint, int) else repr(joint)}]" for joint in joints]


def measured_joints(settings: Settings) -> list[str]:
    return list(settings.joints)
