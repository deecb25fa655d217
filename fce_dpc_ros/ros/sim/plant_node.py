"""The simulated plant and its reference, in real time or in lockstep with the controller."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Float64MultiArray, String
from tqdm import tqdm
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ...arrays import Array
from ...errors import FceError
from ...loop import trace
from ...settings.field_path import FieldPath
from ...settings.parameter_file import NODE_NAME, read_parameter_file, shipped_config
from ...settings.parameters import ARRAY_TYPE, Settings, check_values
from ...settings.validation import resolve
from ...sim.options import HAS_OWN_CLOCK, PLANT_SCHEMA, experiment_for
from .. import declarations, qos
from ..messages import TRAJECTORY, Reader, Writer, message_class, number_sample, sample_number
from .recorder import Recorder
from .trajectory_arm import TrajectoryArm

RESEND_PERIOD_S = 0.05
PATIENCE_S = 30.0
PROGRESS_LINES = 5  # where there is no terminal for a bar, as under launch
LAST_TRACE_S, PARTING_S = 0.3, 1.0
_DEACTIVATE = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_DEACTIVATE))
SETTLE_S = 1.0  # for a controller that says nothing until it is given a measurement


def _reference_writer(s: Settings) -> Writer | None:
    if s.reference_type == ARRAY_TYPE or s.reference_type.endswith(TRAJECTORY):
        return None
    return Writer(s.reference_type, s.reference_fields, s.n_outputs)


class PlantNode(Node):
    """In real time it speaks the topics and types of its shipped config; in lockstep, arrays."""

    def __init__(self) -> None:
        super().__init__("plant")
        options = self._options = check_values(PLANT_SCHEMA, declarations.given_parameters(self))
        declarations.declare(self, PLANT_SCHEMA, options)
        self._experiment, self._lockstep = experiment_for(options), options["lockstep"]
        config = read_parameter_file(shipped_config(options["plant"]))
        s = resolve({k: v for k, v in config.items() if not self._lockstep or k.startswith("n_")})
        self._writer = Writer(s.output_type, s.output_fields, s.n_outputs)
        self._reader = Reader(
            ARRAY_TYPE if s.streams_plans else s.command_type, s.command_fields, s.n_inputs
        )
        self._output = qos.advertise(self, self._writer.kind, s.output_topic)
        self._reference_writer = _reference_writer(s)
        self._reference = qos.advertise(self, message_class(s.reference_type), s.reference_topic)
        self._joints = [
            key
            for text in s.output_fields or ()
            if isinstance(key := FieldPath(text).parts[0][1], str)
        ]
        if self._joints:  # as a forward command controller has them, for `init`
            self.declare_parameter("joints", self._joints)
            self.declare_parameter("interface_name", "position" if s.passes_positions else "effort")
        self._has_clock = self._lockstep or options["plant"] == HAS_OWN_CLOCK
        self._arm = (
            TrajectoryArm(self._experiment, self._joints, 1 / options["rate_hz"])
            if s.streams_plans
            else None
        )
        self._commands = qos.subscribe(
            self, message_class(s.command_type), s.command_topic, self._on_command
        )
        self._clock_topic = qos.advertise(self, ClockMessage, "/clock") if self._has_clock else None
        self._recorder = Recorder(options["record"]) if options["record"] else None
        self._awaits_trace = bool(options["record"] or options["result_file"])
        if self._awaits_trace:
            topic = f"{NODE_NAME}/trace"
            self._trace = self.create_subscription(String, topic, self._on_trace, qos.TRACE_DEPTH)
        self._alphas: list[Array] = []
        if text := self._experiment.plant.DESCRIPTION:  # as robot_state_publisher offers it
            description = self.create_publisher(String, "robot_description", qos.LATCHED)
            description.publish(String(data=text))
            self._description = description.topic_name, String(data=text)

        self._command = np.array(
            self._experiment.scenario.rest if s.hold_on_fault else s.initial, float
        )
        self._number, self._started, self._heard = 0, False, False
        self._progress_at = self._unheard_at = time.monotonic()
        self._progress: Any = None
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(RESEND_PERIOD_S, self._watch, clock=self._steady)
        # So that the end of the measurements is no fault.
        self._lifecycle = self.create_client(ChangeState, f"{NODE_NAME}/change_state")
        self._parting: Any = None
        self.finished = False

    def _watch(self) -> None:
        now, waited = time.monotonic(), time.monotonic() - self._progress_at
        if self._experiment.finished:
            if not self._lockstep and self._parting is None:
                self._parting = self._lifecycle.call_async(_DEACTIVATE)
            if self._parting and not self._parting.done() and waited < PARTING_S:
                return
            traced = not self._alphas or len(self._alphas) >= self._number
            self.finished = traced or waited > LAST_TRACE_S
        elif not self._started:
            if not self._output.get_subscription_count() or self._awaits_trace:
                self._unheard_at = now
            elif self._lockstep or self._heard or now - self._unheard_at > SETTLE_S:
                self._start()
        elif not self._lockstep:
            return
        elif waited > RESEND_PERIOD_S:
            self._publish()
        if waited > PATIENCE_S:
            raise FceError(
                f"no answer from the controller in {PATIENCE_S:g} s; check that it is active and "
                "has no fault, and that both nodes have the same topics, lockstep and rate_hz"
            )

    def _start(self) -> None:
        self._started, scenario = True, self._experiment.scenario
        total = scenario.lead_in + scenario.steps
        self._progress = tqdm(desc="simulating", total=total, unit=" samples", disable=None)
        # A logger's first message takes so long that a plan could run out meanwhile.
        self.get_logger().info(f"simulating {total} samples")
        if self._arm:
            self._arm.started_at = self.get_clock().now().nanoseconds / 1e9
        if not self._lockstep:
            self.create_timer(1 / self._options["rate_hz"], self._on_tick, clock=self._steady)
        if self._experiment.plant.DESCRIPTION:
            self._record(*self._description)
        self._publish(record=True)

    def _now(self) -> Time:
        if self._has_clock:  # one period in, because a time of zero means "unset" in ROS
            return Time(nanoseconds=(self._number + 1) * round(1e9 / self._options["rate_hz"]))
        return (
            Time(nanoseconds=round(1e9 * self._arm.time)) if self._arm else self.get_clock().now()
        )

    def _publish(self, record: bool = False) -> None:
        output = self._writer.fill(self._experiment.plant.output)
        reference = self._reference_message()
        if self._writer.stamped:
            output.header.stamp = self._now().to_msg()
        messages = [(self._reference, reference), (self._output, output)][reference is None :]
        if self._lockstep:
            number_sample(output, self._number)
            number_sample(reference, self._number)
        if self._clock_topic:
            clock = self._clock_topic, ClockMessage(clock=self._now().to_msg())
            messages.insert(len(messages) if self._lockstep else 0, clock)
        for publisher, message in messages:
            publisher.publish(message)
            if record:
                self._record(publisher.topic_name, message)

    def _reference_message(self) -> Any:
        if self._arm:
            return None if self._experiment.finished else self._arm.next_move()
        rows = self._experiment.reference
        if self._reference_writer:
            return self._reference_writer.fill(rows[0])
        if self._reference.msg_type is JointTrajectory:
            point = JointTrajectoryPoint(positions=rows[0].tolist())
            return JointTrajectory(joint_names=self._joints, points=[point])
        return Float64MultiArray(data=rows.ravel().tolist())

    def _record(self, topic: str, message: Any) -> None:
        if self._recorder:
            self._recorder.write(topic, message, self._now().nanoseconds)

    def _on_command(self, message: Any) -> None:
        self._heard = True
        if self._experiment.finished or (self._lockstep and sample_number(message) != self._number):
            return
        if self._arm:
            self._arm.receive(message)
        else:
            self._command = self._reader.read(message)
        self._record(self._commands.topic_name, message)
        if self._lockstep:
            self._advance()

    def _on_tick(self) -> None:
        if not self._arm or self._experiment.finished:
            return self._advance()
        due = self.get_clock().now().nanoseconds / 1e9 - 0.9 / self._options["rate_hz"]
        while self._arm.time < due and not self._experiment.finished:
            self._command = self._arm.command()
            self._advance()

    def _advance(self) -> None:
        if self._experiment.finished:
            self._publish()
            return
        self._experiment.apply(self._command)
        self._number += 1
        self._progress_at = time.monotonic()
        self._progress.update()
        total = self._experiment.scenario.lead_in + self._experiment.scenario.steps
        if self._progress.disable and not self._number % max(total // PROGRESS_LINES, 1):
            self.get_logger().info(f"simulating: {self._number} of {total} samples")
        if not self._experiment.finished:
            self._publish(record=True)

    def _on_trace(self, message: String) -> None:
        self._awaits_trace = False
        self._record(self._trace.topic_name, message)
        entry = trace.decode(message.data)
        if isinstance(entry, trace.Record):
            self._alphas += [entry.alpha] * (1 + entry.sample.skipped * bool(self._alphas))

    def close(self) -> None:
        if self._progress is not None:
            self._progress.close()
        if self._recorder:
            self._recorder.close()
        run = self._experiment.result()
        if not len(run.outputs):
            return
        self.get_logger().info(f"{self._options['plant']}: {run.summary()}")
        if self._options["result_file"]:
            path = Path(self._options["result_file"])
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                np.savez(file, **run._asdict(), alpha=np.array(self._alphas[-len(run.outputs) :]))
