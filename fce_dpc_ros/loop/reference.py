"""The latest reference, as a preview from the present sample onwards."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.angles import unwrapped
from ..settings.parameters import MAX_MAGNITUDE, Numbers
from .curve import Curve


class Trajectory(NamedTuple):
    """No points means "stop where you are"."""

    start: float  # 0 is now
    times: Array  # from the start
    positions: Array
    velocities: Array | None = None  # NaN for a point that has none
    accelerations: Array | None = None


class Schedule:
    """A set-point, a preview that moves on one row a sample, or a timed trajectory.

    A reference that cannot be used leaves the last good one in force, and sets `problem`.
    """

    def __init__(self, wrap: Numbers = ()) -> None:
        self._wrap = wrap
        self.problem = ""
        self.valid_until: float | None = None  # when it was received, or when its trajectory ends
        self._rows: Array | None = None
        self._curve: Curve | None = None
        self._used = False
        self.revision = 0  # counts the references that have been in force

    def accept(self, reference: Array | Trajectory, now: float, output: Array | None) -> None:
        """`output` is where a trajectory sets out from when there is no reference yet."""
        if problem := problem_with(reference, now):
            return self.refuse(problem)
        if not isinstance(reference, Trajectory):
            self._curve, self._rows = None, reference
        elif not len(reference.times):
            self._curve, self._rows = None, self.present(now)
        else:
            self._curve, self._rows = self._from_here(reference, now, output), None
        self._used, self.problem, self.revision = False, "", self.revision + 1
        self.valid_until = max(now, self._curve.times[-1]) if self._curve else now

    def clear(self) -> None:
        self._rows = self._curve = self.valid_until = None
        self.revision += 1

    def starts_in(self, now: float) -> float:
        """How long a trajectory has yet to wait for its stamp."""
        return max(self._curve.times[0] - now, 0.0) if self._curve else 0.0

    def refuse(self, cause: str) -> None:
        self.problem = f"ignoring a reference: {cause}"

    def preview(self, now: float, period: float, skipped: int, length: int) -> Array | None:
        """Call once per sample."""
        if self._curve and now < self._curve.times[-1] + period:
            return self._curve.at(now + period * np.arange(length))
        if self._curve:
            self._curve, self._rows = None, self.present(now)
        if self._rows is None:
            return None
        if self._used:
            self._rows = self._rows[min(1 + skipped, len(self._rows) - 1) :]
        self._used = True
        return self._rows[:length]

    def stop(self, then: float, now: float) -> None:
        """Time has stepped back from `then`: stay at the value that was reached."""
        self._rows, self._curve = self.present(then), None
        self.revision += 1
        if self.valid_until is not None:
            self.valid_until = now

    def present(self, now: float) -> Array | None:
        if self._curve:
            return self._curve.at(np.array([now]))
        return None if self._rows is None else self._rows[:1]

    def _from_here(self, trajectory: Trajectory, now: float, output: Array | None) -> Curve:
        """The reference in force runs on until the trajectory starts."""
        start, absent = trajectory.start or now, np.full(trajectory.positions.shape, np.nan)
        times = start + trajectory.times
        knots = np.array([absent if part is None else part for part in trajectory[2:]])
        departure = np.array([min(max(start, now), times[0] - 1e-6)])
        before = self._curve
        if before:
            origin = np.array([before.at(departure, derivative) for derivative in range(3)])
            before.before = before.before if now < before.times[0] else None
        else:
            present = output if self._rows is None else self._rows[0]
            origin = np.zeros_like(knots[:, :1])
            origin[0] = knots[0, 0] if present is None else present
        if times[0] > now:
            times, knots = np.append(departure, times), np.hstack([origin, knots])
        knots[0] = unwrapped(knots[0], origin[0, 0], self._wrap)
        return Curve(times, knots, before if times[0] > now else None)


def problem_with(reference: Array | Trajectory, now: float) -> str:
    rows = reference.positions if isinstance(reference, Trajectory) else reference
    if not (abs(rows) < MAX_MAGNITUDE).all():
        return "it holds a value that is not finite"
    if not isinstance(reference, Trajectory) or not len(reference.times):
        return ""
    if any(part is not None and (abs(part) >= MAX_MAGNITUDE).any() for part in reference[3:]):
        return "it holds a velocity or acceleration that is not finite"
    if (np.diff(reference.times) <= 0).any():
        return "its time_from_start does not increase"
    if reference.start and (late := now - reference.start - reference.times[-1]) > 0:
        return f"it ended {late:.3g} s ago; stamp it with zero to start now, or check the clocks"
    return ""
