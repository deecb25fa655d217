"""Finds where the trajectory controller is on our plan, from the reference that it reports."""

import math
from enum import Enum, auto

import numpy as np

from ...arrays import Array
from ...motion.curve import VELOCITY, Curve
from ..driver import Report

FRESH_REPORT_S = 0.1
LONGEST_WAIT_S = 0.3  # for a report, after which a plan goes out without one
# Versions differ by a cycle in what they report, so a smaller offset in time needs no correction.
USUAL_OFFSET_CYCLES = 1.25
MOST_STRAY_REPORTS = 2
# A controller that is found behind so many times, with less than this time between, is stuck.
MOST_SETBACKS = 10
RECOVERY_S = 0.1
SET_OFF_MARGIN_S = 0.06  # of driver time: for a plan to arrive, and for the error of our clock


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
        self.has_reports = False
        self._received_at = -math.inf
        self.restart(0.0, -math.inf)

    def restart(self, time: float, now: float) -> None:
        """A new motion sets out at this driver time."""
        self._known_time = time  # a driver time that the controller has certainly reached
        self._confirmed_at = now
        self._report_needed_from: float | None = None  # Plans wait for a report from this time on.
        self._latest_request_at = -math.inf  # The clock is set exactly until a later report.
        self._waits_since: float | None = None
        self._rests_until = -math.inf  # the node time until which the arm is sure not to set off
        self._first_installed_at = math.inf
        self._installed_at = -math.inf  # when the latest plan has certainly arrived
        self._stray_reports = 0
        self._set_back_at = -math.inf  # in node time
        self._setbacks = 0
        self._set_back_from = -math.inf  # the driver time before the latest

    def note_report(self, now: float) -> None:
        self._received_at = now
        self.has_reports = True

    def note_plan(self, installed_at: float) -> None:
        self._installed_at = installed_at
        self._first_installed_at = min(self._first_installed_at, installed_at)
        self._waits_since = None
        self._rests_until = -math.inf

    def require_report(self, since: float) -> None:
        """Only a report from this node time on tells where the controller is."""
        self._rests_until = -math.inf
        self._latest_request_at = max(self._latest_request_at, since)
        if self._report_needed_from is None:
            self._report_needed_from = since

    def require_new_report(self, now: float) -> None:
        """After a jump of time or a stall, no earlier report counts, nor any wait for one."""
        self._report_needed_from = now
        self._latest_request_at = now
        self._waits_since = None
        self._rests_until = -math.inf

    def step_back(self, seconds: float, now: float) -> None:
        self._installed_at -= seconds
        self._first_installed_at -= seconds
        self._confirmed_at = -math.inf
        self.require_new_report(now)

    def may_send(self, now: float, is_streaming: bool) -> bool:
        """Plans that stream keep the controller's clock in step by themselves. And a command that
        is sure to be at rest when the plan arrives cannot jump, whatever that clock says.
        """
        if now < self._rests_until:
            return True
        is_fresh = self._confirmed_at >= max(self._installed_at, now - FRESH_REPORT_S)
        if not self.has_reports or (
            self._report_needed_from is None and (is_streaming or is_fresh)
        ):
            return True
        if self._waits_since is None:
            self._waits_since = now
        if now - self._waits_since < LONGEST_WAIT_S:
            return False
        self._report_needed_from = None
        return True

    def review(
        self,
        stamp: float,
        report: Report,
        plan: Curve,
        expected: float,
        tolerance: Array,
        usual_offset: float,
        pace: float,
    ) -> tuple[Verdict, float]:
        """Find a reported reference on the plan. Returns the verdict, and the driver time then.

        Args:
            expected: the driver time at the report's stamp, by our clock.
            tolerance: within which each command counts as being on the plan.
            usual_offset: the seconds by which our clock may be off, with no need to set it.
            pace: of the controller's clock.
        """
        if stamp < self._first_installed_at:
            return Verdict.ON_PLAN, expected
        is_current = stamp >= self._installed_at
        is_unconfirmed = (
            self._report_needed_from is not None or self._confirmed_at < self._latest_request_at
        )
        velocity = plan.value(expected, VELOCITY)
        allowed = abs(velocity) * (0.0 if is_unconfirmed else usual_offset) + 1e-3 * tolerance
        is_as_expected = bool((abs(plan.value(expected) - report.reference) <= allowed).all())
        if is_unconfirmed and report.velocity is not None and velocity @ report.velocity < 0:
            is_as_expected = False  # It is on the other side of a turn.
        if is_as_expected:
            # Before a motion sets off, the reference does not tell how soon it will.
            is_about_to_move = not velocity.any() and expected < plan.end
            is_clock_hidden = is_unconfirmed and is_about_to_move and 0 < pace < 1
            if not is_clock_hidden:
                self._confirm(stamp, expected - usual_offset, is_current)
            elif is_current:
                rest = _sets_off_at(plan, expected) - expected - SET_OFF_MARGIN_S
                self._rests_until = stamp + min(rest / pace, FRESH_REPORT_S)
            if expected > self._set_back_from + RECOVERY_S:
                self._setbacks = 0
            return Verdict.ON_PLAN, expected
        if not is_current:  # A later plan has set its clock since, so see the next report.
            self.require_report(stamp)
            return Verdict.ON_PLAN, expected

        time = _time_on(plan, report, self._known_time - usual_offset, expected)
        if (abs(plan.value(time) - report.reference) > tolerance).any():
            self.require_report(stamp)
            self._stray_reports += 1
            is_off = self._stray_reports >= MOST_STRAY_REPORTS
            return (Verdict.OFF_PLAN if is_off else Verdict.ON_PLAN), expected
        # Reports that have queued during a stall count once.
        if usual_offset and time < expected and self._received_at != self._set_back_at:
            self._set_back_at = self._received_at
            self._setbacks += 1
            self._set_back_from = expected
        self._confirm(stamp, time, is_current)
        return (Verdict.STUCK if self._setbacks > MOST_SETBACKS else Verdict.ON_PLAN), time

    def _confirm(self, stamp: float, time: float, is_current: bool) -> None:
        self._stray_reports = 0
        if not is_current:
            return
        if self._report_needed_from is None or stamp >= self._report_needed_from:
            self._report_needed_from = None
            self._confirmed_at = stamp
            self._known_time = time


def _sets_off_at(plan: Curve, time: float) -> float:
    """For a plan that rests at this time: its last point before it moves, if it ever does."""
    is_moving = plan.knots[VELOCITY, 1:].any(axis=1) & (plan.times[1:] > time)
    return float(plan.times[:-1][is_moving].min(initial=math.inf))


def _time_on(plan: Curve, report: Report, earliest: float, expected: float) -> float:
    """The time from `earliest` on at which the plan is nearest to the reported reference.

    A plan that turns back passes there twice, and the reported direction tells which pass it is.
    Of any times that are left, as where the plan rests, it is the one nearest to `expected`.
    """
    command = report.reference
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
    if report.velocity is not None:
        is_same_way = plan.at(nearest, VELOCITY) @ report.velocity >= 0
        if is_same_way.any():
            nearest = nearest[is_same_way]
    return float(nearest[abs(nearest - expected).argmin()])
