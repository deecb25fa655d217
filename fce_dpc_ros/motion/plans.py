"""Timed plans for a `joint_trajectory_controller`, and the course of commands behind them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.limits import Envelope
from .clock import gone, quickest_ramp
from .curve import POSITION, VELOCITY, Curve, fading
from .shaping import Shaped, Shaper
from .timeline import Timeline

HISTORY_S = 0.4  # of a course that is kept, for samples that are answered late
PAST_ROWS = 3  # that a plan begins with
SPARE_ROWS = 4  # after a run-out should have ended, in which the limits may let it catch up
STILL = 1e-12  # a smaller move is rounding


class TimedPlan(NamedTuple):
    """What is sent. Its times are the node's, and its first point is in the past.

    The trajectory controller would otherwise set out from the measured state, which undoes the
    correction. Its `stamp` is in the future, since newer versions take a past stamp for now.
    """

    times: Array
    positions: Array
    velocities: Array
    stamp: float
    stops_from: float = math.inf  # accepted from older programs, and ignored
    deadline: float = math.inf  # If it went out later, the command would jump.

    def curve(self) -> Curve:
        return Curve.through(self.times, self.positions, self.velocities)


class Fade(NamedTuple):
    """With no feedback, the correction goes to its `static` part in so many seconds."""

    static: Array | None  # None keeps the value that it has
    seconds: float


@dataclass(frozen=True, eq=False)
class Course:
    """The commands for every sample from the row `first` on. After the last they hold.

    Row k belongs to the driver time k × period. The course follows `timeline`. In case no other
    course takes over in time, it follows `stopping` from the row `stops_at` on.
    """

    period: float
    first: int
    shaped: Shaped
    timeline: Timeline
    stopping: Timeline
    stops_at: float = math.inf

    @classmethod
    def along(
        cls, timeline: Timeline, rows: range, correction: Array, shaper: Shaper, envelope: Envelope
    ) -> "Course":
        """For commands that the robot has been given already, with a constant correction."""
        baseline = shaper.baseline(timeline.at(shaper.period * np.array(rows)))
        commands = baseline + correction
        shaped = Shaped(baseline, commands, envelope.including(np.vstack([baseline, commands])))
        return cls(shaper.period, rows.start, shaped, timeline, timeline)

    def held_at(self, time: float) -> "Course":
        """A course that stands where this one is at that time."""
        times = np.full(3, time)  # Three rows are the fewest that give a spline a whole piece.
        baseline, commands = (self._spline(rows, self.first).at(times) for rows in self.shaped[:2])
        timeline = self.timeline_at(math.ceil(time / self.period)).with_sudden_pace(0.0, time)
        shaped = Shaped(baseline, commands, self.shaped.envelope)
        return Course(
            self.period, math.floor(time / self.period) - PAST_ROWS, shaped, timeline, timeline
        )

    def timeline_at(self, row: int) -> Timeline:
        """What the robot follows, if this course cannot be changed before that row."""
        return self.stopping if row > self.stops_at else self.timeline

    @property
    def end(self) -> float:
        """The driver time from which the commands hold."""
        return (self.first + len(self.shaped.commands) - 1.5) * self.period

    def rows(self, first: int, count: int) -> Shaped:
        places = np.arange(first - self.first, first - self.first + count)
        baseline, commands, envelope = self.shaped
        return Shaped(
            baseline.take(places, 0, mode="clip"), commands.take(places, 0, mode="clip"), envelope
        )

    @cached_property
    def curve(self) -> Curve:
        """The commands as the trajectory controller interpolates them."""
        return self._spline(self.shaped.commands, self.first)

    def plan(self, time: float, row: int) -> tuple[Curve, Curve]:
        """The commands and the baseline, from just before `time` until past `row` and their end."""
        first = math.floor(time / self.period) - PAST_ROWS
        rows = self.rows(first, max(self.first + len(self.shaped.commands), row + 2) - first)
        return self._spline(rows.commands, first), self._spline(rows.baseline, first)

    def _spline(self, rows: Array, first: int) -> Curve:
        return Curve.spline(first * self.period, self.period, rows)

    def continued(
        self, row: int, timeline: Timeline, path: Array, corrections: Array, shaper: Shaper
    ) -> "Course":
        """From `row` on it follows the timeline, whose baseline is `path`, with these corrections.

        `path` starts two rows earlier, and `corrections` at that row.
        """
        past = self.rows(row - 2, 2)
        corrections = np.vstack([past.commands - past.baseline, corrections])
        envelope = shaper.envelope(*timeline.peaks_from((row - 2) * self.period))
        shaped = shaper.shape(past, path, corrections, envelope)
        return self._replaced_from(row, shaped, timeline)

    def run_out(self, row: int, timeline: Timeline, fade: Fade, shaper: Shaper) -> "Course":
        """From `row` on it follows the timeline to rest, with no feedback."""
        envelope = shaper.envelope(*timeline.peaks_from((row - 2) * self.period))
        shaped = self._rows_to_rest(row, timeline, fade, envelope, shaper)
        return self._replaced_from(row, shaped, timeline)

    def with_stop(self, row: int, stopping: Timeline, fade: Fade, shaper: Shaper) -> "Course":
        """The same course up to `row`, and from there the stop that is there in case of need."""
        shaped = self._rows_to_rest(row, stopping, fade, self.shaped.envelope, shaper)
        stops_at = math.inf if stopping is self.timeline else row
        shaped = _joined(self.rows(self.first, row - 2 - self.first), shaped)
        return Course(self.period, self.first, shaped, self.timeline, stopping, stops_at)

    def as_stop_of(self, timeline: Timeline, row: int) -> "Course":
        """For a course that follows `timeline` up to that row, and then stops in case of need."""
        return Course(self.period, self.first, self.shaped, timeline, self.timeline, row)

    def _replaced_from(self, row: int, shaped: Shaped, timeline: Timeline) -> "Course":
        count = math.ceil(HISTORY_S / self.period)
        first = row - 2 - count
        shaped = _joined(self.rows(first, count), shaped)
        return Course(self.period, first, shaped, timeline, timeline)

    def _rows_to_rest(
        self, row: int, timeline: Timeline, fade: Fade, envelope: Envelope, shaper: Shaper
    ) -> Shaped:
        period = self.period
        start = (row - 1) * period
        past = self.rows(row - 2, 2)
        earlier, latest = past.commands - past.baseline
        static = latest if fade.static is None else fade.static
        remainder = fading(start, fade.seconds, latest - static, (latest - earlier) / period)

        count = math.ceil(max(timeline.rests_from - start, fade.seconds) / period) + SPARE_ROWS
        while True:  # The limits may make the commands arrive later than the timeline does.
            times = period * np.arange(row - 2, row + count, dtype=float)
            path = shaper.baseline(timeline.at(times))
            shaped = shaper.shape(past, path, static + remainder.at(times), envelope)
            rows = np.hstack([shaped.baseline, shaped.commands])
            is_moving = abs(rows - rows[-1]).max(axis=1) > STILL * (1 + abs(rows[-1]).max())
            if not is_moving[-3:].any():
                break
            count *= 2
        first_still = max(np.flatnonzero(is_moving).max(initial=0) + 1, 2)
        kept = np.append(np.arange(first_still + 1), first_still)
        return Shaped(shaped.baseline[kept], shaped.commands[kept], shaped.envelope)


def _joined(earlier: Shaped, later: Shaped) -> Shaped:
    baseline = np.concatenate([earlier.baseline, later.baseline])
    commands = np.concatenate([earlier.commands, later.commands])
    return Shaped(baseline, commands, later.envelope)


def stopping(plan: Curve, start: float, braking: Array, period: float) -> Curve:
    """The plan up to the time `start`, and then the quickest stop along the rest of it."""
    paces = quickest_ramp(
        lambda distances, derivative: plan.at(start + distances, derivative),
        1.0,
        0.0,
        braking,
        period,
    )
    places = start + gone(paces, period)
    is_kept = plan.times < start - period / 100
    return Curve.through(
        np.append(plan.times[is_kept], start + period * np.arange(len(paces))),
        np.vstack([plan.knots[POSITION, is_kept], plan.at(places)]),
        np.vstack([plan.knots[VELOCITY, is_kept], plan.at(places, VELOCITY) * paces[:, None]]),
    )


def thinned(plan: Curve, period: float, spacing: int) -> Curve:
    """With its two ends, and one point in `spacing`. Those fall at the same times in every plan."""
    if spacing == 1:
        return plan
    is_kept = np.rint(plan.times / period - 0.5) % spacing == 0
    is_kept[[0, -1]] = True
    return Curve(plan.times[is_kept], plan.knots[:, is_kept])
