"""Sends a `joint_trajectory_controller` timed plans, and nothing between motions.

Each plan is a `Course`: the last one as far as the arm may have run it already, and then new rows.
Those rows always come to rest, so a plan that is not followed by another is a stop along the path.
If the node was only held up, the next plan sets out from that stop, which makes it a pause.

While the controller scales its speed, each plan restarts its clock, which can jolt a moving arm.
It is then handed the motion whole, with the static correction, and trimmed once it is at rest.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.controller import LONGEST_BRIDGED_GAP
from ...core.status import PlanUse, Status
from ...motion.executor import Progress
from ...motion.goal import DEFAULT_CONSTRAINTS, Code, Result
from ...motion.limits import MotionLimits
from ...motion.path import Trajectory
from ...motion.plans import HISTORY_S, Course, Fade, thinned
from ...motion.timeline import Request, Timeline
from ..driver import DriverSettings, Report
from ..feedback import FeedbackCheck
from ..pose import SAME_POSE, pose_scale
from ..sampling import Moment, time_of
from ..trace import Sample
from ..track import Track
from .arm import ArmOutput
from .link import USUAL_OFFSET_CYCLES, ClockCheck, Timing, Verdict
from .output import Mode
from .trim import Trim

PLAN_INTERVAL_S = 0.03  # between plans, unless the motion changes
# A plan runs on until the arm has gone so many `max_correction`s, within these times, and stops.
VALID_BOUNDS = 2.5
SHORTEST_VALID_S = 0.14
LONGEST_VALID_S = 0.3
PREVIEW_S = 0.6
SETTLING_S = 0.5  # after a trajectory's end, if no goal waits for the arm to arrive
# With no feedback, the correction goes to its static part within these times. A stop then takes
# longer, as if the commands led the path by so many times more, or the arm would overshoot it.
SHORTEST_FADE_S = 0.15
LONGEST_FADE_S = 0.4
OPEN_LOOP_LEADS = 1.5
LONGEST_HANDOVER_S = 120.0  # of a trajectory that is passed on in one piece
RENEWAL_S = 1.0  # before the end of such a piece, when the next is sent
TRIM_S = 0.15
IN_FLIGHT_S = 0.05  # after a jump of time, in which a message may still have a stamp from before
EXTRAPOLATION_S = 0.05  # the furthest that the controller's reported command is carried on

OFF_PLAN = (
    "the trajectory controller has left our plan. If nobody else commands it, it has stopped the "
    "arm by a tolerance: it keeps those of its last goal, so send it one goal that has none"
)
STUCK = "the trajectory controller does not run our plans; see its log, and check the clocks"


class Plans(ArmOutput):
    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.mode = Mode.IDLE
        self._motion.use_constraints(DEFAULT_CONSTRAINTS)
        self._driver = DriverSettings()
        self._commands = Track()  # the trajectory controller's
        self._feedback = FeedbackCheck()
        self._timing = Timing(self._settings.period)
        self._clock_check = ClockCheck()
        self._jumped_at = -math.inf  # when the node's time last did

        self._course: Course | None = None  # what the arm has been given
        self._has_sent = False  # whether that course is one of ours, and not a guess
        self._free_row = 0  # the first that the next plan may change
        self._due = 0.0  # the driver time of the next plan, while following
        self._arrives_at = -math.inf  # the node time at which the latest plan is expected to
        self._sent_shaper = self._shaper
        self._preview = np.zeros((0, 0))  # of the latest sample
        self._use = PlanUse.UNSENT  # of the law's plan at that sample
        self._trim = Trim()
        self._stopped_by = ""
        self._left: tuple[Array, Array] | None = None  # the last motion's final command and pose

    @property
    def is_idle(self) -> bool:
        """A new trajectory may take over from a stop too."""
        return self.mode in (Mode.IDLE, Mode.STOPPING)

    @property
    def can_wait(self) -> bool:
        reference = self._reference
        is_running = self._has_sent and reference.request and not reference.is_waiting
        is_steady = self._timing.spacing == 1 and not reference.is_stream
        return bool(is_running and is_steady and not self.is_idle)

    # What the trajectory controller tells

    @property
    def hears_applied(self) -> bool:
        return self._knows_command or not (self._settings.applied_topic or self._supervisor.shadow)

    @property
    def _knows_command(self) -> bool:
        return self._gate.now - self.applied.received_at <= self._settings.timeout

    def hear_applied(self, applied: Array, stamp: float | None) -> None:
        now, settings = self._gate.now, self._settings
        time = time_of(settings, stamp, now)
        if np.isfinite(applied).all() and not self._is_from_before(time):
            self.applied.receive(applied, now)
            self._commands.add(time, applied, settings.timeout)

    def hear_driver_settings(self, settings: DriverSettings) -> None:
        self._driver = settings
        self._timing.use_blending(settings.blends)
        self._motion.use_constraints(settings.constraints, settings.judges_speeds)

    def hear_report(self, report: Report) -> None:
        now = self._gate.now
        stamp = time_of(self._settings, report.stamp, now)
        self._clock_check.note_report()
        if report.feedback is not None:
            self._feedback.hear(stamp, report.feedback)
        # A controller that blends reports the measured pose in the cycle in which a plan arrives.
        is_measured = self._driver.blends and bool(np.all(report.reference == report.feedback))
        may_predate_jump = now - self._jumped_at < IN_FLIGHT_S
        if self._course and self._has_sent and not (is_measured or may_predate_jump):
            self._check_clock(self._course, stamp, report)

    def _is_from_before(self, stamp: float) -> bool:
        """Whether a message was on its way when time stepped back."""
        now = self._gate.now
        return stamp > now and now - self._jumped_at < IN_FLIGHT_S

    def _check_clock(self, course: Course, stamp: float, report: Report) -> None:
        settings, reference, cycle = self._settings, self._reference, self._timing.cycle
        # On Humble, UR's controller reports its command, which is a cycle ahead of its clock.
        lead = cycle if self._driver.is_urs and report.scaling is None else 0.0
        expected = reference.driver.time(stamp) + lead
        tolerance = SAME_POSE / 4 * pose_scale(settings) * np.abs(settings.feedforward)
        usual_offset = USUAL_OFFSET_CYCLES * cycle if reference.driver.pace == 1 else 0.0
        plan = thinned(course.curve, course.period, self._timing.spacing)
        verdict, time = self._clock_check.review(
            stamp, report.reference, plan, expected, tolerance, usual_offset
        )
        if verdict is Verdict.OFF_PLAN:
            self._yield_to_driver(Result(Code.PATH_TOLERANCE_VIOLATED, OFF_PLAN))
        elif verdict is Verdict.STUCK:
            self._yield_to_driver(Result(Code.INVALID_GOAL, STUCK))
        elif time != expected:
            reference.set_driver_time(stamp, time - lead)

    def _check_constraints(self, course: Course, moment: Moment) -> None:
        """That controller judges our plan by its own constraints, and then holds the arm."""
        assert self._motion.constraints
        tolerance = self._motion.constraints.path
        if not np.any(tolerance):
            return
        command = course.curve.value(self._reference.driver.time(moment.time))
        errors = abs(command - self._shaper.baseline(self._near(moment.output, command)))
        for k in np.flatnonzero((errors > tolerance) & np.greater(tolerance, 0))[:1]:
            name = self._settings.names[k]
            why = f"{name} is {errors[k]:.3g} behind its command"
            text = f"the trajectory controller has stopped the arm: {why}"
            self._yield_to_driver(Result(Code.PATH_TOLERANCE_VIOLATED, text))

    def _yield_to_driver(self, outcome: Result) -> None:
        self._motion.await_rest(outcome, self._gate.now)
        self.let_go(outcome.text)

    def hear_scaling(self, since: float, own: float, driver: float) -> None:
        if driver != self._reference.driver.pace:
            self._clock_check.doubt(since)
            # A plan that is on its way sets the controller's clock as if nothing had changed.
            since = max(since, min(self._arrives_at, self._timing.arrival(self._gate.now)))
        self._reference.set_scaling(since, own, driver)

    def doubt_clock(self, has_jumped: bool) -> None:
        if has_jumped:
            self._jumped_at = self._gate.now
        self._clock_check.doubt(self._gate.now)

    def step_back(self, before: float, now: float) -> None:
        """A simulation that is reset moves the arm too. Only a report can tell that it has not."""
        super().step_back(before, now)
        self._jumped_at = now
        self._commands = Track()
        self._feedback.restart()
        self._timing.step_back(before - now)
        self._clock_check.step_back(before - now, now)
        if not self._clock_check.has_reports:
            self.let_go("time stepped back")

    def problem_with_reading(self, output: Array, stamp: float | None) -> str:
        time = time_of(self._settings, stamp, self._gate.now)
        if self._is_from_before(time):
            return "time stepped back"
        problem = self._feedback.problem(self._settings, time, output)
        if not problem:
            self._timing.note_cycle(time, self._sampler.sensor_period)
        return problem

    def warnings(self) -> Iterator[str]:
        yield self._driver.problem

    # References

    def problem_with(self, reference: Array | Trajectory, now: float) -> str:
        return self._driver.problem or super().problem_with(reference, now)

    def follow(self, reference: Array | Trajectory) -> None:
        if not isinstance(reference, Trajectory):
            times = self._settings.period * np.arange(1.0, len(reference) + 1)
            reference = Trajectory(0.0, times, reference)
        if not len(reference.times):  # A stop is never refused.
            if self._reference.request:
                self._motion.follow(reference, self._gate.now, self._sampler.latest)
                self.send_stop_now()
        elif refusal := self._gate.refusal(self.is_between_motions):
            self._reference.refuse(refusal)
        else:
            super().follow(reference)

    def send_stop_now(self) -> None:
        """The law takes the stop up at the next sample."""
        course = self._course
        if course and self._has_sent and not self.is_idle and self._reference.request is None:
            self._advance(course)
            if self._has_changed(course):
                self._run_out(course, self._fade(self._timeline, self._free_row))
                self._due = -math.inf

    def drop_reference(self) -> None:
        """Every break ends the motion, so there is none to drop."""

    def _resting_pose(self, measured: Array) -> Array:
        command = self._holding_command(self._commands.end)
        return measured if command is None else self._near(measured, command)

    def _holding_command(self, time: float) -> Array | None:
        """The trajectory controller's command, if it is known. Under a load it is not the pose."""
        if self._knows_command:
            return self._commands.at(time, EXTRAPOLATION_S)
        pose = self._sampler.latest
        if self._left and pose is not None and self._pose.is_same(pose, self._left[1]):
            return self._left[0]
        return None

    def _set_out(self, time: float) -> None:
        """Start a timeline and a course from the trajectory controller's present command."""
        settings, shaper, reference = self._settings, self._shaper, self._reference
        measured = self._sampler.latest
        assert measured is not None
        held = self._holding_command(time)
        velocity = np.zeros(settings.n_outputs)
        if held is None:
            held = shaper.baseline(measured)
            self._controller.forget_command()
            self.edits += 1
        elif self._knows_command and reference.driver.pace:
            earlier = self._commands.at(time - settings.period, EXTRAPOLATION_S)
            moved = shaper.pose(held) - shaper.pose(earlier)
            velocity = moved / (settings.period * reference.driver.pace)

        bound = shaper.given.correction
        correction = (held - shaper.baseline(self._near(measured, held))).clip(-bound, bound)
        reference.set_out(time, shaper.pose(held - correction), velocity)
        timeline = reference.timeline
        assert timeline
        free_row = self._timing.first_free_row(self._gate.now, reference.driver)
        rows = range(-math.ceil(HISTORY_S * settings.rate_hz), free_row + 1)
        envelope = shaper.envelope(*timeline.peaks_from(0.0))
        self._course = Course.along(timeline, rows, correction, shaper, envelope)
        self._guard.restart_plans(self._course.curve)
        self._clock_check.restart(0.0, time)
        self._due = -math.inf

    # A sample

    def prepare(self, latest: float) -> None:
        reference = self._reference
        self._timing.note_sample(latest, self._gate.now)
        self._renew_shaper(self._settings.period)
        if self._course and not self._has_sent and reference.request is None:
            self.let_go(self._stopped_by)
        if reference.request and not self._has_sent:
            self._set_out(latest)
        if self._course is None:
            return

        is_wanted = reference.is_waiting and reference.request and not reference.request.is_retreat
        if is_wanted or self.mode is not Mode.STOPPING:
            self.mode = Mode.FOLLOWING if reference.driver.pace == 1 else Mode.HANDED_OVER
            self._stopped_by = ""
            self._advance(self._course)
            if self._has_changed(self._course) or self.mode is Mode.FOLLOWING:
                self._trim = Trim()
        else:
            self._go_on_stopping(self._course)

    def _advance(self, course: Course) -> None:
        """Bring the timeline up to date, from the first row that can still be changed.

        It starts from what the arm has really been sent. So a plan that was never sent leaves no
        trace, and a stop that has begun for want of a plan becomes part of the timeline.
        """
        now, reference = self._gate.now, self._reference
        self._free_row = self._timing.first_free_row(now, reference.driver)
        reference.fall_back(course.timeline_at(self._free_row))
        free_from = (self._free_row - 1) * course.period
        limits = self._limits(course, self._free_row, self.mode is not Mode.FOLLOWING)
        reference.advance(now, free_from, limits)

    def _limits(self, course: Course, row: int, is_open_loop: bool) -> MotionLimits:
        lead = self._controller.lead * (OPEN_LOOP_LEADS if is_open_loop else 1.0)
        return self._shaper.motion_limits(course.rows(row - 2, 2), lead)

    def sample(self, moment: Moment) -> Sample | None:
        if self._course and self._has_sent and self.mode is not Mode.STOPPING:
            self._check_constraints(self._course, moment)
        if self._course and self.mode is not Mode.STOPPING:
            return self._sample_to_control(self._course, moment)
        if not self._knows_command:
            return None
        applied = self._commands.at(moment.time, EXTRAPOLATION_S)
        sent = self._commands.at(moment.time + self._settings.period, EXTRAPOLATION_S)
        turns = self._turns(moment.output, applied)
        return Sample(moment.time, moment.output, None, applied + turns, sent + turns)

    def _sample_to_control(self, course: Course, moment: Moment) -> Sample:
        """The command of a sample is the position that the arm is given a period later."""
        reference, period = self._reference, course.period
        pace = reference.driver.pace
        row = round(reference.driver.time(moment.time) / period)
        self._use = self._use_of_plan(course, moment)
        count = 1 if self.mode is Mode.HANDED_OVER else max(self._free_row - row - 1, 1)
        length = 1 if reference.is_stream else count + math.ceil(PREVIEW_S / period) + 2
        self._preview = reference.ahead(moment.time, period * (1 - pace + pace * np.arange(length)))

        rows = course.rows(row, count + 1)
        commands = rows.commands
        if not reference.is_stream:  # The samples may lie between the rows of the course.
            commands = commands - rows.baseline + self._shaper.baseline(self._preview[: count + 1])
        commands = commands + self._turns(moment.output, commands[0])
        sample = Sample(
            moment.time,
            moment.output,
            self._preview,
            committed=commands[1:],
            paced=True,
            use=self._use,
        )
        if self._supervisor.is_interrupted:
            return sample._replace(skipped=LONGEST_BRIDGED_GAP + 1, sent=commands[:1])
        return sample

    def _use_of_plan(self, course: Course, moment: Moment) -> PlanUse:
        if self.mode is Mode.HANDED_OVER:
            return PlanUse.OPEN_LOOP
        time = self._reference.driver.time(moment.time)
        is_due = time > self._due - course.period / 2 or self._has_changed(course)
        if is_due and moment.time == moment.latest:
            may_send = self._clock_check.may_send(self._gate.now, is_streaming=True)
            return PlanUse.SENT if may_send else PlanUse.UNSENT
        return PlanUse.UNSENT

    def send(self, moment: Moment, command: Array) -> None:
        course, controller = self._course, self._controller
        if course is None or self.mode is Mode.STOPPING:
            pass
        elif self._supervisor.fault:
            self.stop()
        elif controller.status is Status.NO_EFFECT:
            # A sensor that has frozen gives the safe command, and is no place to retreat to.
            self._begin_stop(controller.reason, retreat=not controller.gave_safe_command)
        elif self._has_sent and self._is_finished(moment):
            self.mode = Mode.STOPPING
            self._supervisor.interrupt(long=True)
        elif self._use is PlanUse.SENT:
            self._follow_law(course, moment)
        elif self._use is PlanUse.OPEN_LOOP and moment.time == moment.latest:
            self._hand_over(course, moment)

    def _is_finished(self, moment: Moment) -> bool:
        if self._motion.goal or self._motion.owes_retreat:
            return False
        if self.mode is Mode.HANDED_OVER and not self._trim.is_done:
            return False
        return self._reference.time_left(moment.time - self._controller.delay) < -SETTLING_S

    def progress(self) -> Progress:
        has_settled = self.mode is not Mode.HANDED_OVER or self._trim.has_settled
        return Progress(self._controller.delay, has_settled, self._feedback.agrees_closely)

    # The plans

    @property
    def _timeline(self) -> Timeline:
        assert self._reference.timeline
        return self._reference.timeline

    def _has_changed(self, course: Course) -> bool:
        """Whether the timeline is no longer the one that the arm is on."""
        return self._timeline is not course.timeline_at(self._free_row)

    def _follow_law(self, course: Course, moment: Moment) -> None:
        """Send the law's plan, with a stop after it."""
        shaper, timeline, period = self._shaper, self._timeline, course.period
        time = self._reference.driver.time(moment.time)
        row = self._free_row
        skipped = row - round(time / period) - 2  # The law's rows start two after the sample's.
        planned = self._controller.planned_inputs()
        planned = planned - self._turns(moment.output, course.rows(row, 1).commands[0])
        planned = planned[skipped:]
        path = shaper.baseline(
            timeline.at(period * np.arange(row - 2, row + len(planned), dtype=float))
        )
        if self._reference.is_stream:
            own_baseline = path[2:]
        else:
            own_baseline = shaper.baseline(self._preview[2 + skipped :])
        corrections = planned - own_baseline.clip(shaper.given.lowest, shaper.given.highest)
        course = course.continued(row, timeline, path, corrections, shaper)

        next_plan_s = PLAN_INTERVAL_S + 2 * self._sampler.sensor_period + self._timing.margin
        stops_at = max(time + self._validity(), row * period + next_plan_s)
        stop_row = min(math.ceil(stops_at / period), row + len(planned))
        if self._publish(self._with_stop(course, stop_row)):
            self._due = time + PLAN_INTERVAL_S

    def _validity(self) -> float:
        speed = self._timeline.path.last.peaks.speed * np.abs(self._settings.feedforward)
        seconds = VALID_BOUNDS * (self._shaper.given.correction / (speed + 1e-9)).min()
        return float(min(max(seconds, SHORTEST_VALID_S), LONGEST_VALID_S))

    def _with_stop(self, course: Course, row: int) -> Course:
        stopping, start = course.timeline, (row - 1) * course.period
        if start < stopping.rests_from and stopping.clock.pace:
            stopping = stopping.with_pace(0.0, start, self._limits(course, row, True))
        return course.with_stop(row, stopping, self._fade(stopping, row), self._shaper)

    def _fade(self, timeline: Timeline, row: int) -> Fade:
        """The correction that leads the path is gone by the time that the path rests.

        Once the arm has had time to settle, all of the correction is static, so it stays.
        """
        time = row * self._settings.period
        seconds = min(max(timeline.rests_from - time, SHORTEST_FADE_S), LONGEST_FADE_S)
        has_settled = time > self._timeline.rests_from + SETTLING_S
        return Fade(None if has_settled else self._controller.static_correction, seconds)

    def _hand_over(self, course: Course, moment: Moment) -> None:
        """Send the whole motion when it has changed, and a trim when it has ended."""
        time = self._reference.driver.time(self._gate.now)
        runs_out = course.stops_at * course.period < time + RENEWAL_S
        has_new_limits = self._shaper is not self._sent_shaper
        if self._has_changed(course) or runs_out or has_new_limits or not self._has_sent:
            self._run_out(course, self._fade(self._timeline, self._free_row))
        elif time < course.end:
            self._trim.wait_again()
        else:
            baseline, command = course.shaped.baseline[-1], course.shaped.commands[-1]
            error = baseline - self._shaper.baseline(self._near(moment.output, baseline))
            bound = self._shaper.given.correction
            static = self._trim.correction(moment.time, error, command - baseline, bound)
            if static is not None:
                self._run_out(course, Fade(static, TRIM_S))

    def _run_out(self, course: Course, fade: Fade) -> bool:
        """Send the timeline to its end, with no feedback. Returns whether a plan went out."""
        now, reference, timeline = self._gate.now, self._reference, self._timeline
        if self._has_sent and not self._clock_check.may_send(now, self.mode is Mode.FOLLOWING):
            return False
        time = reference.driver.time(now)
        if reference.driver.pace == 0 and time < course.end and self._has_changed(course):
            # The arm stands, and must not run the rest of the old motion when it is let go.
            paused_at = time + self._timing.cycle
            self._guard.pause_plan(paused_at)
            self._publish(course.held_at(paused_at), at_any_time=True)
            if reference.request is None:  # It is stopped, so not even the correction may move it.
                self.mode = Mode.STOPPING
            return False

        row, period = self._free_row, course.period
        if timeline.rests_from < row * period + LONGEST_HANDOVER_S:
            return self._publish(course.run_out(row, timeline, fade, self._shaper))
        stop_row = row + math.ceil(LONGEST_HANDOVER_S / period)
        stopping = timeline.with_pace(0.0, (stop_row - 1) * period, self._limits(course, row, True))
        course = course.run_out(row, stopping, fade, self._shaper)
        return self._publish(course.as_stop_of(timeline, stop_row))

    def _publish(self, course: Course, at_any_time: bool = False) -> bool:
        """Hand the course to the guard, unless it has taken too long to make."""
        driver, timing, period = self._reference.driver, self._timing, course.period
        plan, path = course.plan(driver.time(self._gate.now), self._free_row)
        now = self._host.present_time()
        timing.note_work(now - self._gate.now)
        is_ill_timed = self._has_sent and timing.is_just_before_a_point(now, driver)
        if not at_any_time and (is_ill_timed or timing.is_too_late(now, driver, self._free_row)):
            return False
        dispatch = timing.dispatch(now, driver, self._free_row)
        self._guard.send_plan(plan, path, course.shaped.envelope, period, dispatch)
        if self._course is None:  # Another sender was heard just before it went out.
            return False
        self._course = course
        self._has_sent = True
        self._sent_shaper = self._shaper
        self._arrives_at = timing.arrival(now)
        self._clock_check.note_plan(timing.arrival(now + timing.lateness))
        return True

    # Stopping

    def start(self, has_run: bool) -> None:
        """Any motion has been stopped at deactivation."""

    def take_over(self) -> str:
        return self._driver.problem or super().take_over()

    def stop(self) -> None:
        self._begin_stop(f"stopped: {self._gate.obstacle or 'the node is inactive'}")

    def _begin_stop(self, why: str, retreat: bool = False) -> None:
        had_motion = self._reference.request is not None
        self._motion.stop(self._gate.now, Result(Code.INVALID_GOAL, why), retreat)
        if self.mode is not Mode.STOPPING:
            self._stopped_by = why
        if self._course and self._has_sent:
            self.mode = Mode.STOPPING
            self._supervisor.interrupt(self._supervisor.passing, long=True)
            self._go_on_stopping(self._course)
        elif had_motion:
            self.let_go(why)

    def _go_on_stopping(self, course: Course) -> None:
        """Send the stop, and any retreat after it. When all is at rest, the motion is over."""
        self._advance(course)
        time = self._reference.driver.time(self._gate.now)
        if self._has_changed(course):
            self._run_out(course, self._fade(self._timeline, self._free_row))
        elif time >= course.end and not (self._motion.owes_retreat or self._reference.is_waiting):
            is_confirmed = self._clock_check.may_send(self._gate.now, is_streaming=False)
            if is_confirmed:
                self.let_go(self._stopped_by)

    @property
    def repeats_stop(self) -> bool:
        course = self._course
        return course is not None and self.mode is Mode.STOPPING and self._has_changed(course)

    def watch(self) -> None:
        has_no_samples = not self._gate.active or bool(self._gate.obstacle)
        if self._course and self.mode is Mode.STOPPING and has_no_samples:
            self._go_on_stopping(self._course)

    def give_up(self) -> None:
        if self._course and self._has_sent:
            now, driver = self._host.present_time(), self._reference.driver
            row = self._timing.first_free_row(now, driver)
            dispatch = self._timing.dispatch(now, driver, row)
            self._guard.stop_plan(self._course.shaped.envelope, self._course.period, dispatch)
        self._has_sent = False
        self._yield_to_driver(Result(Code.INVALID_GOAL, f"stopped: {self._gate.obstacle}"))

    def let_go(self, why: str) -> None:
        """Send no more. Whatever that controller does next is not ours."""
        course, pose = self._course, self._sampler.latest
        time = self._reference.driver.time(self._gate.now)
        self._left = None
        if course and self._has_sent and pose is not None and time >= course.end:
            self._left = course.shaped.commands[-1], pose
        if not self.is_idle:
            self._supervisor.interrupt(self._supervisor.passing, long=True)
        if self._reference.timeline or self._reference.request:
            self._reference.clear(why)
        self._course = None
        self._has_sent = False
        self.mode = Mode.IDLE
