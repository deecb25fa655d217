"""Makes each timed plan from the last, and hands it to the guard.

A plan is a `Course`: the last one as far as the arm may have run it already, and then new rows.
Those rows always come to rest, so a plan that no other follows is a stop along the path. If the
node was only held up, the next plan sets out from that stop, which makes it a pause.
"""

import math

import numpy as np

from ...arrays import Array
from ...core.controller import Controller
from ...errors import LatePlanError
from ...motion.limits import MotionLimits
from ...motion.plans import HISTORY_S, Course, Fade
from ...motion.reference import Schedule
from ...motion.shaping import Shaper
from ...motion.timeline import Timeline
from ..gate import Gate
from ..guard import Guard
from ..host import Host
from .watch import DriverWatch

# A plan runs on until the arm has gone so many `max_correction`s, within these times, and stops.
VALID_BOUNDS = 2.5
SHORTEST_VALID_S = 0.14
LONGEST_VALID_S = 0.3
SETTLING_S = 0.5  # after a trajectory's end, by when the arm has arrived
# With no feedback, the correction goes to its static part within these times. A stop then takes
# longer, as if the commands led the path by so many times more, or the arm would overshoot it.
SHORTEST_FADE_S = 0.15
LONGEST_FADE_S = 0.4
OPEN_LOOP_LEADS = 1.5
# A trajectory is passed on in pieces of this many samples times joints, and of at least this long.
# A larger piece would take so long to make that it was never in time.
HANDOVER_VALUES = 10_000
SHORTEST_HANDOVER_S = 3.0


class PlanSender:
    """It lasts for one motion. `course` is what the arm has been given.

    Until a plan has gone out, that is a guess: the controller's command, carried on at its speed.
    """

    def __init__(
        self,
        controller: Controller,
        host: Host,
        gate: Gate,
        guard: Guard,
        watch: DriverWatch,
        reference: Schedule,
        shaper: Shaper,
        correction: Array,
    ) -> None:
        """The reference has just set out, and the controller's command has this `correction`."""
        self._controller = controller
        self._host = host
        self._gate = gate
        self._guard = guard
        self._watch = watch
        self._reference = reference
        self._shaper = shaper
        self._sent_shaper: Shaper | None = None  # with which the latest plan was made
        self.free_row = watch.timing.first_free_row(gate.now, reference.driver)

        rows = range(-math.ceil(HISTORY_S / shaper.period), self.free_row + 1)
        envelope = shaper.envelope(*self._timeline.peaks_from(0.0))
        self.course = Course.along(self._timeline, rows, correction, shaper, envelope)
        guard.restart_plans(self.course.curve)

    @property
    def has_sent(self) -> bool:
        return self._sent_shaper is not None

    @property
    def has_new_limits(self) -> bool:
        return self._shaper is not self._sent_shaper

    @property
    def _timeline(self) -> Timeline:
        assert self._reference.timeline
        return self._reference.timeline

    @property
    def has_changed(self) -> bool:
        """Whether the timeline is no longer the one that the arm is on."""
        return self._reference.timeline is not self.course.timeline_at(self.free_row)

    @property
    def has_ended(self) -> bool:
        """Whether the arm's command has come to its last row."""
        return self._reference.driver.time(self._gate.now) >= self.course.end

    def advance(self, shaper: Shaper, is_open_loop: bool) -> None:
        """Bring the timeline up to date, from the first row that can still be changed.

        It starts from what the arm has really been sent. So a plan that was never sent leaves no
        trace, and a stop that has begun for want of a plan becomes part of the timeline.
        """
        now, reference, course = self._gate.now, self._reference, self.course
        self._shaper = shaper
        self.free_row = row = self._watch.timing.first_free_row(now, reference.driver)
        reference.fall_back(course.timeline_at(row))
        reference.advance(now, (row - 1) * course.period, self._limits(course, row, is_open_loop))

    def _limits(self, course: Course, row: int, is_open_loop: bool = True) -> MotionLimits:
        lead = self._controller.lead * (OPEN_LOOP_LEADS if is_open_loop else 1.0)
        return self._shaper.motion_limits(course.rows(row - 2, 2), lead)

    def baseline(self, count: int) -> Array:
        """The timeline's, for the two rows before the free one and so many from there on."""
        rows = np.arange(self.free_row - 2, self.free_row + count, dtype=float)
        return self._shaper.baseline(self._timeline.at(self.course.period * rows))

    def follow(self, baseline: Array, corrections: Array, next_plan_s: float) -> bool:
        """Send the law's corrections, with a stop after them. Returns whether a plan went out.

        Args:
            baseline: as `baseline` gives it.
            corrections: from the free row on.
            next_plan_s: by when the next plan is expected, which the stop must allow for.
        """
        row, period, timeline = self.free_row, self.course.period, self._timeline
        course = self.course.continued(row, timeline, baseline, corrections, self._shaper)

        time = self._reference.driver.time(self._gate.now)
        stops_at = max(time + self._validity(), row * period + next_plan_s)
        stop_row = min(math.ceil(stops_at / period), row + len(corrections))
        stopping, start = timeline, (stop_row - 1) * period
        if start < timeline.rests_from and timeline.clock.pace:
            stopping = timeline.with_pace(0.0, start, self._limits(course, stop_row))
        fade = self._fade(stopping, stop_row)
        return self._publish(course.with_stop(stop_row, stopping, fade, self._shaper))

    def _validity(self) -> float:
        speed = self._timeline.path.last.peaks.speed * np.abs(self._controller.settings.feedforward)
        seconds = VALID_BOUNDS * (self._shaper.given.correction / (speed + 1e-9)).min()
        return float(min(max(seconds, SHORTEST_VALID_S), LONGEST_VALID_S))

    def _fade(self, timeline: Timeline, row: int) -> Fade:
        """The correction that leads the path is gone by the time that the path rests.

        Once the arm has had time to settle, all of the correction is static, so it stays.
        """
        time = row * self.course.period
        seconds = min(max(timeline.rests_from - time, SHORTEST_FADE_S), LONGEST_FADE_S)
        has_settled = time > self._timeline.rests_from + SETTLING_S
        return Fade(None if has_settled else self._controller.static_correction, seconds)

    def run_out(self, fade: Fade | None = None) -> bool:
        """Send the timeline to its end, with no feedback. Returns whether a plan went out."""
        row, period, timeline = self.free_row, self.course.period, self._timeline
        fade = fade or self._fade(timeline, row)
        joints = self._shaper.settings.n_inputs
        rows_per_piece = max(HANDOVER_VALUES / joints, SHORTEST_HANDOVER_S / period)
        stop_row = row + math.ceil(rows_per_piece)
        if timeline.rests_from < stop_row * period:
            return self._publish(self.course.run_out(row, timeline, fade, self._shaper))
        stopping = timeline.with_pace(0.0, (stop_row - 1) * period, self._limits(self.course, row))
        course = self.course.run_out(row, stopping, fade, self._shaper)
        return self._publish(course.as_stop_of(timeline, stop_row))

    def hold(self) -> None:
        """The controller's clock stands. Keep the arm where it is, even when that runs again."""
        time = self._reference.driver.time(self._gate.now) + self._watch.timing.cycle
        self._guard.pause_plan(time)
        if not self._publish(self.course.held_at(time), at_any_time=True):
            self._guard.restart_plans(self.course.curve)  # The arm still has the old plan.

    def _publish(self, course: Course, at_any_time: bool = False) -> bool:
        """Hand the course to the guard, unless it would reach the arm at a bad time."""
        driver, timing, row = self._reference.driver, self._watch.timing, self.free_row
        plan, path = course.plan(driver.time(self._gate.now), row)
        now = self._host.present_time()
        timing.note_work(now - self._gate.now)
        is_ill_timed = self.has_sent and timing.is_just_before_a_point(now, driver)
        if not at_any_time and (is_ill_timed or timing.is_too_late(now, driver, row)):
            return False
        dispatch = timing.dispatch(now, driver, row)
        try:
            self._guard.send_plan(plan, path, course.shaped.envelope, course.period, dispatch)
        except LatePlanError:
            timing.note_work(self._host.present_time() - self._gate.now)
            return False
        self.course = course
        self._sent_shaper = self._shaper
        self._watch.note_plan(now)
        return True

    def give_up(self) -> None:
        """Have the guard stop the arm along the last plan that it passed."""
        now, driver, timing = self._host.present_time(), self._reference.driver, self._watch.timing
        dispatch = timing.dispatch(now, driver, timing.first_free_row(now, driver))
        self._guard.stop_plan(self.course.shaped.envelope, self.course.period, dispatch)
