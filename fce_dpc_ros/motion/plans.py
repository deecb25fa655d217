"""Timed plans for a `joint_trajectory_controller`. Each ends in a stop along its own course."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .clock import Clock
from .curve import Curve

STOP_POINTS = 6
PAST_POINTS = 2


class TimedPlan(NamedTuple):
    """Its first point is in the past. That controller would otherwise set out from the measured
    state, which undoes the correction.

    Its `stamp` is the time of its next point. Newer versions take a past stamp for now, and put
    the old plan's points from before a future one ahead of the new plan's. This way there are none.
    """

    times: Array
    positions: Array
    velocities: Array
    stamp: float
    stops_from: float

    def curve(self) -> Curve:
        return Curve.through(self.times, self.positions, self.velocities)

    def shifted(self, seconds: float) -> "TimedPlan":
        return TimedPlan(
            self.times + seconds, *self[1:3], self.stamp + seconds, self.stops_from + seconds
        )

    def extended(self, kept: slice, *points: Array) -> "TimedPlan":
        """These of its points, and then the times, positions and velocities of others."""
        times, positions, velocities = (
            np.concatenate([old[kept], new]) for old, new in zip(self[:3], points, strict=True)
        )
        return TimedPlan(times, positions, velocities, *self[3:])

    def ending_at(self, pose: Array, seconds: float) -> "TimedPlan":
        return self.extended(slice(None), self.times[-1:] + seconds, pose[None], 0 * pose[None])


class Course:
    """Commands at every period from `start` on. After the last they hold."""

    def __init__(self, start: float, period: float, rows: Array) -> None:
        self._start, self._period, self._rows = start, period, rows

    def rows(self, time: float, count: int) -> Array:
        """From the one that is nearest to `time`."""
        first = round((time - self._start) / self._period)
        return self._rows.take(first + np.arange(count), axis=0, mode="clip")

    def plus(self, offset: Array | Curve) -> "Course":
        if isinstance(offset, Curve):
            offset = offset.at(self._start + self._period * np.arange(len(self._rows)))
        return Course(self._start, self._period, self._rows + offset)

    def plan(self, time: float, spacing: int, earlier: int) -> TimedPlan:
        """With points `spacing` samples apart: one near `time`, and so many `earlier` ones.

        Each lies half-way between two samples, so that none is due in the cycle that a plan comes.
        """
        first = round((time - self._start) / self._period - 0.5) - earlier * spacing
        places = np.arange(first, max(len(self._rows), first + 1) + spacing, spacing)
        before, behind = (self._rows.take(places + k, axis=0, mode="clip") for k in (0, 1))
        times = self._start + (places + 0.5) * self._period
        stamp = float(times[min(earlier + 1, len(times) - 1)])
        return TimedPlan(
            times, (before + behind) / 2, (behind - before) / self._period, stamp, np.inf
        )


def continued(
    plan: TimedPlan, now: float, kept_until: float, rest: TimedPlan | None = None
) -> TimedPlan:
    """The plan from just before now until `kept_until`, and then the `rest`."""
    following, last = np.searchsorted(plan.times, [now, kept_until], side="right")
    plan = plan._replace(stamp=float(plan.times[min(following, len(plan.times) - 1)]))
    points = rest[:3] if rest else [each[:0] for each in plan[:3]]
    return plan.extended(slice(max(following - PAST_POINTS, 0), last), *points)


def stopping(plan: TimedPlan, time: float, limit: Array) -> TimedPlan:
    """The plan up to its first point from `time` on, and then a stop along the rest of it."""
    last = min(int(np.searchsorted(plan.times, time - 1e-4)), len(plan.times) - 1)
    start, curve, clock = float(plan.times[last]), plan.curve(), Clock()
    end = clock.ramp(0.0, start, curve, limit)
    shares = np.arange(1, STOP_POINTS + 1) / STOP_POINTS
    times = start + (end - start) * shares
    own = clock.at(times)
    tail = times, curve.at(own), curve.at(own, 1) * (1 - shares[:, None]) + 0.0
    return plan.extended(slice(last + 1), *tail)._replace(stops_from=start)
