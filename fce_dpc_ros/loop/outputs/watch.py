"""What is known of the `joint_trajectory_controller` that runs our plans."""

import math

import numpy as np

from ...arrays import Array
from ...core.controller import Controller
from ...motion.goal import Code, Result
from ...motion.plans import Course, thinned
from ...motion.reference import Schedule
from ..driver import DriverSettings, Report
from ..feedback import FeedbackCheck
from ..gate import Gate
from ..pose import SAME_POSE, pose_scale
from ..sampling import time_of
from ..track import Track
from .clock_check import USUAL_OFFSET_CYCLES, ClockCheck, Verdict
from .timing import Timing

IN_FLIGHT_S = 0.05  # after a jump of time, in which a message may still have a stamp from before
EXTRAPOLATION_S = 0.05  # the furthest that its reported command is carried on
NEWEST_REPORT_CYCLES = 2  # its usual age, at the most
ON_PLAN = SAME_POSE / 4  # of `pose_scale`

OFF_PLAN = (
    "the trajectory controller has left our plan. If nobody else commands it, it has stopped the "
    "arm by a tolerance: it keeps those of its last goal, so send it one goal that has none"
)
STUCK = "the trajectory controller does not run our plans; see its log, and check the clocks"


class DriverWatch:
    """Its settings, its command, its feedback, its clock, and how late the link to it is."""

    def __init__(self, controller: Controller, gate: Gate, reference: Schedule) -> None:
        self._controller = controller
        self._gate = gate
        self._reference = reference
        self.settings = DriverSettings()
        self.timing = Timing(controller.settings.period)
        self.clock = ClockCheck()
        self.feedback = FeedbackCheck()
        self._commands = Track()
        self._command_received_at = -math.inf
        self._jumped_at = -math.inf  # when the node's time last jumped
        self._arrives_at = -math.inf  # when the latest plan is expected there

    def _time_of(self, stamp: float | None) -> float:
        return time_of(self._controller.settings, stamp, self._gate.now)

    def _has_just_jumped(self) -> bool:
        return self._gate.now - self._jumped_at < IN_FLIGHT_S

    def _is_from_before(self, time: float) -> bool:
        """Whether a message was on its way when time stepped back."""
        return time > self._gate.now and self._has_just_jumped()

    # Its command

    def receive_command(self, command: Array, stamp: float | None) -> None:
        time = self._time_of(stamp)
        if not self._is_from_before(time):
            self._commands.add(time, command, self._controller.settings.timeout)
            self._command_received_at = self._gate.now

    @property
    def knows_command(self) -> bool:
        return self._gate.now - self._command_received_at <= self._controller.settings.timeout

    def command_at(self, time: float) -> Array:
        return self._commands.at(time, EXTRAPOLATION_S)

    # Its state

    def receive_settings(self, settings: DriverSettings) -> None:
        self.settings = settings
        self.timing.use_blending(settings.blends)

    def receive_report(self, report: Report, course: Course | None) -> Result | None:
        """Returns why the motion is over, if the controller is not running this course."""
        stamp = self._time_of(report.stamp)
        self.clock.note_report(self._gate.now)
        if report.feedback is not None:
            self.feedback.receive(stamp, report.feedback)
        # A controller that blends reports the measured pose in the cycle in which a plan arrives.
        is_measured = self.settings.blends and bool(np.all(report.reference == report.feedback))
        if course is None or is_measured or self._has_just_jumped():
            return None
        return self._check_clock(course, stamp, report)

    def _check_clock(self, course: Course, stamp: float, report: Report) -> Result | None:
        settings, driver = self._controller.settings, self._reference.driver
        cycle = self.timing.cycle
        # On Humble, UR's controller reports its command, which is a cycle ahead of its clock.
        lead = cycle if self.settings.is_urs and report.scaling is None else 0.0
        expected = driver.time(stamp) + lead
        verdict, time = self.clock.review(
            stamp,
            report,
            plan=thinned(course.curve, course.period, self.timing.spacing),
            expected=expected,
            tolerance=ON_PLAN * pose_scale(settings) * np.abs(settings.feedforward),
            usual_offset=USUAL_OFFSET_CYCLES * cycle if driver.pace == 1 else 0.0,
            pace=driver.pace,
        )
        if verdict is Verdict.OFF_PLAN:
            return Result(Code.PATH_TOLERANCE_VIOLATED, OFF_PLAN)
        if verdict is Verdict.STUCK:
            return Result(Code.INVALID_GOAL, STUCK)
        if time != expected:
            self._reference.set_driver_time(stamp, time - lead)
        return None

    def problem_with_reading(self, output: Array, stamp: float | None, interval: float) -> str:
        """`interval` is the sensor's usual one, in seconds."""
        time = self._time_of(stamp)
        if self._is_from_before(time):
            return "time stepped back"
        problem = self.feedback.problem(self._controller.settings, time, output)
        if not problem:
            self.timing.note_cycle(time, interval)
        return problem

    # Its clock

    def note_plan(self, now: float) -> None:
        """One has just been sent."""
        self._arrives_at = self.timing.arrival(now)
        self.clock.note_plan(self.timing.arrival(now + self.timing.lateness))

    def note_new_pace(self, since: float) -> float:
        """Returns the node time from which its clock has that pace.

        A plan that is on its way sets that clock as if nothing had changed.
        """
        self.clock.require_report(since)
        return max(since, min(self._arrives_at, self.timing.arrival(self._gate.now)))

    def recheck_clock(self) -> None:
        """The newest report that is waiting will do, so a busy node loses no plan by this."""
        self.clock.require_report(self._gate.now - NEWEST_REPORT_CYCLES * self.timing.cycle)

    def invalidate_clock(self, has_jumped: bool) -> None:
        if has_jumped:
            self._jumped_at = self._gate.now
        self.clock.require_new_report(self._gate.now)

    def step_back(self, before: float, now: float) -> None:
        self._jumped_at = now
        self._commands = Track()
        self._command_received_at = -math.inf
        self.feedback.restart()
        self.timing.step_back(before - now)
        self.clock.step_back(before - now, now)
