"""The node as a state machine: events with times go in, and commands come out through a `Host`."""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..core.angles import nearest
from ..core.controller import Controller
from ..core.model import Memory, Model
from ..core.status import Status
from ..settings.parameters import MAX_HORIZON, STATE_TYPE, Settings
from .bridge import Bridge
from .enabling import Switch
from .graph import Graph
from .plans import TimedPlan
from .pose import MOVED, PoseGuard
from .reference import Schedule, Trajectory
from .sampling import HeldInput, Sampler
from .supervisor import Supervisor
from .trace import Sample

SHORTEST_PAUSE_S = 1.0  # of wall time, before a simulated clock counts as stopped
DISCOVERY_S, START_PATIENCE_S = 3.0, 10.0
SAFE_WATCHES = 10
RIVAL_SILENCE_S = 1.0  # before the first command
HELD_REPEATS_S = 0.2  # for which a position is repeated on a fault, in case a message is lost
_TRACKING = (Status.CONTROLLING, Status.BASELINE, Status.DOUBTING, Status.RELEARNING)


class Host(Protocol):
    """What a `Loop` asks of the process around it."""

    output_topic: str  # in full, for messages
    command_topic: str

    def send(self, command: Array) -> None: ...

    def send_plan(self, plan: TimedPlan) -> None: ...

    def is_heard(self) -> bool:
        """Whether another node subscribes to the command."""

    def set_ticking(self, ticking: bool) -> None:
        """Call `on_tick` every period from now, or no longer."""

    def set_late_alarm(self, armed: bool) -> None:
        """Call `on_late` once, `LONGEST_WAIT` periods from now, or do not."""

    def before_step(self) -> None: ...

    def after_step(self, sample: Sample, command: Array) -> None:
        """The command is out, so slower work may follow."""

    def after_safe(self) -> None: ...

    def report_error(self) -> None:
        """Called while an unexpected exception is being handled."""


def event(handler: Callable[..., None]) -> Callable[..., None]:
    """Every event brings the time first, and ends in the safe command if it raises."""

    @functools.wraps(handler)
    def guarded(loop: "Loop", now: float, *arguments: Any) -> None:
        try:
            loop.set_time(now)
            handler(loop, now, *arguments)
        except Exception as error:
            loop.fail(error)

    return guarded


class Loop:
    """Takes measurements, references and timer events, and sends one command per sample."""

    def __init__(
        self, controller: Controller, host: Host, now: float, reference: Schedule | None = None
    ) -> None:
        self.controller, self.host, self.supervisor = controller, host, Supervisor(controller)
        self.reference = reference or Schedule(controller.settings.output_wrap)
        self.sampler, self.applied = Sampler(controller.settings, now), HeldInput()
        self._bridge = Bridge(controller)
        self.active = False
        self.steps = self.overruns = 0
        self.step_time = self.latency = 0.0  # the whole step, and its part before the command
        self.graph, self._switch = Graph(), Switch()
        self.disabled = self._switch.objection(controller.settings, now)
        self.measured = False  # since it was activated
        self._activated_at, self._repeats_left = now, 0
        self._before_lapse: Memory | None = None
        self._fresh_model: Model | None = None
        self.wall_time = 0.0  # at the latest watch
        self.overrun_at, self._had_model = -math.inf, False
        self.command: Array | None = None  # the latest that was sent
        self._time = now
        self._clock_seen = math.nan, math.nan  # the node's time, and the wall time it was new at
        self._has_moved = False  # since it was activated
        self._rival_at: float | None = None
        self.rival_heard = False
        self._ignored = ""  # why the latest message held no measurement
        self._pose, self._inactive_driver = PoseGuard(controller), ""
        self._broken_at: float | None = None  # when control was last interrupted, until it resumes
        self._held_pose: Array | None = None  # for want of a reference
        self.yielded = self.has_goal = False  # the former to something else that moves the machine
        self.edits = 0  # changes to the controller that no sample records
        self.hears_scaling = not controller.settings.speed_scaling_topic
        self.reference.clock.set_pace(float(self.hears_scaling), now, at_once=True)

    @property
    def settings(self) -> Settings:
        return self.controller.settings

    @property
    def obstacle(self) -> str:
        """Why the safe command is in force, if it is."""
        return self.supervisor.fault or self.disabled

    @property
    def is_idle(self) -> bool:
        """Whether it sends nothing until the next reference."""
        return self.yielded

    @property
    def tracking_obstacle(self) -> str:
        """Why a trajectory would not be followed now, if so."""
        if not self.active or self.supervisor.shadow:
            return "the controller is inactive or in shadow mode"
        if not self.hears_scaling:
            return f"nothing is heard yet on {self.settings.speed_scaling_topic}"
        status = self.controller.status
        ready = status in _TRACKING or (self.is_idle and self.measured)
        return self.obstacle or ("" if ready else f"the controller is {status.value}")

    @property
    def is_starting(self) -> bool:
        """Whether it is too early to call the lack of any measurement a fault."""
        patience = max(START_PATIENCE_S, self.settings.timeout)
        return not self.measured and 0 <= self._time - self._activated_at < patience

    @property
    def trajectory_delay(self) -> float:
        return self.reference.starts_in(self._time)

    @property
    def hears_applied(self) -> bool:
        """Another controller's command holds for as long as it likes; an echo of ours cannot."""
        if self.supervisor.shadow:
            return self.applied.value is not None
        age = self._time - self.applied.received_at
        return not self._has_echo or age <= self.settings.timeout

    @property
    def _has_echo(self) -> bool:
        """A trajectory controller's state tells what that controller sends, and not what we do."""
        return bool(self.settings.applied_topic) and self.settings.applied_type != STATE_TYPE

    def activate(self, now: float) -> None:
        self.set_time(now)
        self.supervisor.shadow = self.settings.shadow
        self.controller.forget_command()
        self._break_history()
        self.sampler.restart(now)
        if self.steps:
            self._drop_reference()
        self._broken_at, self.yielded = now if self.steps else None, False
        self.active, self.command, self.measured, self._activated_at = True, None, False, now
        self._has_moved, self._rival_at, self.rival_heard = False, None, False
        self.host.set_ticking(True)

    def deactivate(self) -> None:
        self.send_safe()
        self.active = False
        self.host.set_ticking(False)

    def take_over(self) -> str:
        """Leave shadow mode, or return why not."""
        if not self.active:
            return "not active"
        model, lapsed = self.controller.model, self._other_command_lapsed()
        needs_data = not self.settings.corrects_a_drive
        if self.supervisor.shadow and lapsed and model and needs_data and not self._before_lapse:
            return f"no recent command on {self.host.command_topic}; drive the robot again first"
        refusal = self.disabled or self.supervisor.take_over(self.measured)
        self._has_moved |= not refusal  # the user has asked for it, rival or not
        if not refusal and lapsed and model and self._before_lapse:
            # The driver may have timed out long ago, and what was learnt since is then wrong.
            model.recall(self._before_lapse)
            self.supervisor.interrupt(long=True)
        return refusal

    def send_safe(self) -> None:
        self._bridge.following = False
        # Before any measurement, the topic may well be another controller's.
        known = self._time - self._activated_at > DISCOVERY_S and not self.graph.has_rivals
        if self.active and (self.measured or known) and not self.awaits_rival:
            self._send_held(self.controller.safe_command)
        if self.active:
            self.host.after_safe()

    def _send_held(self, command: Array | None) -> None:
        self._broken_at = self._time if self._broken_at is None else self._broken_at
        self._send(command)

    def stop_motion(self, now: float, along_path: bool = True) -> None:
        """End the trajectory: by slowing down on its path, or else where the machine is."""
        self.has_goal = False
        if along_path:
            self.reference.slow_to_stop(now)
        elif self.sampler.latest is not None:
            self.on_reference(now, self.sampler.latest[None].copy())

    def goal_succeeded(self, now: float) -> None:
        self.has_goal = False

    def fail(self, error: Exception) -> None:
        if not self.supervisor.latched:
            self.host.report_error()
        self.supervisor.model_suspect = True
        self.supervisor.latch(f"internal error: {error!r}")
        self.send_safe()

    def set_time(self, now: float) -> None:
        before, self._time = self._time, now
        if not before:  # simulated time has only now begun
            self._activated_at = now
        if now < before:
            self.sampler.restart(now)
            self.applied = HeldInput()
            self.reference.stop(before, now)
            if self.active:
                self.host.set_ticking(True)
                self._fault("time stepped back", long=True)

    def note_step_time(self, seconds: float) -> None:
        self.step_time = seconds
        if seconds > self.sampler.period:
            self.overruns += 1
            # Fitting the first model is slow, but no sign that the rate is too high.
            self.overrun_at = self.wall_time if self._had_model else self.overrun_at

    @event
    def on_reference(self, now: float, reference: Array | Trajectory) -> None:
        self.reference.accept(reference, now, self.sampler.latest)
        self.yielded &= bool(self.reference.problem)

    @event
    def on_speed_scaling(self, now: float, share: float) -> None:
        if math.isfinite(share):
            start = now + self.reference.lead
            self.reference.clock.set_pace(min(max(share, 0.0), 1.0), start, not self.hears_scaling)
            self.hears_scaling = True

    @event
    def on_driver_state(self, now: float, inactive: str) -> None:
        """`inactive` names the ros2_control controller that takes our commands, if it is so."""
        self._inactive_driver = inactive
        self._check_switch(now)

    @event
    def on_enable(self, now: float, value: bool) -> None:
        self._switch.receive(value, now)
        self._check_switch(now)

    @event
    def on_applied(self, now: float, applied: Array, stamp: float | None = None) -> None:
        self._before_lapse = None
        self.applied.receive(applied, now)

    @event
    def on_output(
        self, now: float, output: Array, stamp: float | None = None, outdated: bool = False
    ) -> None:
        """An `outdated` one, with a newer one queued behind it, is checked but never answered."""
        if not self.active:
            return
        self._ignored, self.measured = "", True
        self._check_switch(now)
        if not self.supervisor.inspect(output):
            self._reject(self.supervisor.passing, now)
        elif self.supervisor.latched or self.disabled:
            self.supervisor.passing = ""
            self.sampler.restart(now)
            self.send_safe()
        elif not outdated:
            self._take_output(now, output, stamp)

    @event
    def on_unreadable_output(self, now: float, cause: str) -> None:
        if self.active:
            self.measured = True
            self._reject(f"invalid measurement: {cause}", now)

    def on_foreign_output(self, cause: str) -> None:
        """A message on the sensor's topic that is about something else, such as another joint."""
        self._ignored = f" ({cause})"

    @event
    def on_tick(self, now: float) -> None:
        sampler = self.sampler
        waited, sampler.due = sampler.due, True
        self._check_switch(now)
        if self.supervisor.latched or self.disabled:
            self.send_safe()
        elif not self.active or self._is_stale(now, 0.0 if sampler.fresh else self.settings.period):
            pass
        elif sampler.fresh:
            self._step(now)
        elif self.command is not None:
            self.host.set_late_alarm(True)
            # Keeps the driver's own timeout fed. A late sample gets one tick's grace.
            if waited and not self._follow_plan(now):
                if self.supervisor.fault:
                    self.send_safe()
                else:
                    self._send(self.command.clip(self.settings.input_min, self.settings.input_max))

    @event
    def on_late(self, now: float) -> None:
        # The sample may yet come, and could not be learnt if the input had changed meanwhile.
        self._check_switch(now)
        self._follow_plan(now, large_only=True)

    @event
    def on_watch(self, now: float, wall_time: float) -> None:
        """Checks that run on wall time, so that they go on when the node's clock does not."""
        self.wall_time, (seen, seen_at) = wall_time, self._clock_seen
        if now != seen:
            self._clock_seen = now, wall_time
        if not self.active:
            return
        self._check_switch(now)
        # At a low rate, the next tick is too long to wait for a lost safe command's repeat.
        self._repeats_left = max(self._repeats_left - 1, 0) if self.obstacle else SAFE_WATCHES + 1
        if self.obstacle and self._repeats_left:
            self.send_safe()
        pause = SHORTEST_PAUSE_S if self.measured else START_PATIENCE_S
        if now == seen and wall_time - seen_at > pause:
            self._fault("the clock is paused: is /clock being published?", long=True)
        else:
            self._is_stale(now, 0.0)

    def _check_switch(self, now: float) -> None:
        before, self.disabled = self.disabled, self._switch.objection(self.settings, now)
        if self._inactive_driver and not (self.disabled or self.supervisor.shadow):
            self.disabled = f"disabled: the controller {self._inactive_driver} is not active"
        if bool(before) != bool(self.disabled):
            self.supervisor.interrupt(self.supervisor.passing, long=True)
            self.sampler.fresh = False
            if self.steps:
                self._drop_reference()
            if self.disabled:
                self.send_safe()

    def _drop_reference(self) -> None:
        if not self.settings.keep_reference:
            self.reference.clear()

    def _other_command_lapsed(self) -> bool:
        return self._time - self.applied.received_at > self.settings.timeout

    def _break_history(self) -> None:
        self.supervisor.interrupt(long=True)

    def _take_output(self, now: float, output: Array, stamp: float | None) -> None:
        stamp = stamp if self.settings.use_stamps else None
        if self.sampler.offer(output, stamp, now, self.settings.timeout):
            self.applied.mark(now)
            if self.sampler.cannot_wait(now) and not self._is_stale(now, 0.0):
                self.host.set_ticking(True)
                self._step(now)

    def _fault(self, cause: str, long: bool = False) -> None:
        self.supervisor.interrupt(cause, long)
        self.sampler.fresh = False
        self.send_safe()

    def _reject(self, cause: str, now: float) -> None:
        self.sampler.measured_at = now  # the sensor is alive, so the cause stays this one
        self._fault(cause)

    def _is_stale(self, now: float, until_next_check: float) -> bool:
        """Fault if an input is too old now, or will be before it is looked at again."""
        settings, age = self.settings, now - self.sampler.measured_at
        limit = settings.timeout
        if age > max(limit - until_next_check, min(limit, 1.5 * settings.period)):
            topic = self.host.output_topic
            if self.is_starting:
                self.sampler.fresh = False
                self.send_safe()
                return True
            self._fault(
                f"stale measurement: nothing recent on {topic} for {age:.2f} s{self._ignored}"
            )
            return True
        if settings.reference_timeout_s and not self.supervisor.shadow:
            until = self.reference.valid_until
            if until is not None and now - until > settings.reference_timeout_s:
                self._fault(f"stale reference: {now - until:.2f} s old")
                return True
        return False

    def _follow_plan(self, now: float, large_only: bool = False) -> bool:
        if self.command is None:
            return False
        planned = self._bridge.advance(self.sampler.overdue(now), self.command, large_only)
        if planned is not None:
            self._send(planned)
        return planned is not None

    def _step(self, now: float) -> None:
        supervisor = self.supervisor
        if self.settings.passes_positions and not supervisor.shadow and self._yields(now):
            self.sampler.take(now, 0)
            supervisor.interrupt(long=True)
            return
        self._broken_at, sample = None, self._sample(now)
        if supervisor.shadow and sample.observed is None:
            supervisor.interrupt(long=True)
            return
        model = self.controller.model
        self._had_model = model is not None
        if model is None and not supervisor.shadow and not self._is_heard():
            supervisor.interrupt(long=True)  # a warm-up that nobody applies teaches nonsense
            return
        if not supervisor.shadow and self._holds_back(now):
            supervisor.interrupt(long=True)
            self.command = None
            return
        self._has_moved = not supervisor.shadow
        if supervisor.shadow and model and not self._other_command_lapsed():
            self._fresh_model = model
        elif supervisor.shadow and model and model is self._fresh_model and not self._before_lapse:
            self._before_lapse = model.remember()
        sample = supervisor.complete(sample)
        self.host.before_step()
        command = sample.run(self.controller)
        supervisor.review(sample)
        if supervisor.fault:
            self._send_held(self.controller.safe_command)
        else:
            self._send(command)
        self._bridge.following = not supervisor.fault
        self.host.set_late_alarm(False)
        self.steps += 1
        self.host.after_step(sample, command)

    def _yields(self, now: float) -> bool:
        """Drop a reference that the machine has left. Returns whether nothing is to be sent."""
        output, setpoint = self.sampler.latest, self.reference.present(now)
        assert output is not None
        aim = self._held_pose if setpoint is None else setpoint[0]
        if aim is None or (self._broken_at is not None and not self._pose.is_same(output, aim)):
            self._held_pose = output
            if aim is not None:
                self._abandon("the machine was not at its reference after a break")
        elif self._broken_at is not None or self.yielded or self.settings.response_timeout_s == 0:
            self._pose.restart()
        elif self._pose.was_moved(nearest(output, aim, self.settings.periods), aim, now):
            self.yielded, self._held_pose, self.command = True, None, None
            self._abandon(MOVED)
        self._broken_at = None
        return self.yielded

    def _abandon(self, why: str) -> None:
        self.reference.clear(why)
        self.controller.forget_command()
        self.supervisor.interrupt(long=True)
        self._pose.restart()
        self.edits += 1

    def _holds_back(self, now: float) -> bool:
        """No test signal runs while a type is wrong, and nothing starts against a rival."""
        if self.controller.model is None and self.graph.has_wrong_type:
            if self._has_moved:
                self.send_safe()
            return True
        if not self.awaits_rival:
            return False
        self._rival_at = min(now, now if self._rival_at is None else self._rival_at)
        return now - self._rival_at < RIVAL_SILENCE_S

    @property
    def awaits_rival(self) -> bool:
        return self.graph.has_rivals and not (self._has_moved or self.supervisor.shadow)

    def on_rival_command(self, now: float) -> None:
        self._rival_at, self.rival_heard = now, True

    def _is_heard(self) -> bool:
        return self.host.is_heard()

    def _sample(self, now: float) -> Sample:
        sent = self._bridge.take()
        output, missed = self.sampler.take(now, 0 if sent is None else len(sent))
        length = (self.controller.horizon or MAX_HORIZON) * self.controller.stride + 1
        preview = self.reference.preview(now, self.sampler.period, missed, length)
        if preview is None and self.settings.reference_default:
            preview = np.array([self.settings.reference_default])
        if self.supervisor.shadow:
            return Sample(
                now, output, preview, self.applied.take_mean(), self.applied.value, missed
            )
        applied = None
        if self._has_echo:
            unknown = np.full(self.settings.n_inputs, math.nan)
            applied = self.applied.value if self.hears_applied else unknown
        return Sample(now, output, preview, applied, None, missed, sent)

    def _send(self, command: Array | None) -> None:
        # After a break, any position but a fresh step's may reach a machine that has been moved.
        is_old = self._broken_at is not None and not (
            0 <= self._time - self._broken_at <= HELD_REPEATS_S
        )
        if self.settings.passes_positions and (is_old or self.yielded):
            self.command = None
        elif command is not None and not self.supervisor.shadow:
            self.command = command
            self.host.send(command)
