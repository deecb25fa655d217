"""Commands a `joint_trajectory_controller` by timed plans, and sends nothing between motions.

| mode | the law | plans | until |
|---|---|---|---|
| idle | observes | none | a trajectory comes |
| following | steps | its corrections, and a stop after them | the end, a fault, or scaling |
| handed over | steps, for its checks | the whole motion, then trims | the end, a fault, or 100% |
| stopping | observes | the stop, and any retreat | all is at rest, or a trajectory comes |

A motion is handed over while the controller scales its speed. Each plan then restarts its clock,
which can jolt a moving arm.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.controller import LONGEST_BRIDGED_GAP
from ...core.status import PlanUse, Status
from ...motion.executor import Progress
from ...motion.goal import DEFAULT_CONSTRAINTS, Code, Result, first_beyond
from ...motion.path import Trajectory
from ...motion.plans import Course, Fade
from ..driver import DriverSettings, Report
from ..sampling import Moment
from ..trace import Sample
from .arm import ArmOutput
from .output import Mode
from .sender import SETTLING_S, PlanSender
from .trim import Trim
from .watch import DriverWatch

PLAN_INTERVAL_S = 0.03  # between plans, unless the motion changes
PREVIEW_S = 0.6
RENEWAL_S = 1.0  # before the stop in a motion that was handed over, when more of it is sent
TRIM_S = 0.15


class Plans(ArmOutput):
    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.mode = Mode.IDLE
        self._motion.use_constraints(DEFAULT_CONSTRAINTS)
        self._watch = DriverWatch(self._controller, self._gate, self._reference)
        self._sender: PlanSender | None = None  # None while idle
        self._due = 0.0  # the driver time of the next plan, while following
        self._preview = np.zeros((0, 0))  # of the latest sample
        self._use = PlanUse.UNSENT  # of the law's plan at that sample
        self._trim = Trim()
        self._stopped_by = ""
        self._left: tuple[Array, Array] | None = None  # the last motion's final command and pose

    @property
    def _running(self) -> PlanSender | None:
        """The sender, if the arm has had a plan from it."""
        return self._sender if self._sender and self._sender.has_sent else None

    @property
    def is_idle(self) -> bool:
        """A new trajectory may take over from a stop too."""
        return self.mode in (Mode.IDLE, Mode.STOPPING)

    @property
    def can_wait(self) -> bool:
        reference = self._reference
        is_under_way = self._running and reference.request and not reference.is_waiting
        is_steady = self._watch.timing.spacing == 1 and not reference.is_stream
        return bool(is_under_way and is_steady and not self.is_idle)

    # What the trajectory controller tells

    @property
    def receives_applied(self) -> bool:
        is_expected = self._settings.applied_topic or self._supervisor.shadow
        return self._watch.knows_command or not is_expected

    def receive_applied(self, applied: Array, stamp: float | None) -> None:
        if np.isfinite(applied).all():
            self.applied.receive(applied, self._gate.now)
            self._watch.receive_command(applied, stamp)

    def receive_driver_settings(self, settings: DriverSettings) -> None:
        self._watch.receive_settings(settings)
        self._motion.use_constraints(settings.constraints, settings.judges_speeds)

    def receive_report(self, report: Report) -> None:
        sender = self._running
        if outcome := self._watch.receive_report(report, sender.course if sender else None):
            self._yield_to_driver(outcome)

    def _check_constraints(self, course: Course, moment: Moment) -> None:
        """That controller judges our plan by its own constraints, and then holds the arm."""
        assert self._motion.constraints
        tolerance = self._motion.constraints.path
        if not np.count_nonzero(tolerance):
            return
        command = course.curve.value(self._reference.driver.time(moment.time))
        errors = abs(command - self._shaper.baseline(self._near(moment.output, command)))
        if (k := first_beyond(errors, tolerance)) is not None:
            why = f"{self._settings.names[k]} is {errors[k]:.3g} behind its command"
            text = f"the trajectory controller has stopped the arm: {why}"
            self._yield_to_driver(Result(Code.PATH_TOLERANCE_VIOLATED, text))

    def _yield_to_driver(self, outcome: Result) -> None:
        self._motion.await_rest(outcome, self._gate.now)
        self.release(outcome.text)

    def receive_scaling(self, since: float, own: float, driver: float) -> None:
        if driver != self._reference.driver.pace:
            since = self._watch.note_new_pace(since)
        super().receive_scaling(since, own, driver)

    def recheck_clock(self) -> None:
        self._watch.recheck_clock()

    def invalidate_clock(self, has_jumped: bool) -> None:
        self._watch.invalidate_clock(has_jumped)

    def step_forward(self, seconds: float) -> None:
        """The trajectory controller's clock counts its cycles, so it has not jumped."""
        now = self._gate.now
        self._reference.set_driver_time(now, self._reference.driver.time(now - seconds))

    def step_back(self, before: float, now: float) -> None:
        """A simulation that is reset moves the arm too. Only a report can tell that it has not."""
        super().step_back(before, now)
        self._watch.step_back(before, now)
        if not self._watch.clock.has_reports:
            self.release("time stepped back")

    def problem_with_reading(self, output: Array, stamp: float | None) -> str:
        return self._watch.problem_with_reading(output, stamp, self._sampler.sensor_period)

    def warnings(self) -> Iterator[str]:
        yield self._watch.settings.problem

    # References

    def problem_with(self, reference: Array | Trajectory, now: float) -> str:
        return self._watch.settings.problem or super().problem_with(reference, now)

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
        sender = self._running
        if sender and not self.is_idle and self._reference.request is None:
            self._advance(sender)
            if sender.has_changed:
                self._run_out(sender)
                self._due = -math.inf

    def drop_reference(self) -> None:
        """Every break ends the motion, so there is none to drop."""

    def _resting_pose(self, measured: Array) -> Array:
        command = self._holding_command(self._gate.now)
        return measured if command is None else self._near(measured, command)

    def _holding_command(self, time: float) -> Array | None:
        """The trajectory controller's command, if it is known. Under a load it is not the pose."""
        if self._watch.knows_command:
            return self._watch.command_at(time)
        pose = self._sampler.latest
        if self._left and pose is not None and self._pose.is_same(pose, self._left[1]):
            return self._left[0]
        return None

    def _set_out(self, time: float) -> PlanSender:
        """Start a timeline from the trajectory controller's present command."""
        settings, shaper, reference = self._settings, self._shaper, self._reference
        measured = self._sampler.latest
        assert measured is not None
        held = self._holding_command(time)
        velocity = np.zeros(settings.n_outputs)
        if held is None:
            held = shaper.baseline(measured)
            self._controller.forget_command()
            self.edits += 1
        elif self._watch.knows_command and reference.driver.pace:
            moved = shaper.pose(held) - shaper.pose(self._watch.command_at(time - settings.period))
            velocity = moved / (settings.period * reference.driver.pace)

        limits = shaper.given.including(held[None])
        baseline = shaper.baseline(self._near(measured, held)).clip(limits.lowest, limits.highest)
        correction = (held - baseline).clip(-limits.correction, limits.correction)
        reference.set_out(time, shaper.pose(held - correction), velocity)
        self._watch.clock.restart(0.0, time)
        self._due = -math.inf
        parts = self._controller, self._host, self._gate, self._guard, self._watch
        return PlanSender(*parts, reference, shaper, correction)

    # A sample

    def prepare(self, latest: float) -> None:
        reference = self._reference
        self._watch.timing.note_sample(latest, self._gate.now)
        self._renew_shaper(self._settings.period)
        if not self._running and reference.request:
            self._sender = self._set_out(latest)
        elif not self._running and self._sender:  # It was stopped before its first plan.
            self.release(self._stopped_by)
        sender = self._sender
        if sender is None:
            return

        has_new_trajectory = reference.is_waiting and not reference.is_retreating
        if self.mode is Mode.STOPPING and not has_new_trajectory:
            self._go_on_stopping(sender)
            return
        self.mode = Mode.FOLLOWING if reference.driver.pace == 1 else Mode.HANDED_OVER
        self._stopped_by = ""
        self._advance(sender)
        if sender.has_changed or self.mode is Mode.FOLLOWING:
            self._trim = Trim()

    def _advance(self, sender: PlanSender) -> None:
        sender.advance(self._shaper, is_open_loop=self.mode is not Mode.FOLLOWING)

    def sample(self, moment: Moment) -> Sample | None:
        if self._running and not self.is_idle:
            self._check_constraints(self._running.course, moment)
        if self._sender and not self.is_idle:
            return self._sample_to_control(self._sender, moment)
        if not self._watch.knows_command:
            return None
        applied = self._watch.command_at(moment.time)
        sent = self._watch.command_at(moment.time + self._settings.period)
        turns = self._turns(moment.output, applied)
        return Sample(moment.time, moment.output, None, applied + turns, sent + turns)

    def _sample_to_control(self, sender: PlanSender, moment: Moment) -> Sample:
        """The command of a sample is the position that the arm is given a period later."""
        reference, period = self._reference, self._settings.period
        pace = reference.driver.pace
        row = round(reference.driver.time(moment.time) / period)
        self._use = self._use_of_plan(sender, moment)
        committed = 1 if self.mode is Mode.HANDED_OVER else max(sender.free_row - row - 1, 1)
        length = 1 if reference.is_forecast else committed + math.ceil(PREVIEW_S / period) + 2
        # The controller's command is a whole period ahead of its clock, whatever its scaling.
        offsets = period * (1 + pace * np.arange(-1.0, length - 1))
        self._preview = reference.ahead(moment.time, offsets)

        rows = sender.course.rows(row, committed + 1)
        commands = rows.commands
        if not reference.is_forecast:  # The samples may lie between the rows of the course.
            corrections = rows.commands - rows.baseline
            commands = self._shaper.baseline(self._preview[: committed + 1]) + corrections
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

    def _use_of_plan(self, sender: PlanSender, moment: Moment) -> PlanUse:
        if self.mode is Mode.HANDED_OVER:
            return PlanUse.OPEN_LOOP
        time = self._reference.driver.time(moment.time)
        is_due = time > self._due - self._settings.period / 2 or sender.has_changed
        if is_due and moment.time == moment.latest and self._may_send():
            return PlanUse.SENT
        return PlanUse.UNSENT

    def _may_send(self) -> bool:
        is_streaming = self.mode is Mode.FOLLOWING
        return not self._running or self._watch.clock.may_send(self._gate.now, is_streaming)

    def send(self, moment: Moment, command: Array) -> None:
        sender, controller = self._sender, self._controller
        if sender is None or self.is_idle:
            return
        if self._supervisor.fault:
            self.stop()
        elif controller.status is Status.NO_EFFECT:
            # A sensor that has frozen gives the safe command, and is no place to retreat to.
            self._begin_stop(controller.reason, retreat=not controller.gave_safe_command)
        elif sender.has_sent and self._is_finished(moment):
            self.mode = Mode.STOPPING
            self._supervisor.interrupt(long=True)
        elif self._use is PlanUse.SENT:
            self._follow_law(sender, moment)
        elif self._use is PlanUse.OPEN_LOOP and moment.time == moment.latest:
            self._hand_over(sender, moment)

    def _is_finished(self, moment: Moment) -> bool:
        if self._motion.goal or self._motion.owes_retreat:
            return False
        if self.mode is Mode.HANDED_OVER and not self._trim.is_done:
            return False
        return self._reference.time_left(moment.time - self._controller.delay) < -SETTLING_S

    def progress(self) -> Progress:
        has_settled = self.mode is not Mode.HANDED_OVER or self._trim.has_settled
        return Progress(self._controller.delay, has_settled, self._watch.feedback.agrees_closely)

    def _follow_law(self, sender: PlanSender, moment: Moment) -> None:
        shaper, period = self._shaper, self._settings.period
        time = self._reference.driver.time(moment.time)
        fixed = sender.free_row - round(time / period) - 2  # The law's rows start two ahead.
        turns = self._turns(moment.output, sender.course.rows(sender.free_row, 1).commands[0])
        planned = self._controller.planned_inputs()[fixed:] - turns
        baseline = sender.baseline(len(planned))
        if self._reference.is_forecast:
            law_baseline = baseline[2:]
        else:
            law_baseline = shaper.baseline(self._preview[2 + fixed :])
        corrections = planned - law_baseline.clip(shaper.given.lowest, shaper.given.highest)

        next_plan_s = PLAN_INTERVAL_S + 2 * self._sampler.sensor_period + self._watch.timing.margin
        if sender.follow(baseline, corrections, next_plan_s):
            self._due = time + PLAN_INTERVAL_S

    def _hand_over(self, sender: PlanSender, moment: Moment) -> None:
        """Send the whole motion when it has changed, and a trim when it has ended."""
        course = sender.course
        time = self._reference.driver.time(self._gate.now)
        runs_out = course.stops_at * course.period < time + RENEWAL_S
        if sender.has_changed or sender.has_new_limits or runs_out:
            self._run_out(sender)
        elif not sender.has_ended:
            self._trim.wait_again()
        else:
            baseline, command = course.shaped.baseline[-1], course.shaped.commands[-1]
            error = baseline - self._shaper.baseline(self._near(moment.output, baseline))
            bound = self._shaper.given.correction
            static = self._trim.correction(moment.time, error, command - baseline, bound)
            if static is not None:
                self._run_out(sender, Fade(static, TRIM_S))

    def _run_out(self, sender: PlanSender, fade: Fade | None = None) -> None:
        if not self._may_send():
            return
        is_paused = self._reference.driver.pace == 0
        if is_paused and sender.has_sent and sender.has_changed and not sender.has_ended:
            sender.hold()  # Or it would run more of the old motion once the pause ends.
            if self._reference.request is None:
                self.mode = Mode.STOPPING
        else:
            sender.run_out(fade)

    # Stopping

    def start(self, has_run: bool) -> None:
        """Any motion has been stopped at deactivation."""

    def take_over(self) -> str:
        return self._watch.settings.problem or super().take_over()

    def stop(self) -> None:
        self._begin_stop(f"stopped: {self._gate.obstacle or 'the node is inactive'}")

    def _begin_stop(self, why: str, retreat: bool = False) -> None:
        had_request = self._reference.request is not None
        self._motion.stop(self._gate.now, Result(Code.INVALID_GOAL, why), retreat)
        if self.mode is not Mode.STOPPING:
            self._stopped_by = why
        if sender := self._running:
            self.mode = Mode.STOPPING
            self._supervisor.interrupt(self._supervisor.passing, long=True)
            self._go_on_stopping(sender)
        elif had_request or self._sender:
            self.release(why)

    def _go_on_stopping(self, sender: PlanSender) -> None:
        """Send the stop, and any retreat after it. When all is at rest, the motion is over."""
        self._advance(sender)
        has_more = self._motion.owes_retreat or self._reference.is_waiting
        if sender.has_changed:
            self._run_out(sender)
        elif sender.has_ended and not has_more and self._may_send():
            self.release(self._stopped_by)

    @property
    def repeats_stop(self) -> bool:
        return self.mode is Mode.STOPPING and bool(self._running and self._running.has_changed)

    def watch(self) -> None:
        has_no_samples = not self._gate.active or bool(self._gate.obstacle)
        if self._running and self.mode is Mode.STOPPING and has_no_samples:
            self._go_on_stopping(self._running)

    def give_up(self) -> None:
        sender = self._running
        self._sender = None
        self._yield_to_driver(Result(Code.INVALID_GOAL, f"stopped: {self._gate.obstacle}"))
        if sender:
            sender.give_up()

    def release(self, why: str) -> None:
        """Send no more. Whatever that controller does next is not ours."""
        sender, pose = self._running, self._sampler.latest
        self._left = None
        if sender and sender.has_ended and pose is not None:
            self._left = sender.course.shaped.commands[-1], pose
        if not self.is_idle:
            self._supervisor.interrupt(self._supervisor.passing, long=True)
        if self._reference.timeline or self._reference.request:
            self._reference.clear(why)
        self._sender = None
        self.mode = Mode.IDLE
