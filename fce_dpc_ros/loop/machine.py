"""The node as a state machine: events with times go in, and commands come out through a `Host`."""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..core.controller import Controller
from ..settings.parameters import MAX_HORIZON, Settings
from .bridge import Bridge
from .reference import Schedule, Trajectory
from .sampling import HeldInput, Sampler
from .supervisor import Supervisor
from .trace import Sample

SHORTEST_PAUSE_S = 1.0  # of wall time, before a simulated clock counts as stopped


class Host(Protocol):
    """What a `Loop` asks of the process around it."""

    output_topic: str  # in full, for messages
    command_topic: str

    def send(self, command: Array) -> None: ...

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
        self.step_time = 0.0
        self.rivals = 0  # other publishers of the command
        self.wall_time = 0.0  # at the latest watch
        self.overrun_at = -math.inf
        self.command: Array | None = None  # the latest that was sent
        self._time = now
        self._clock_seen = math.nan, math.nan  # the node's time, and the wall time it was new at
        self._ignored = ""  # why the latest message held no measurement

    @property
    def settings(self) -> Settings:
        return self.controller.settings

    @property
    def hears_applied(self) -> bool:
        """Another controller's command holds for as long as it likes; an echo of ours cannot."""
        if self.supervisor.shadow:
            return self.applied.value is not None
        age = self._time - self.applied.received_at
        return not self.settings.applied_topic or age <= self.settings.timeout

    def activate(self, now: float) -> None:
        self.set_time(now)
        self.supervisor.shadow = self.settings.shadow
        self._break_history()
        self.sampler.restart(now)
        self.active, self.command = True, None
        self.host.set_ticking(True)

    def deactivate(self) -> None:
        self.send_safe()
        self.active = False
        self.host.set_ticking(False)

    def take_over(self) -> str:
        """Leave shadow mode, or return why not."""
        return self.supervisor.take_over() if self.active else "not active"

    def send_safe(self) -> None:
        self._bridge.following = False
        if self.active:
            self._send(np.array(self.settings.safe))
            self.host.after_safe()

    def fail(self, error: Exception) -> None:
        if not self.supervisor.latched:
            self.host.report_error()
        self.supervisor.model_suspect = True
        self.supervisor.latch(f"internal error: {error!r}")
        self.send_safe()

    def set_time(self, now: float) -> None:
        before, self._time = self._time, now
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
            self.overruns, self.overrun_at = self.overruns + 1, self.wall_time

    @event
    def on_reference(self, now: float, reference: Array | Trajectory) -> None:
        self.reference.accept(reference, now, self.sampler.latest)

    @event
    def on_applied(self, now: float, applied: Array) -> None:
        self.applied.receive(applied, now)

    @event
    def on_output(self, now: float, output: Array, stamp: float | None = None) -> None:
        if not self.active:
            return
        self._ignored = ""
        if not self.supervisor.inspect(output):
            self._reject(self.supervisor.passing, now)
        elif self.supervisor.latched:
            self.sampler.restart(now)
            self.send_safe()
        else:
            self._take_output(now, output, stamp)

    @event
    def on_unreadable_output(self, now: float, cause: str) -> None:
        if self.active:
            self._reject(f"invalid measurement: {cause}", now)

    def on_foreign_output(self, cause: str) -> None:
        """A message on the sensor's topic that is about something else, such as another joint."""
        self._ignored = f" ({cause})"

    @event
    def on_tick(self, now: float) -> None:
        sampler = self.sampler
        waited, sampler.due = sampler.due, True
        if self.supervisor.latched:
            self.send_safe()
        elif not self.active or self._is_stale(now, 0.0 if sampler.fresh else self.settings.period):
            pass
        elif sampler.fresh:
            self._step(now)
        elif self.command is not None:
            self.host.set_late_alarm(True)
            # Keeps the driver's own timeout fed. A late sample gets one tick's grace.
            if waited and not self._follow_plan(now):
                held = self.settings.safe if self.supervisor.fault else self.command
                self._send(np.clip(held, self.settings.input_min, self.settings.input_max))

    @event
    def on_late(self, now: float) -> None:
        # The sample may yet come, and could not be learnt if the input had changed meanwhile.
        self._follow_plan(now, large_only=True)

    @event
    def on_watch(self, now: float, wall_time: float) -> None:
        """Checks that run on wall time, so that they go on when the node's clock does not."""
        self.wall_time, (seen, seen_at) = wall_time, self._clock_seen
        if now != seen:
            self._clock_seen = now, wall_time
        if not self.active:
            return
        if now == seen and wall_time - seen_at > SHORTEST_PAUSE_S:
            self._fault("the clock is paused: is /clock being published?", long=True)
        else:
            self._is_stale(now, 0.0)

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
        sample = self._sample(now)
        if supervisor.shadow and sample.observed is None:
            supervisor.interrupt(long=True)
            return
        sample = supervisor.complete(sample)
        self.host.before_step()
        command = sample.run(self.controller)
        supervisor.review(sample)
        self._send(np.array(self.settings.safe) if supervisor.fault else command)
        self._bridge.following = not supervisor.fault
        self.host.set_late_alarm(False)
        self.steps += 1
        self.host.after_step(sample, command)

    def _sample(self, now: float) -> Sample:
        sent = self._bridge.take()
        output, missed = self.sampler.take(now, 0 if sent is None else len(sent))
        length = (self.controller.horizon or MAX_HORIZON) * self.controller.stride + 1
        preview = self.reference.preview(now, self.sampler.period, missed, length)
        if self.supervisor.shadow:
            return Sample(
                now, output, preview, self.applied.take_mean(), self.applied.value, missed
            )
        applied = None
        if self.settings.applied_topic:
            unknown = np.full(self.settings.n_inputs, math.nan)
            applied = self.applied.value if self.hears_applied else unknown
        return Sample(now, output, preview, applied, None, missed, sent)

    def _send(self, command: Array) -> None:
        if not self.supervisor.shadow:
            self.command = command
            self.host.send(command)
