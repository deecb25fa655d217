"""What the node publishes besides its command. Nothing is computed for a topic nobody hears."""

import re
import socket
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, String

from ..arrays import Array
from ..core.controller import Controller
from ..core.figures.scoring import Figures
from ..loop import trace
from ..loop.supervisor import Level
from .qos import TRACE_DEPTH, advertise

PLOT_TOPICS = (
    *("alpha", "innovation", "innovation_variance", "step_time"),
    *("cost", "regulariser", "prediction", "prediction_std"),
)
# The entries of `~/goal_figures`.
GOAL_FIGURES = (
    *("distance", "distance_alone", "final_error"),
    *("settling_s", "contact_s", "at_bound_s"),
)


class Telemetry:
    def __init__(self, node: Any) -> None:
        self._node, self.hardware_id = node, socket.gethostname()
        self._diagnostics = advertise(node, DiagnosticArray, "/diagnostics")
        self._plots = {
            name: advertise(node, Float64MultiArray, f"~/{name}") for name in PLOT_TOPICS
        }
        self._goals = advertise(node, Float64MultiArray, "~/goal_figures")
        self._trace = advertise(node, String, "~/trace", TRACE_DEPTH)
        self._trace_listeners = self._traced = 0
        self._logged = Level.OK, ""

    def diagnose(self, level: Level, message: str, values: Mapping[str, object]) -> None:
        node = self._node
        status = DiagnosticStatus(
            level=level.value,
            name=node.get_fully_qualified_name().lstrip("/"),
            message=message,
            hardware_id=self.hardware_id,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = node.get_clock().now().to_msg()
        self._diagnostics.publish(array)

        topic = level, re.sub(r":.*?(; (?=\w+$)|$)|[\d.]+", "", message)
        if topic != self._logged:
            self._logged = topic
            # rclpy ties a severity to each line that logs.
            if level is Level.ERROR:
                node.get_logger().error(message)
            elif level is Level.WARN:
                node.get_logger().warning(message)
            else:
                node.get_logger().info(message)

    def plot(self, controller: Controller, step_time: float) -> None:
        heard = [name for name, topic in self._plots.items() if topic.get_subscription_count()]
        if not heard or controller.model is None:
            return
        report = controller.report()
        values: dict[str, Any] = {**report._asdict(), "step_time": step_time}
        if outlook := report.outlook:
            values.update(outlook._asdict(), prediction=outlook.outputs)
            values.update(prediction_std=outlook.deviation)
        for name in heard:
            if name in values:
                self._plots[name].publish(_array_message(np.atleast_1d(values[name])))

    def report_goal(self, figures: Figures) -> None:
        """The label of the message's one dimension is the unit of its distances."""
        count = len(GOAL_FIGURES)
        message = Float64MultiArray(data=[getattr(figures, name) for name in GOAL_FIGURES])
        message.layout.dim = [MultiArrayDimension(label=figures.unit, size=count, stride=count)]
        self._goals.publish(message)
        self._node.get_logger().info(f"goal: {figures.in_words()}")

    def restart_trace(self) -> None:
        """The controller changed in a way that no sample records."""
        self._trace_listeners = 0

    def prepare_trace(self, controller: Controller) -> None:
        """Give a new listener the snapshot from which later samples follow."""
        listeners = self._trace.get_subscription_count()
        if listeners > self._trace_listeners:
            self._trace.publish(String(data=trace.encode_snapshot(controller)))
        self._trace_listeners = listeners

    def trace(self, controller: Controller, sample: trace.Sample, command: Array) -> None:
        self._traced += 1
        if self._trace_listeners:
            report = controller.report(outlook=False)
            record = trace.Record(
                self._traced, sample, command, report.alpha, report.innovation, controller.stride
            )
            self._trace.publish(String(data=trace.encode_record(record)))


def _array_message(values: Array) -> Float64MultiArray:
    message = Float64MultiArray(data=values.ravel().tolist())
    if values.ndim == 2:
        steps, outputs = values.shape
        message.layout.dim = [
            MultiArrayDimension(label="step", size=steps, stride=values.size),
            MultiArrayDimension(label="output", size=outputs, stride=outputs),
        ]
    return message
