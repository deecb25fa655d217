"""The latest reference, as a preview from the present sample onwards."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..settings.parameters import MAX_MAGNITUDE


class Trajectory(NamedTuple):
    """No points means "stop where you are"."""

    start: float  # 0 is now
    times: Array  # from the start
    positions: Array


class Schedule:
    """A set-point, a preview that moves on one row a sample, or a timed trajectory.

    A reference that cannot be used leaves the last good one in force, and sets `problem`.
    """

    def __init__(self) -> None:
        self.problem = ""
        self.valid_until: float | None = None  # when it was received, or when its trajectory ends
        self._rows: Array | None = None
        self._times: Array | None = None
        self._used = False

    def accept(self, reference: Array | Trajectory, now: float, output: Array | None) -> None:
        """`output` is where a trajectory sets out from when there is no reference yet."""
        rows = reference.positions if isinstance(reference, Trajectory) else reference
        if not (abs(rows) < MAX_MAGNITUDE).all():
            return self.refuse("it holds a value that is not finite")
        if not isinstance(reference, Trajectory):
            self._times, self._rows = None, reference
        elif (np.diff(reference.times) <= 0).any():
            return self.refuse("its time_from_start does not increase")
        else:
            self._times, self._rows = self._from_here(reference, now, output)
        self._used, self.problem = False, ""
        self.valid_until = now if self._times is None else max(now, self._times[-1])

    def refuse(self, cause: str) -> None:
        self.problem = f"ignoring a reference: {cause}"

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

    def _from_here(
        self, trajectory: Trajectory, now: float, output: Array | None
    ) -> tuple[Array | None, Array | None]:
        present = self._present(now)
        if not len(trajectory.times):
            return None, present
        start = trajectory.start or now
        times, rows = start + trajectory.times, trajectory.positions
        origin = output if present is None else present
        if origin is None or times[0] <= now:
            return times, rows
        departure = min(max(start, now), times[0] - 1e-6)
        return np.append(departure, times), np.vstack([origin, rows])
