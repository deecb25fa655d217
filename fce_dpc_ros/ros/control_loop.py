"""The configured node's data path: measurements in, one command out per sample."""

import functools
import math
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.duration import Duration

from ..core.arx import Array
from ..core.controller import Controller
from ..core.errors import AbsentError, DataError, FieldError
from ..core.parameters import MAX_HORIZON, Settings
from ..core.trace import Sample
from . import qos
from .bridge import Bridge
from .messages import number_sample, sample_number
from .sampling import LONGEST_WAIT, HeldInput, Sampler
from .supervisor import Supervisor
from .telemetry import Telemetry
from .wiring import Wiring

SHORTEST_PAUSE_S = 1.0  # of wall time, before a simulated clock counts as stopped
SHARED_TOPIC_DEPTH = 5  # other joints' messages on the same topic must not crowd ours out


def _fails_safe(callback: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(callback)
    def guarded(loop: "ControlLoop", *arguments: Any) -> None:
        try:
            callback(loop, *arguments)
        except Exception as error:
            if not loop.supervisor.latched:
                loop.node.get_logger().error(traceback.format_exc())
            loop.supervisor.model_suspect = True
            loop.supervisor.latch(f"internal error: {error!r}")
            loop.send_safe()

    return guarded


class ControlLoop:
    """`on_change` is called after each sample and each fault, once the command is out."""

    def __init__(
        self, node: Any, controller: Controller, telemetry: Telemetry, on_change: Callable[[], None]
    ) -> None:
        settings = controller.settings
        self.wiring = wiring = Wiring(settings)
        self.node, self.controller, self.supervisor = node, controller, Supervisor(controller)
        self._telemetry, self._on_change = telemetry, on_change
        self._clock = node.get_clock()
        self._time = self._clock.now().nanoseconds / 1e9
        self._clock_seen = self._time, time.monotonic()
        self.sampler, self.applied = Sampler(settings, self._time), HeldInput()
        self._bridge = Bridge(controller)
        self.active = False
        self.steps = self.overruns = 0
        self.step_time = 0.0
        self._command: Array | None = None
        self._ignored = ""  # why the latest message held no measurement
        self._numbers: dict[str, int | None] = dict.fromkeys(("output", "reference", "answered"))

        self.publisher = qos.advertise(node, wiring.command.kind, settings.command_topic, depth=1)
        self._references = qos.LosslessSubscription(
            node, wiring.reference.kind, settings.reference_topic, self._on_reference
        )
        depth = SHARED_TOPIC_DEPTH if wiring.output.by_name else 1
        self._outputs = qos.subscribe(
            node, wiring.output.kind, settings.output_topic, self._on_output, depth
        )
        self._subscriptions = [self._outputs]
        if settings.applied_topic or settings.shadow:
            topic = settings.applied_topic or settings.command_topic
            self._subscriptions.append(
                qos.subscribe(node, wiring.applied.kind, topic, self._on_applied, 5)
            )
        self._timer = node.create_timer(settings.period, self._on_tick)
        self._timer.cancel()
        self._late_timer = node.create_timer(LONGEST_WAIT * settings.period, self._on_late)
        self._late_timer.cancel()

    @property
    def settings(self) -> Settings:
        return self.controller.settings

    def activate(self) -> None:
        self.supervisor.shadow = self.settings.shadow
        if not self.settings.lockstep or self.controller.model is not None:
            self.supervisor.interrupt(long=True)
        self.sampler.restart(self._now())
        self.active, self._command = True, None
        self._timer.reset()

    def deactivate(self) -> None:
        self.send_safe()
        self.active = False
        self._timer.cancel()

    def close(self) -> None:
        if self.active:
            self.deactivate()
        # A publisher that vanishes takes its unsent messages with it.
        self.publisher.wait_for_all_acked(Duration(seconds=0.5))
        time.sleep(0.05)
        self.node.destroy_timer(self._timer)
        self.node.destroy_timer(self._late_timer)
        self.node.destroy_publisher(self.publisher)
        for subscription in [*self._subscriptions, *self._references.subscriptions.values()]:
            self.node.destroy_subscription(subscription)

    def send_safe(self) -> None:
        self._bridge.following = False
        if self.active:
            self._send(np.array(self.settings.safe))
            self._on_change()

    @_fails_safe
    def watch(self) -> None:
        """Checks that run on wall time, so that they go on when the node's clock does not."""
        self._references.follow_publishers()
        now, (seen, seen_at) = self._now(), self._clock_seen
        if now != seen:
            self._clock_seen = now, time.monotonic()
        if not self.active or self.settings.lockstep:
            return
        if now == seen and time.monotonic() - seen_at > SHORTEST_PAUSE_S:
            self._fault("the clock is paused: is /clock being published?", long=True)
        else:
            self._is_stale(now, 0.0)

    def _now(self) -> float:
        before, self._time = self._time, self._clock.now().nanoseconds / 1e9
        if self._time < before:
            self.sampler.restart(self._time)
            self.applied = HeldInput()
            self.wiring.reference.stop(before, self._time)
            if self.active:
                self._timer.reset()
                self._fault("time stepped back", long=True)
        return self._time

    def _fault(self, cause: str, long: bool = False) -> None:
        self.supervisor.interrupt(cause, long)
        self.sampler.fresh = False
        self.send_safe()

    def _is_stale(self, now: float, until_next_check: float) -> bool:
        """Fault if an input is too old now, or will be before it is looked at again."""
        settings, age = self.settings, now - self.sampler.measured_at
        limit = settings.timeout
        if age > max(limit - until_next_check, min(limit, 1.5 * settings.period)):
            topic = self._outputs.topic_name
            self._fault(
                f"stale measurement: nothing recent on {topic} for {age:.2f} s{self._ignored}"
            )
            return True
        if settings.reference_timeout_s and not self.supervisor.shadow:
            until = self.wiring.reference.valid_until
            if until is not None and now - until > settings.reference_timeout_s:
                self._fault(f"stale reference: {now - until:.2f} s old")
                return True
        return False

    @_fails_safe
    def _on_reference(self, message: Any) -> None:
        now = self._now()
        self.wiring.reference.receive(message, now, self.sampler.latest)
        if self.settings.lockstep:
            self._numbers["reference"] = sample_number(message)
            self._step_in_lockstep(now)

    @_fails_safe
    def _on_applied(self, message: Any) -> None:
        now = self._now()
        try:
            self.applied.receive(self.wiring.applied.read(message), now)
        except (DataError, FieldError) as error:
            if not (isinstance(error, AbsentError) and self.wiring.applied.by_name):
                self.applied.receive(np.full(self.settings.n_inputs, np.nan), now)

    @_fails_safe
    def _on_output(self, message: Any) -> None:
        if not self.active:
            return
        now, reader = self._now(), self.wiring.output
        try:
            output = reader.read(message)
        except (DataError, FieldError) as error:
            if isinstance(error, AbsentError) and reader.by_name:
                self._ignored = f" ({error})"
            else:
                self._reject(f"invalid measurement: {error}", now)
            return
        self._ignored = ""
        if not self.supervisor.inspect(output):
            self._reject(self.supervisor.passing, now)
        elif self.supervisor.latched:
            self.sampler.restart(now)
            self.send_safe()
        elif self.settings.lockstep:
            self._receive_in_lockstep(output, sample_number(message), now)
        else:
            stamp = reader.stamp(message) if self.settings.use_stamps else None
            if self.sampler.offer(output, stamp, now, self.settings.timeout):
                self.applied.mark(now)
                if self.sampler.cannot_wait(now) and not self._is_stale(now, 0.0):
                    self._timer.reset()
                    self._step(now)

    def _reject(self, cause: str, now: float) -> None:
        self.sampler.measured_at = now  # the sensor is alive, so the cause stays this one
        self._fault(cause)

    @_fails_safe
    def _on_tick(self) -> None:
        now, sampler = self._now(), self.sampler
        waited, sampler.due = sampler.due, True
        if self.settings.lockstep:
            self._step_in_lockstep(now)
        elif self.supervisor.latched:
            self.send_safe()
        elif self._is_stale(now, 0.0 if sampler.fresh else self.settings.period):
            pass
        elif sampler.fresh:
            self._step(now)
        elif self._command is not None:
            self._late_timer.reset()
            # Keeps the driver's own timeout fed. A late sample gets one tick's grace.
            if waited and not self._follow_plan(now):
                held = self.settings.safe if self.supervisor.fault else self._command
                self._send(np.clip(held, self.settings.input_min, self.settings.input_max))

    @_fails_safe
    def _on_late(self) -> None:
        self._late_timer.cancel()
        # The sample may yet come, and could not be learnt if the input had changed meanwhile.
        self._follow_plan(self._now(), large_only=True)

    def _follow_plan(self, now: float, large_only: bool = False) -> bool:
        if self._command is None:
            return False
        planned = self._bridge.advance(self.sampler.overdue(now), self._command, large_only)
        if planned is not None:
            self._send(planned)
        return planned is not None

    def _receive_in_lockstep(self, output: Array, number: int | None, now: float) -> None:
        if number is None:
            self._fault("invalid measurement: it has no sample number; is the plant in lockstep?")
        elif number == self._numbers["answered"] and self._command is not None:
            self._send(self._command)
        else:
            self._numbers["output"] = number
            self.sampler.latest, self.sampler.fresh = output, True
            self._step_in_lockstep(now)

    def _step_in_lockstep(self, now: float) -> None:
        numbers = self._numbers
        if self.sampler.due and self.sampler.fresh and numbers["output"] == numbers["reference"]:
            numbers["answered"] = numbers["output"]
            self._timer.reset()
            self.sampler.restart(now)  # numbered samples are never missed
            self._step(now)

    def _step(self, now: float) -> None:
        started = time.perf_counter()
        controller, supervisor = self.controller, self.supervisor
        sample = self._sample(now)
        if supervisor.shadow and sample.observed is None:
            supervisor.interrupt(long=True)
            return
        sample = supervisor.complete(sample)
        self._telemetry.prepare_trace(controller)
        command = sample.run(controller)
        supervisor.review(sample)
        self._send(np.array(self.settings.safe) if supervisor.fault else command)
        self._bridge.following = not supervisor.fault
        self._late_timer.cancel()

        self.steps += 1
        self.step_time = time.perf_counter() - started
        self.overruns += self.step_time > self.sampler.period
        self._telemetry.trace(controller, sample, command)
        self._on_change()

    def _sample(self, now: float) -> Sample:
        sent = self._bridge.take()
        output, missed = self.sampler.take(now, 0 if sent is None else len(sent))
        length = (self.controller.horizon or MAX_HORIZON) + 1
        preview = self.wiring.reference.preview(now, self.sampler.period, missed, length)
        if self.supervisor.shadow:
            return Sample(
                now, output, preview, self.applied.take_mean(), self.applied.value, missed
            )
        applied = None
        if self.settings.applied_topic:
            applied = (
                self.applied.value
                if self.hears_applied
                else np.full(self.settings.n_inputs, math.nan)
            )
        return Sample(now, output, preview, applied, None, missed, sent)

    @property
    def hears_applied(self) -> bool:
        """Another controller's command holds for as long as it likes; an echo of ours cannot."""
        if self.supervisor.shadow:
            return self.applied.value is not None
        age = self._time - self.applied.received_at
        return not self.settings.applied_topic or age <= self.settings.timeout

    def _send(self, command: Array) -> None:
        if self.supervisor.shadow:
            return
        self._command, writer = command, self.wiring.command
        message = writer.fill(command)
        if writer.stamped:
            message.header.stamp = self._clock.now().to_msg()
        if self._numbers["answered"] is not None:
            number_sample(message, self._numbers["answered"])
        self.publisher.publish(message)
