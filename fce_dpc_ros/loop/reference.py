"""The latest reference, as a preview from the present sample onwards."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.angles import unwrapped
from ..settings.parameters import MAX_MAGNITUDE, Numbers
from .clock import STOPPING_S, ScaledClock, slowing
from .curve import Curve

STOP_KNOTS = 11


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
    A trajectory runs on `clock`. Nothing changes it sooner than `lead` from now.
    """

    def __init__(self, wrap: Numbers = ()) -> None:
        self._wrap = wrap
        self.clock, self.lead = ScaledClock(), 0.0
        self.problem = self.withdrawn = ""  # the latter says why there is none
        self.valid_until: float | None = None  # when it was received, or when its trajectory ends
        self._rows: Array | None = None
        self._curve: Curve | None = None
        self._used, self._end = False, 0.0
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
        self._end = self._curve.times[-1] if self._curve else self.clock.time(now)
        self.valid_until, self.withdrawn = now + max(self.time_left(now), 0.0), ""

    def clear(self, why: str = "") -> None:
        self._rows = self._curve = self.valid_until = None
        self.revision, self.withdrawn = self.revision + 1, why

    def time_left(self, now: float) -> float:
        """To the trajectory's end, in its own time. It is negative from then on."""
        return float(self._end - self.clock.time(now))

    def slow_to_stop(self, now: float) -> None:
        """Stay on the trajectory's path, but come to rest."""
        if self._curve:
            start, elapsed = self.clock.time(now), np.linspace(0, STOPPING_S, STOP_KNOTS)
            own, pace = start + slowing(elapsed), 1 - elapsed[:, None] / STOPPING_S
            positions, velocities = self._curve.at(own), pace * self._curve.at(own, 1)
            self._curve = Curve(
                start + elapsed, np.array([positions, velocities, np.nan * positions])
            )
            self._end, self.valid_until = start + STOPPING_S, now + STOPPING_S
        self.revision += 1

    def starts_in(self, now: float) -> float:
        """How long a trajectory has yet to wait for its stamp."""
        return max(self._curve.times[0] - self.clock.time(now), 0.0) if self._curve else 0.0

    def refuse(self, cause: str) -> None:
        self.problem = f"ignoring a reference: {cause}"

    def preview(self, now: float, period: float, skipped: int, length: int) -> Array | None:
        """Call once per sample."""
        if self._curve and self.time_left(now) > -period:
            self.valid_until = now + self.time_left(now)  # It may be running slowly.
            # One that is at its last point says nothing of the future, as in a stream of points.
            count = length if self.time_left(now) > 0 else 1
            return self._curve.at(self.clock.at(now + period * np.arange(count)))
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
        pace, self.clock = self.clock.pace, ScaledClock()
        self.clock.set_pace(pace, now, at_once=True)
        self.revision += 1
        if self.valid_until is not None:
            self.valid_until = now

    def present(self, now: float) -> Array | None:
        if self._curve:
            return self._curve.at(self.clock.at(np.array([now])))
        return None if self._rows is None else self._rows[:1]

    def _from_here(self, trajectory: Trajectory, now: float, output: Array | None) -> Curve:
        """The reference in force runs on until the trajectory starts."""
        earliest, absent = now + self.lead, np.full(trajectory.positions.shape, np.nan)
        start, earliest, now = map(self.clock.time, (trajectory.start or earliest, earliest, now))
        if self.lead and start + trajectory.times[0] < earliest:
            start = earliest  # What is already committed cannot change, so it runs late.
        times = start + trajectory.times
        knots = np.array([absent if part is None else part for part in trajectory[2:]])
        departure = np.array([min(max(start, earliest), times[0] - 1e-6)])
        before = self._curve
        if before:
            origin = np.array([before.at(departure, derivative) for derivative in range(3)])
            before.before = before.before if now - self.lead < before.times[0] else None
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
