"""The timing of plans: when one reaches the trajectory controller, and where that then is."""

import math
from enum import Enum, auto

import numpy as np

from ...arrays import Array
from ...motion.clock import DriverClock
from ...motion.curve import VELOCITY, Curve
from ..guard import Dispatch

LATENESS_MEMORY_S = 1.0  # in which the worst lateness is forgotten by a factor of e
LONGEST_LATENESS_S = 0.04  # Anything slower is a stall, and sets no wider margin.
ON_THE_WIRE_S = 0.0005  # the least that a plan takes to arrive
# A row of a spline has an effect from this many periods before its own time.
SPLINE_REACH = 1.5
BLENDED_SPACING_S = 0.024
STAMP_CYCLES = 1.4  # after a plan's arrival; this suits a controller not known to blend, too
FRESH_REPORT_S = 0.1
LONGEST_WAIT_S = 0.3  # for a report, after which a plan goes out without one
# Versions differ by a cycle in what they report, so a smaller offset in time raises no doubt.
USUAL_OFFSET_CYCLES = 1.25
MOST_STRAY_REPORTS = 2
# A controller that is found behind so many times, with less than this time between, is stuck.
MOST_SETBACKS = 10
RECOVERY_S = 0.1


class Timing:
    """How late the link is. The way to the arm is taken to be as late as the way from it.

    A controller that *blends* puts the old plan's points from before the new one's stamp in front
    of it, a cycle late, and takes a stamp that has passed for now. Either makes a jolt. So it gets
    plans whose points are `spacing` rows apart, each just after a point and stamped at the next.
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self.spacing = 1
        self.lateness = 0.0  # of the measurements: the worst of late
        self._work = 0.0  # the time that a plan takes to make, likewise
        self.cycle = period  # of the trajectory controller: the shortest interval of the sensor
        self._cycle_at = 0.0  # the time of one of its cycles
        self._latest = 0.0  # the time of the latest sample

    def use_blending(self, blends: bool) -> None:
        self.spacing = max(round(BLENDED_SPACING_S / self._period), 2) if blends else 1

    def note_cycle(self, stamp: float, sensor_period: float) -> None:
        self._cycle_at = stamp
        self.cycle = min(self.cycle, sensor_period)

    def note_sample(self, time: float, now: float) -> None:
        decay = math.exp(-abs(time - self._latest) / LATENESS_MEMORY_S)
        self.lateness = max(decay * self.lateness, min(now - time, LONGEST_LATENESS_S))
        self._work *= decay
        self._latest = time

    def note_work(self, seconds: float) -> None:
        self._work = max(self._work, min(seconds, LONGEST_LATENESS_S))

    def step_back(self, seconds: float) -> None:
        self._latest -= seconds

    @property
    def margin(self) -> float:
        """The seconds from beginning a plan until it has arrived."""
        return self._work + self.lateness

    def first_free_row(self, now: float, driver: DriverClock) -> int:
        """The first row of a course that a plan, if it is begun now, can still change.

        Until the plan arrives, the controller commands the old one, a cycle ahead of its clock.
        """
        now = max(now, self._latest)  # The arm's clock may be a little ahead of ours.
        used_until = driver.time(now) + self.margin + self.cycle
        return round(self._next_point(used_until) / self._period + SPLINE_REACH)

    def _next_point(self, time: float) -> float:
        """The driver time of a plan's first point from that time on."""
        index = math.ceil((time / self._period - 0.5) / self.spacing - 1e-6)
        return (index * self.spacing + 0.5) * self._period

    def is_too_late(self, now: float, driver: DriverClock, row: int) -> bool:
        """For a plan that changes this row, and would be sent now."""
        return driver.time(now) + self.cycle > (row - SPLINE_REACH + 1e-6) * self._period

    def is_just_before_a_point(self, now: float, driver: DriverClock) -> bool:
        """Whether a controller that blends might get a plan only after its stamp."""
        if self.spacing == 1 or driver.pace != 1:
            return False
        time = driver.time(now)
        return self._next_point(time) - time < (self.spacing - 1) * self._period / 2

    def arrival(self, now: float) -> float:
        """The node time of the controller's first cycle with a plan that is sent now."""
        cycles = math.ceil((now + ON_THE_WIRE_S - self._cycle_at) / self.cycle)
        return self._cycle_at + cycles * self.cycle

    def dispatch(self, now: float, driver: DriverClock, row: int) -> Dispatch:
        """A controller sets its clock to the node's time as a plan arrives, whatever its scaling.

        One that blends keeps its clock running up to the plan's stamp instead.
        """
        time = driver.time(now)
        kept_until = max((row - SPLINE_REACH) * self._period, time)
        anchor = self.arrival(now)
        stamp = anchor + STAMP_CYCLES * self.cycle
        if self.spacing > 1:
            stamp = max(now + self._next_point(time) - time, anchor + ON_THE_WIRE_S)
            anchor = stamp
        return Dispatch(time, kept_until, anchor - driver.time(anchor), stamp, self.spacing)


class Verdict(Enum):
    ON_PLAN = auto()  # as far as is known
    OFF_PLAN = auto()  # The controller runs something else, or holds the arm.
    STUCK = auto()  # It stays behind the plans, as it does if it rejects them.


class ClockCheck:
    """Keeps our idea of driver time in step with the controller, by the reference that it reports.

    A plan that is timed by a wrong clock makes the command jump. That could happen after a jump of
    the node's time, a change of scaling or a stall. So no plan is sent until a report has come.
    """

    def __init__(self) -> None:
        self._has_reports = False
        self.restart(0.0, -math.inf)

    def restart(self, time: float, now: float) -> None:
        """A new motion sets out at this driver time."""
        self._known_time = time  # a driver time that the controller has certainly reached
        self._confirmed_at = now
        self._doubted_at: float | None = None
        self._waits_since: float | None = None
        self._first_installed_at = math.inf
        self.installed_at = -math.inf  # when the latest plan has certainly arrived
        self._stray_reports = 0
        self._setbacks = 0
        self._set_back_from = -math.inf  # the driver time before the latest

    @property
    def has_reports(self) -> bool:
        return self._has_reports

    def note_report(self) -> None:
        self._has_reports = True

    def note_plan(self, installed_at: float) -> None:
        self.installed_at = installed_at
        self._first_installed_at = min(self._first_installed_at, installed_at)
        self._waits_since = None

    def doubt(self, since: float) -> None:
        """Only a report from this node time on tells where the controller is."""
        if self._doubted_at is None:
            self._doubted_at = since

    def step_back(self, seconds: float, now: float) -> None:
        self.installed_at -= seconds
        self._first_installed_at -= seconds
        self._confirmed_at = -math.inf
        self._doubted_at = now
        self._waits_since = None

    def may_send(self, now: float, is_streaming: bool) -> bool:
        """Plans that stream keep the controller's clock in step by themselves."""
        is_fresh = self._confirmed_at >= max(self.installed_at, now - FRESH_REPORT_S)
        if not self._has_reports or (self._doubted_at is None and (is_streaming or is_fresh)):
            return True
        if self._waits_since is None:
            self._waits_since = now
        if now - self._waits_since < LONGEST_WAIT_S:
            return False
        self._doubted_at = None
        return True

    def review(
        self,
        stamp: float,
        reference: Array,
        plan: Curve,
        expected: float,
        tolerance: Array,
        usual_offset: float,
    ) -> tuple[Verdict, float]:
        """Find a reported reference on the plan. Returns the verdict, and the driver time then.

        Args:
            expected: the driver time at the report's stamp, by our clock.
            tolerance: within which each command counts as being on the plan.
            usual_offset: the seconds by which our clock may be off, with no need to set it.
        """
        if stamp < self._first_installed_at:
            return Verdict.ON_PLAN, expected
        is_current = stamp >= self.installed_at
        is_doubted = self._doubted_at is not None
        velocity = plan.value(expected, VELOCITY)
        allowed = abs(velocity) * (0.0 if is_doubted else usual_offset) + 1e-3 * tolerance
        if (abs(plan.value(expected) - reference) <= allowed).all():
            self._confirm(stamp, expected - usual_offset, is_current)
            if expected > self._set_back_from + RECOVERY_S:
                self._setbacks = 0
            return Verdict.ON_PLAN, expected
        if not is_current:  # A later plan has set its clock since, so see the next report.
            self.doubt(stamp)
            return Verdict.ON_PLAN, expected

        time = _time_on(plan, reference, self._known_time - usual_offset, expected)
        if (abs(plan.value(time) - reference) > tolerance).any():
            self.doubt(stamp)
            self._stray_reports += 1
            is_off = self._stray_reports >= MOST_STRAY_REPORTS
            return (Verdict.OFF_PLAN if is_off else Verdict.ON_PLAN), expected
        if usual_offset and time < expected:
            self._setbacks += 1
            self._set_back_from = expected
        self._confirm(stamp, time, is_current)
        return (Verdict.STUCK if self._setbacks > MOST_SETBACKS else Verdict.ON_PLAN), time

    def _confirm(self, stamp: float, time: float, is_current: bool) -> None:
        self._stray_reports = 0
        if not is_current:
            return
        if self._doubted_at is None or stamp >= self._doubted_at:
            self._doubted_at = None
            self._confirmed_at = stamp
            self._known_time = time


def _time_on(plan: Curve, command: Array, earliest: float, expected: float) -> float:
    """The time from `earliest` on at which the plan is nearest to this command.

    Where the plan passes there twice, or rests there, it is the time nearest to `expected`.
    """
    times = np.append(plan.times[plan.times > earliest], max(earliest, plan.times[0]))
    times = np.append(times, max(expected, earliest))
    step = plan.times[1] - plan.times[0]
    for _ in range(4):  # Gauss-Newton, from each of the plan's points
        velocities = plan.at(times, VELOCITY)
        along = ((command - plan.at(times)) * velocities).sum(axis=1)
        squares = np.maximum((velocities**2).sum(axis=1), 1e-30)
        times = np.maximum(times + (along / squares).clip(-step / 2, step / 2), earliest)
    distances = abs(plan.at(times) - command).max(axis=1)
    nearest = times[distances <= 2 * distances.min() + 1e-8]
    return float(nearest[abs(nearest - expected).argmin()])
