"""The latest reference, as a preview from the present sample onwards."""

from typing import Any

import numpy as np

from ..core.arx import Array
from ..core.errors import DataError, FieldError
from ..core.field_path import seconds
from ..core.parameters import MAX_MAGNITUDE, Settings
from .messages import TRAJECTORY, Reader, checked_paths, message_class


class Reference:
    """A set-point, a preview that moves on one row a sample, or a timed trajectory.

    A message that cannot be used leaves the last good one in force, and sets `problem`.
    """

    def __init__(self, settings: Settings) -> None:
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
        self.problem = ""
        self.valid_until: float | None = None  # when it was received, or when its trajectory ends
        self._rows: Array | None = None
        self._times: Array | None = None
        self._used = False

    def receive(self, message: Any, now: float, output: Array | None) -> None:
        """`output` is where a trajectory sets out from when there is no reference yet."""
        rows: Array | None
        try:
            if self._reader:
                times, rows = None, self._reader.read_rows(message)
            else:
                times, rows = self._trajectory(message, now, output)
            if rows is not None and not (abs(rows) < MAX_MAGNITUDE).all():
                raise DataError("it holds a value that is not finite")
        except (DataError, FieldError) as error:
            self.problem = f"ignoring a reference: {error}"
            return
        self._times, self._rows, self._used, self.problem = times, rows, False, ""
        self.valid_until = now if times is None else max(now, times[-1])

    def preview(self, now: float, period: float, skipped: int, length: int) -> Array | None:
        """Call once per sample."""
        if self._rows is None:
            return None
        if self._times is not None:
            return self._at(now + period * np.arange(length))
        if self._used:
            self._rows = self._rows[min(1 + skipped, len(self._rows) - 1) :]
        self._used = True
        return self._rows[:length]

    def stop(self, then: float, now: float) -> None:
        """Time has stepped back from `then`: stay at the value that was reached."""
        self._rows, self._times = self._present(then), None
        if self.valid_until is not None:
            self.valid_until = now

    def _at(self, times: Array) -> Array:
        assert self._times is not None and self._rows is not None
        return np.column_stack([np.interp(times, self._times, column) for column in self._rows.T])

    def _present(self, now: float) -> Array | None:
        if self._times is not None:
            return self._at(np.array([now]))
        return None if self._rows is None else self._rows[:1]

    def _trajectory(
        self, message: Any, now: float, output: Array | None
    ) -> tuple[Array | None, Array | None]:
        present = self._present(now)
        if not message.points:  # the usual way to cancel a trajectory
            return None, present
        start = seconds(message.header.stamp) or now
        times = start + np.array([seconds(point.time_from_start) for point in message.points])
        if (np.diff(times) <= 0).any():
            raise DataError("its time_from_start does not increase")
        names = message.joint_names
        rows = np.array([[p.read(point, names) for p in self._paths] for point in message.points])
        origin = output if present is None else present
        if origin is None or times[0] <= now:
            return times, rows
        departure = min(max(start, now), times[0] - 1e-6)
        return np.append(departure, times), np.vstack([origin, rows])
