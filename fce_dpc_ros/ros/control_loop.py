"""Connects a `Loop` to topics and timers. It translates, and decides nothing."""

import functools
import math
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.serialization import deserialize_message
from std_msgs.msg import Bool, Empty

from ..arrays import Array
from ..core.controller import Controller
from ..errors import AbsentError, DataError, FieldError
from ..loop.graph import Graph, Peer
from ..loop.machine import Loop
from ..loop.outputs.plans import PLAN_INTERVAL_S
from ..loop.sampling import LONGEST_WAIT
from ..loop.trace import Sample
from ..motion.plans import TimedPlan
from ..settings.parameters import STATE_TYPE, Settings
from . import qos
from .controller_manager import ControllerStates
from .graph import WATCHING, own_link, with_peers
from .messages import number_sample, sample_number
from .scaling import ScalingListener
from .telemetry import Telemetry
from .trajectory_controller import TrajectoryControllerLink
from .wiring import Wiring

SAFE_REPEATS, SAFE_INTERVAL_S = 10, 0.02
# In wall time: for a missing subscriber to be worth a warning.
LONELY_S, UNMEASURED_LONELY_S = 2.0, 10.0
GRAPH_WATCHES = 5  # between looks at the graph
POLLED_RATIO = 2.5
SHARED_TOPIC_DEPTH = 5  # other joints' messages on the same topic must not crowd ours out


def _fails_safe(callback: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(callback)
    def guarded(adapter: "ControlLoop", *arguments: Any) -> None:
        try:
            callback(adapter, *arguments)
        except Exception as error:
            adapter.loop.fail(error)

    return guarded


class ControlLoop:
    """The loop's `Host`. `on_change` is called after each sample and each fault."""

    def __init__(
        self, node: Any, controller: Controller, telemetry: Telemetry, on_change: Callable[[], None]
    ) -> None:
        settings = controller.settings
        self.node, self._telemetry, self._on_change = node, telemetry, on_change
        self._clock, self._started = node.get_clock(), 0.0
        self.wiring = wiring = Wiring(settings)
        self.loop = Loop(controller, self, self._now(), wiring.reference)

        # Before the command's publisher, so that nobody takes that for a rival.
        self._watching = qos.advertise(node, Empty, f"~/{WATCHING}") if settings.shadow else None
        self.publisher = qos.advertise(node, wiring.command_kind, settings.command_topic, depth=1)
        self._references = qos.LosslessSubscription(
            node,
            wiring.reference.kind,
            settings.reference_topic,
            self._on_reference,
            wiring.reference.is_trajectory,
        )
        # Waking up costs more than a step. While timed plans run their course, the node therefore
        # wakes once for each plan, and answers the measurements since the last one together.
        self._batch_size = round(PLAN_INTERVAL_S * settings.rate_hz) if wiring.plans else 0
        depth = self._batch_size + (SHARED_TOPIC_DEPTH if wiring.output.by_name else 1)
        self._sensor = qos.Muted()
        self._sensor.is_muted = self._polls = self._is_shared = False
        outputs = self._outputs = qos.subscribe(
            node,
            wiring.output.kind,
            settings.output_topic,
            self._on_output,
            depth,
            self._sensor,
            raw=bool(wiring.positions),
        )
        self.output_topic, self.command_topic = outputs.topic_name, self.publisher.topic_name
        self._subscriptions = [outputs]
        self.driver = (
            TrajectoryControllerLink(node, self.loop, wiring, self.publisher)
            if wiring.plans
            else None
        )
        if self.driver:
            self._subscriptions += self.driver.subscriptions
        if self.driver and self.driver.hears_applied_topic:
            pass
        elif settings.applied_topic or (settings.shadow and not wiring.plans):
            topic = settings.applied_topic or settings.command_topic
            self._subscriptions.append(
                qos.subscribe(node, wiring.applied.kind, topic, self._on_applied, 5)
            )
        self._lossless = [self._references]
        ends = {"output": outputs, "reference": self._references.subscriptions["reliable"]}
        if settings.applied_topic:
            ends["applied"] = self._subscriptions[-1]
        if settings.enable_topic:
            switch = qos.LosslessSubscription(node, Bool, settings.enable_topic, self._on_enable)
            self._lossless.append(switch)
            ends["enable"] = switch.subscriptions["reliable"]
        self.links = [own_link(*end) for end in {**ends, "command": self.publisher}.items()]
        self._own_listeners = sum(s.topic_name == self.command_topic for s in self._subscriptions)
        self._watches, self._created_at, self._heard_at = 0, time.monotonic(), time.monotonic()
        self._rival_ear, self._edits = None, 0
        self._controllers = ControllerStates(node, self._on_controller_states)
        self._scaling = (
            ScalingListener(node, settings.speed_scaling_topic, self._on_scaling)
            if settings.speed_scaling_topic
            and not (self.driver and self.driver.hears_scaling_topic)
            else None
        )
        self._timer = node.create_timer(settings.period, self._on_tick)
        self._timer.cancel()
        self._late_timer = node.create_timer(LONGEST_WAIT * settings.period, self._on_late)
        self._late_timer.cancel()
        self._batch_timer: Any = None
        if self._batch_size > 1:
            self._batch_timer = node.create_timer(
                self._batch_size * settings.period, self._on_batch
            )
            self._batch_timer.cancel()
        self._batches = False

    def __getattr__(self, name: str) -> Any:
        """The loop's state, such as `controller` and `steps`, can be read here too."""
        return getattr(vars(self).get("loop"), name)

    @property
    def settings(self) -> Settings:
        return self.loop.settings

    @property
    def receives_applied(self) -> bool:
        return self.loop.receives_applied

    @property
    def other_action(self) -> str:
        """That of the arm's trajectory controller, if it is known to have one."""
        if self.driver:
            return self.driver.action
        if self.settings.applied_type != STATE_TYPE:
            return ""
        name = self.node.resolve_topic_name(self.settings.applied_topic).rpartition("/")[0]
        return f"{name}/follow_joint_trajectory"

    @property
    def passes_goals_on(self) -> bool:
        return self.loop.passes_goals_on(bool(self.driver and self.driver.has_goal))

    def activate(self) -> None:
        self.loop.activate(self._now())
        self._look_at_graph()

    def deactivate(self) -> None:
        """A best-effort subscriber may miss any one message, and then keep the last for ever."""
        for _ in range(SAFE_REPEATS):
            self._listen()
            self.loop.set_time(self._now())
            self.loop.send_safe()
            if not self.loop.output.repeats_stop:
                break
            time.sleep(SAFE_INTERVAL_S)
        self.loop.deactivate()

    def send_safe(self) -> None:
        self.loop.send_safe()

    def close(self) -> None:
        if self.loop.active:
            self.deactivate()
        # A publisher that vanishes takes its unsent messages with it.
        self.publisher.wait_for_all_acked(Duration(seconds=0.5))
        time.sleep(0.05)
        self.node.destroy_timer(self._timer)
        self.node.destroy_timer(self._late_timer)
        if self._batch_timer:
            self.node.destroy_timer(self._batch_timer)
        self.node.destroy_publisher(self.publisher)
        self._drop_unneeded(watching=False, listening=False)
        lossless = (s for each in self._lossless for s in each.subscriptions.values())
        self._controllers.close()
        if self.driver:
            self.driver.close()
        scaling = self._scaling.subscriptions if self._scaling else []
        for subscription in [*self._subscriptions, *lossless, *scaling]:
            self.node.destroy_subscription(subscription)

    @_fails_safe
    def watch(self) -> None:
        self._catch_up()
        # An arm at rest, with nothing to do, is looked at only from here.
        self._throttle(bool(self.driver and self.driver.is_quiet))
        if not (self._watches % GRAPH_WATCHES and (self.loop.steps or self._sensor.is_muted)):
            for subscription in self._lossless:
                subscription.follow_publishers()
            self._look_at_graph()
            if self.driver:
                self.driver.discover()
            self._controllers.discover()
            if self._scaling:
                self._scaling.discover()
                self.loop.driver_warnings["scaling topic"] = self._scaling.problem
        is_managed = any(peer.node in self._controllers.active for peer in self._drivers)
        if (
            is_managed and not self.loop.sampling.is_throttled
        ) or not self._watches % GRAPH_WATCHES:
            self._controllers.ask()
        self._watches += 1
        self.loop.on_watch(self._now(), time.monotonic())

    def _catch_up(self) -> None:
        """Timers run first, so after a stall the sensor would be blamed for what is only unread."""
        if self.loop.sampling.is_throttled:
            self._deliver_newest()
        elif self._now() - self.loop.sampler.measured_at > self._usual_age:
            self._deliver(qos.take_waiting(self._outputs))

    @property
    def _usual_age(self) -> float:
        """Of the latest measurement, at the most."""
        waiting = self._batch_size if self._batches else 0
        return (2 + waiting) * self.settings.period

    def _deliver_newest(self) -> None:
        """Older ones are dropped unread, unless the newest may be about other joints."""
        self._deliver(qos.take_newest(self._outputs, SHARED_TOPIC_DEPTH if self._is_shared else 1))

    @_fails_safe
    def wake(self) -> None:
        """Call before a motion begins or changes. The next measurement is then answered at once."""
        self._set_batching(False)
        if self.loop.sampling.is_throttled:
            self._deliver_newest()
            self._throttle(False)
        else:
            self._listen()

    def _throttle(self, is_throttled: bool) -> None:
        """A sensor that is far quicker than `rate_hz` is read by the timer, newest message only."""
        self._polls |= (
            bool(self.driver)
            and self.loop.sampler.sensor_period < self.settings.period / POLLED_RATIO
        )
        self.loop.sampling.is_throttled = is_throttled
        self._sensor.is_muted = is_throttled or self._polls or self._batches
        if self._polls and self._timer.is_canceled() != (is_throttled or not self.loop.active):
            self.set_ticking(self._timer.is_canceled())

    @property
    def _drivers(self) -> Sequence[Peer]:
        return self.loop.graph.links[-1].subscribers if self.loop.graph.links else ()

    @_fails_safe
    def _on_controller_states(self) -> None:
        states = self._controllers.active
        known = {peer.node: states[peer.node] for peer in self._drivers if peer.node in states}
        inactive = "" if any(known.values()) else ", ".join(known)
        if inactive != self.loop.gate.inactive_driver:
            self._listen()
            self.loop.on_driver_state(self._now(), inactive)

    def _on_scaling(self, share: float) -> None:
        self.loop.on_speed_scaling(self._now(), share)

    def _look_at_graph(self) -> None:
        node, loop, now = self.node, self.loop, time.monotonic()
        listeners = self._own_listeners + (self._rival_ear is not None)
        links = [with_peers(node, link, listeners) for link in self.links]
        if links[-1].subscribers or (
            not loop.measured and now - self._created_at < UNMEASURED_LONELY_S
        ):
            self._heard_at = now
        graph = Graph(links, now - self._heard_at > LONELY_S, self.settings.streams_plans)
        loop.gate.graph = graph.after(loop.gate.graph)
        if loop.supervisor.shadow and not self._watching:
            self._watching = qos.advertise(node, Empty, f"~/{WATCHING}")
        if loop.awaits_rival and not self._rival_ear:
            kind, topic = self.wiring.command_kind, self.settings.command_topic
            self._rival_ear = qos.subscribe(
                node, kind, topic, lambda _: loop.on_rival_command(self._now())
            )
        self._drop_unneeded(loop.supervisor.shadow, loop.awaits_rival)

    def _drop_unneeded(self, watching: bool, listening: bool) -> None:
        if self._watching and not watching:
            self.node.destroy_publisher(self._watching)
            self._watching = None
        if self._rival_ear and not listening:
            self.node.destroy_subscription(self._rival_ear)
            self._rival_ear = None

    def _now(self) -> float:
        return float(self._clock.now().nanoseconds / 1e9)

    @_fails_safe
    def _on_reference(self, message: Any) -> None:
        try:
            reference = self.wiring.reference.read(message)
            self.wake()
            if self.driver and self.driver.has_goal:
                raise DataError("the trajectory controller is running another sender's goal")
            self.loop.on_reference(self._now(), reference)
        except (DataError, FieldError) as error:
            self.loop.reference.refuse(str(error))
        if self.settings.lockstep:
            self.loop.on_reference_number(self._now(), sample_number(message))

    @_fails_safe
    def _on_applied(self, message: Any) -> None:
        try:
            self.loop.on_applied(
                self._now(), self.wiring.applied.read(message), self._applied_time(message)
            )
        except (DataError, FieldError) as error:
            if not (isinstance(error, AbsentError) and self.wiring.applied.by_name):
                self.loop.on_applied(self._now(), np.full(self.settings.n_inputs, math.nan))

    def _applied_time(self, message: Any) -> float | None:
        stamp, fields = self.wiring.applied.stamp(message), self.settings.applied_fields
        is_ahead = stamp and fields and fields[0].startswith("output.")
        return stamp + self.settings.period if stamp and is_ahead else stamp

    @_fails_safe
    def _on_output(self, message: Any) -> None:
        # The timer starts as a measurement comes, so that it fires just after later ones.
        self._set_batching(self.loop.output.can_wait)
        has_queue = self._outputs.qos_profile.depth > 1
        queued = qos.take_waiting(self._outputs) if has_queue else []
        self._deliver([message, *queued])

    @_fails_safe
    def _on_batch(self) -> None:
        self._deliver(qos.take_waiting(self._outputs))
        self._set_batching(self.loop.output.can_wait)

    def _set_batching(self, batches: bool) -> None:
        if self._batch_timer is None or batches == self._batches:
            return
        self._batches = batches
        self._sensor.is_muted = batches or self._polls or self.loop.sampling.is_throttled
        if batches:
            self._batch_timer.reset()
        else:
            self._batch_timer.cancel()

    @_fails_safe
    def _on_tick(self) -> None:
        """The executor runs timers first, so after a stall a newer measurement may be waiting."""
        if self._polls:
            return self._deliver_newest()
        steps = self.loop.steps
        if self.loop.sampler.fresh:
            self._deliver(qos.take_waiting(self._outputs))
        else:
            self._catch_up()
        if self.loop.steps == steps:
            self.loop.on_tick(self._now())

    def _listen(self) -> None:
        """Hear all that tells where a trajectory controller is, before anything is sent to it."""
        if self.driver is None:
            return
        if not self._clock.ros_time_is_active:
            self.loop.on_clocks(self._now(), time.monotonic())
        self.driver.listen()

    def _deliver(self, messages: list[Any]) -> None:
        if self.driver:
            self._listen()
        elif messages and not (self.loop.steps or self.loop.is_idle):
            self._look_at_graph()  # What was discovered with this sensor may forbid a start.
        now, reader = self._now(), self.wiring.output
        readings: list[tuple[Array, float | None] | str] = []
        for message in messages:
            if self.wiring.positions:
                if plain := self.wiring.positions.read(message):
                    readings.append(plain)
                    continue
                message = deserialize_message(message, reader.kind)
            try:
                stamp = sample_number(message) if self.settings.lockstep else reader.stamp(message)
                readings.append((reader.read(message), stamp))
            except (DataError, FieldError) as error:
                if isinstance(error, AbsentError) and reader.by_name:
                    self._is_shared = True
                    self.loop.on_foreign_output(str(error))
                else:
                    readings.append(str(error))
        for reading in readings:
            if isinstance(reading, str):
                self.loop.on_unreadable_output(now, reading)
            else:
                self.loop.on_output(now, *reading, reading is not readings[-1])

    def _on_enable(self, message: Any) -> None:
        self._listen()
        self.loop.on_enable(self._now(), message.data)

    def _on_late(self) -> None:
        self._late_timer.cancel()
        self.loop.on_late(self._now())

    def send(self, command: Array) -> None:
        writer = self.wiring.command
        message = writer.fill(command)
        if writer.stamped:
            message.header.stamp = self._clock.now().to_msg()
        if (number := self.loop.sampling.answered) is not None:
            number_sample(message, int(number))
        self.publisher.publish(message)

    def send_plan(self, plan: TimedPlan) -> None:
        assert self.driver
        self.driver.send(plan)

    def present_time(self) -> float:
        return self._now()

    def is_heard(self) -> bool:
        own = self._own_listeners + (self._rival_ear is not None)
        return bool(self.publisher.get_subscription_count() > own)

    def set_ticking(self, ticking: bool) -> None:
        (self._timer.reset if ticking else self._timer.cancel)()

    def set_late_alarm(self, armed: bool) -> None:
        (self._late_timer.reset if armed else self._late_timer.cancel)()

    def before_step(self) -> None:
        self._started = time.perf_counter()
        if self._edits != self.loop.output.edits:
            self._edits = self.loop.output.edits
            self._telemetry.restart_trace()
        self._telemetry.prepare_trace(self.loop.controller)

    def after_step(self, sample: Sample, command: Array) -> None:
        self.loop.timing.latency = time.perf_counter() - self._started
        self.loop.note_step_time(time.perf_counter() - self._started)
        self._telemetry.trace(self.loop.controller, sample, command)
        self._on_change()

    def after_safe(self) -> None:
        self._on_change()

    def report_error(self) -> None:
        self.node.get_logger().error(traceback.format_exc())
