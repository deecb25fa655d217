"""The node as a state machine: events with times go in, and commands come out through a `Host`."""

import math
from operator import attrgetter
from typing import Any

from ..arrays import Array
from ..core.controller import Controller
from ..motion.executor import Executor
from ..motion.goal import Goal, Tolerances
from ..motion.path import Trajectory
from ..motion.reference import Schedule
from ..motion.scaling import Scaling
from .driver import DriverSettings, Report
from .faults import Faults, event
from .gate import Gate
from .goals import GoalScorer
from .host import Host
from .outputs import output_for
from .outputs.output import Mode
from .sampling import ByNumber, Sampler, sampling_for, time_of
from .timing import Timing
from .trace import Sample

CLOCK_JUMP_S = 0.005  # against a steady clock


def _of(part: str, *names: str) -> tuple[Any, ...]:
    return tuple(property(attrgetter(f"{part}.{name}")) for name in names)


class Loop:
    """Puts together a gate, a way to sample, the owner of motion, and an output."""

    (settings,) = _of("controller", "settings")
    supervisor, graph, active, measured = _of("gate", "supervisor", "graph", "active", "measured")
    obstacle, disabled, is_starting = _of("gate", "obstacle", "disabled", "is_starting")
    awaits_rival, on_rival_command = _of("gate", "awaits_rival", "note_rival")
    command, applied, is_idle = _of("output", "command", "applied", "is_idle")
    (receives_applied,) = _of("output", "receives_applied")
    send_safe, fail = _of("_faults", "send_safe", "fail")
    steps, overruns, step_time, latency = _of("timing", "steps", "overruns", "step_time", "latency")

    def __init__(
        self, controller: Controller, host: Host, now: float, reference: Schedule | None = None
    ) -> None:
        self.controller, self.host, settings = controller, host, controller.settings
        self.reference = reference or Schedule(settings.output_wrap)
        self.motion = Executor(self.reference, settings.names, settings.output_wrap)
        self.sampler, self.timing = Sampler(settings, now), Timing()
        self.sampling = sampling_for(settings, self.sampler, host)
        self.gate = Gate(controller, host, self.sampler, now)
        kind = output_for(settings)
        self.output = kind(controller, host, self.gate, self.sampler, self.motion)
        self._faults = Faults(host, self.gate, self.sampler, self.motion, self.output)
        self.goals = GoalScorer(controller)
        self.scaling = Scaling(bool(settings.speed_scaling_topic), settings.streams_plans)
        self.driver_warnings: dict[str, str] = {}  # of the robot's own nodes, by subject
        self._clock_offset = math.nan
        self.on_scaling_change(now, now)

    @property
    def trajectory_delay(self) -> float:
        return self.reference.starts_in(self.gate.now)

    @property
    def is_at_rest(self) -> bool:
        """Whether no move is under way or about to begin, ours or another's."""
        return not self.goals.is_moving and self.reference.time_left(self.gate.now) <= 0

    def activate(self, now: float) -> None:
        self.set_time(now)
        self.gate.open(now)
        self.controller.forget_command()
        if self.controller.model or not self.settings.lockstep:
            self.supervisor.interrupt(long=True)
        self.sampler.restart(now)
        self._faults.drop_reference()
        self.output.start(has_run=bool(self.steps))
        self.host.set_ticking(self.sampling.ticks)

    def deactivate(self) -> None:
        self.send_safe()
        self.gate.active = False
        self.host.set_ticking(False)

    def take_over(self) -> str:
        """Leave shadow mode, or return why not."""
        refusal = self.output.take_over() if self.active else "not active"
        self.gate.has_moved |= not refusal  # The user has asked for it, rival or not.
        return refusal

    def refusal(self, trajectory: Trajectory, now: float) -> str:
        """Why a goal must be rejected, if so."""
        if not len(trajectory.times):
            return "it has no points"
        no_scaling = f"nothing is heard yet on {self.settings.speed_scaling_topic}"
        problem = self.output.problem_with_goal(trajectory, now) or self.gate.refusal(
            self.output.is_between_motions
        )
        return problem or ("" if self.scaling.is_known else no_scaling)

    def passes_goals_on(self, is_taken: bool) -> bool:
        """Whether a goal is the trajectory controller's to run: we only watch, or are not ready
        yet, or it `is_taken` by a goal that a plan of ours would leave running.
        """
        is_ready = self.measured and self.scaling.is_known and not self.supervisor.shadow
        return self.active and not self.gate.is_shut and (is_taken or not is_ready)

    def submit(self, now: float, trajectory: Trajectory, tolerances: Tolerances) -> Goal:
        self.set_time(now)
        if (refusal := self.refusal(trajectory, now)) or self.sampler.latest is None:
            return Goal.refused(refusal)
        self._faults.note_reference()
        return self.motion.submit(trajectory, tolerances, now, self.sampler.latest)

    def set_time(self, now: float) -> None:
        before, self.gate.now = self.gate.now, now
        if not before:  # Simulated time has only now begun.
            self.gate.activated_at = now
        elif now < before:
            self._faults.step_back(before, now, self.sampling)
        else:
            self._faults.note_gap(now - before)

    def note_step_time(self, seconds: float) -> None:
        self.timing.note(seconds, self.sampler.period, self.gate.wall_time)

    @event
    def on_reference(self, now: float, reference: Array | Trajectory) -> None:
        self.output.follow(reference)
        if not self.reference.problem:
            self._faults.note_reference()

    @event
    def on_cancel(self, now: float, goal: Goal) -> None:
        self.motion.cancel(goal, now)
        self.output.send_stop_now()

    @event
    def on_other_sender(self, now: float, what: str) -> None:
        self._faults.yield_to_other_sender(f"another sender gave the trajectory controller {what}")

    def on_speed_scaling(self, now: float, share: float) -> None:
        self.scaling.receive(share)
        self.on_scaling_change(now, now)

    @event
    def on_scaling_change(self, now: float, since: float) -> None:
        self.output.receive_scaling(since, self.scaling.own, self.scaling.driver)

    @event
    def on_clocks(self, now: float, steady_time: float) -> None:
        """Compares the node's time with a clock that cannot jump. Not for simulated time."""
        offset = now - steady_time
        jump = offset - self._clock_offset
        if abs(jump) > CLOCK_JUMP_S:
            self.output.invalidate_clock(has_jumped=True)
        if jump > CLOCK_JUMP_S:
            self.sampling.step_forward(before=now - jump)
            self.output.step_forward(jump)
        self._clock_offset = offset

    @event
    def on_driver_report(self, now: float, report: Report) -> None:
        before = self.scaling.own, self.scaling.driver
        self.scaling.receive_state(report.scaling, report.own_time, report.real_time)
        if before != (self.scaling.own, self.scaling.driver):
            # The cycle that reports a factor has already been run at it.
            since = time_of(self.settings, report.stamp, now) - self.settings.period
            self.on_scaling_change(now, min(since, now))
        self.output.receive_report(report)

    @event
    def on_driver_settings(self, now: float, settings: DriverSettings) -> None:
        self.output.receive_driver_settings(settings)
        self.scaling.set_driver_follows(settings.follows_slider)
        self.on_scaling_change(now, now)

    @event
    def on_driver_state(self, now: float, inactive: str) -> None:
        self.gate.inactive_driver = inactive
        self._faults.check_switch()

    @event
    def on_enable(self, now: float, value: bool) -> None:
        self.gate.switch.receive(value, now)
        self._faults.check_switch()

    @event
    def on_applied(self, now: float, applied: Array, stamp: float | None = None) -> None:
        self.output.receive_applied(applied, stamp)

    @event
    def on_output(
        self, now: float, output: Array, stamp: float | None = None, outdated: bool = False
    ) -> None:
        """An `outdated` one, with a newer one queued behind it, is checked but never answered."""
        if not self.active:
            return
        self.gate.ignored, self.gate.measured = "", True
        is_finite = self.supervisor.inspect(output)
        problem = self.output.problem_with_reading(output, stamp) if is_finite else ""
        if is_finite and not problem:
            self.sampling.record(now, output, stamp)
        self._faults.check_switch()
        if problem or not is_finite:
            self._faults.reject(problem or self.supervisor.passing)
        elif self.gate.is_shut:
            self.supervisor.passing = ""
            self.sampler.restart(now)
            self.send_safe()
        elif self.settings.lockstep and stamp is None:
            self._faults.interrupt(
                "invalid measurement: it has no sample number; is the plant in lockstep?"
            )
        elif stamp is not None and stamp == self.sampling.answered and self.command is not None:
            self.output.repeat(True, large_only=True)
        elif not outdated and self.sampling.offer(now, output, stamp):
            self.applied.mark(now)
            if self.sampling.is_due(now, on_tick=False) and not self._faults.is_stale():
                self._step(now)

    @event
    def on_reference_number(self, now: float, number: int | None) -> None:
        if isinstance(self.sampling, ByNumber):
            self.sampling.reference_number = number
            if self.active and self.sampling.is_due(now, on_tick=False):
                self._step(now)

    @event
    def on_unreadable_output(self, now: float, cause: str) -> None:
        if self.active:
            self.gate.measured = True
            self._faults.reject(f"invalid measurement: {cause}")

    def on_foreign_output(self, cause: str) -> None:
        """A message on the sensor's topic that is about something else, such as another joint."""
        self.gate.ignored = f" ({cause})"

    @event
    def on_tick(self, now: float) -> None:
        waited, self.sampler.due = self.sampler.due, True
        self._faults.check_switch()
        if self.gate.is_shut:
            self.send_safe()
        elif not self.active or self._faults.is_stale(
            0.0 if self.sampler.fresh else self.settings.period
        ):
            pass
        elif self.sampling.is_due(now, on_tick=True):
            self._step(now)
        else:
            self.output.repeat(waited)

    @event
    def on_late(self, now: float) -> None:
        # The sample may yet come, and could not be learnt if the input had changed meanwhile.
        self._faults.check_switch()
        self.output.repeat(True, large_only=True)

    @event
    def on_watch(self, now: float, wall_time: float) -> None:
        self._faults.watch(now, wall_time)
        self.goals.watch(now, self.is_idle)

    def _step(self, now: float) -> None:
        controller, supervisor = self.controller, self.supervisor
        moments = list(self.sampling.take(now))
        if moments:
            self.output.prepare(moments[-1].time)
        for moment in moments:
            if not moment.follows:
                supervisor.interrupt(supervisor.passing, long=True)
            if sample := self.output.sample(moment):
                self.timing.had_model = controller.model is not None
                sample = supervisor.complete(sample)
                self.host.before_step()
                command = sample.run(controller)
                supervisor.review(sample)
                self.output.send(moment, command)
                self.timing.steps += 1
                self._faults.has_run = True
            else:
                supervisor.interrupt(long=True)
            self.motion.update(moment.time, moment.output, self.output.progress())
            if sample:
                self.host.after_step(sample, command)
                self._score(sample)

    def _score(self, sample: Sample) -> None:
        if not self.goals.applies:
            return
        request = None if self.reference.is_waiting else self.reference.request
        trajectory = None
        if request and not request.is_stream and self.reference.time_left(sample.time) > 0:
            trajectory = request.received_at
        self.goals.add(sample, trajectory, is_stopping=self.output.mode is Mode.STOPPING)
