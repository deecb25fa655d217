"""The link to a `joint_trajectory_controller`: our plans, its state, and its other senders."""

import time
from collections import deque
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.qos import qos_profile_action_status_default
from rclpy.serialization import deserialize_message

from ..errors import DataError, FieldError
from ..loop.machine import Loop
from ..motion.curve import Curve
from ..motion.path import Trajectory
from ..motion.plans import TimedPlan
from ..settings.field_path import seconds
from ..settings.parameters import STATE_TYPE
from . import qos
from .constraints import ControllerParameters
from .messages import Reader, message_class
from .trajectory_bytes import decode
from .wiring import Wiring

CROSSING_S = 0.004  # A message that comes this soon after a plan may have reached it first.
QUIET_S = 1.0  # for which the arm's command must rest, before the node dozes
_RUNNING = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELING)


class TrajectoryControllerLink:
    """None of its subscriptions wakes the node. They are read with each measurement, and the other
    senders' again just before a plan goes out.
    """

    def __init__(self, node: Any, loop: Loop, wiring: Wiring, publisher: Any) -> None:
        assert wiring.plans
        self._node, self._loop, self._publisher = node, loop, publisher
        self._wiring, self._writer, settings = wiring, wiring.plans, loop.settings
        self.name = publisher.topic_name.rpartition("/")[0]
        self.action = f"{self.name}/follow_joint_trajectory"
        self._parameters = ControllerParameters(node, self.name, self._writer.joints)
        self._cancel = node.create_client(
            CancelGoal, f"{self.action}/_action/cancel_goal", callback_group=qos.Muted()
        )
        self._trajectories = qos.mailbox(
            node, self._writer.kind, settings.command_topic, qos.best_effort(20)
        )
        self._goals = qos.mailbox(
            node,
            GoalStatusArray,
            f"{self.action}/_action/status",
            qos_profile_action_status_default,
        )
        self.subscriptions = [self._trajectories, self._goals]
        self._states, self.hears_applied_topic, self.hears_scaling_topic = None, False, False
        self._subscribe_to_state()
        self._ours: deque[bytes] = deque(maxlen=40)
        self._sent_at = 0.0
        self._latest: TimedPlan | None = None
        self._known_goals: set[bytes] = set()
        self._crossed: tuple[Any, Curve] | None = None  # a goal that our plan may have displaced
        self.has_goal, self._moved_at, self._command = False, time.monotonic(), b""

    def _subscribe_to_state(self) -> None:
        node, settings = self._node, self._loop.settings
        try:
            kind = message_class(STATE_TYPE)
        except FieldError:
            return
        self.hears_applied_topic = (
            bool(settings.applied_topic)
            and self._wiring.applied.kind is kind
            and not settings.applied_fields
        )
        topic = (
            settings.applied_topic if self.hears_applied_topic else f"{self.name}/controller_state"
        )
        self._states = qos.mailbox(node, kind, topic, qos.best_effort(1))
        self._reader = Reader(
            STATE_TYPE,
            [f"reference.positions[{each!r}]" for each in self._writer.joints],
            settings.n_inputs,
        )
        scaling = settings.speed_scaling_topic and node.resolve_topic_name(
            settings.speed_scaling_topic
        )
        self.hears_scaling_topic = scaling == self._states.topic_name
        self.subscriptions.append(self._states)

    @property
    def is_quiet(self) -> bool:
        loop = self._loop
        if not loop.is_idle or loop.reference.path or loop.motion.goal or self.has_goal:
            self._moved_at = time.monotonic()
        return time.monotonic() - self._moved_at > QUIET_S

    def send(self, plan: TimedPlan) -> None:
        data = self._writer.encode(plan)
        if not self._hear_others():
            self._publish(data)
            self._sent_at, self._latest = time.time(), plan

    def _publish(self, data: bytes) -> None:
        self._ours.append(data)
        self._publisher.publish(data)

    def listen(self) -> None:
        self._hear_others()
        if self._states and (waiting := qos.take_bytes(self._states)):
            self._hear_state(deserialize_message(waiting[-1][0], self._reader.kind))

    def _hear_others(self) -> bool:
        """Returns whether another sender has just taken over."""
        loop, what = self._loop, ""
        for data, came_at in qos.take_bytes(self._trajectories):
            if any(data[4 : len(each)] == each[4:] for each in reversed(self._ours)):
                continue
            self._moved_at = time.monotonic()
            if not self._has_points(data):  # That controller ignores it, but a stop was meant.
                loop.on_reference(self._now(), Trajectory(0.0, np.empty(0), np.empty((0, 0))))
                continue
            what = "a trajectory"
            if self._may_have_crossed(came_at):
                self._publish(data)  # So it is the last that the controller gets.
        for data, came_at in qos.take_bytes(self._goals):
            goals = deserialize_message(data, GoalStatusArray).status_list
            running = [each.goal_info for each in goals if each.status in _RUNNING]
            new = [each for each in running if bytes(each.goal_id.uuid) not in self._known_goals]
            self._known_goals, self.has_goal = (
                {bytes(each.goal_id.uuid) for each in running},
                bool(running),
            )
            if new:
                what = "a goal"
                if self._latest and self._may_have_crossed(came_at):
                    self._crossed = new[-1], self._latest.curve()
        if what:
            loop.on_other_sender(self._now(), what)
        return bool(what)

    def _may_have_crossed(self, came_at: float) -> bool:
        return time.time() - self._sent_at < 0.1 and came_at < self._sent_at + CROSSING_S

    @staticmethod
    def _has_points(data: bytes) -> bool:
        try:
            return bool(len(decode(data).times))
        except DataError:
            return False

    def _hear_state(self, state: Any) -> None:
        loop, now, stamp = self._loop, self._now(), seconds(state.header.stamp)
        clocks = (seconds(each.time_from_start) for each in (state.reference, state.feedback))
        before = loop.scaling.own, loop.scaling.driver
        loop.scaling.hear_state(getattr(state, "speed_scaling_factor", 0.0), *clocks)
        loop.scaling.is_heard |= self.hears_scaling_topic
        if before != (loop.scaling.own, loop.scaling.driver):
            # The cycle that reports a factor has already been run at it.
            since = stamp - loop.settings.period if 0 <= now - stamp < 0.1 else now
            loop.on_scaling_change(now, since)
        try:
            command = self._reader.read(state)
        except (DataError, FieldError):
            return
        if command.tobytes() != self._command:
            self._moved_at, self._command = time.monotonic(), command.tobytes()
        if self.hears_applied_topic or not loop.settings.applied_topic:
            loop.on_applied(now, command, stamp)
        if self._crossed and stamp > seconds(self._crossed[0].stamp) + 0.03:
            (goal, plan), self._crossed = self._crossed, None
            planned, speed = (plan.at(np.array([stamp]), order) for order in (0, 1))
            if abs(planned - command).max() < 1e-5 < abs(speed).max():
                # It would report that goal as done at the end of our plan. This stops the arm.
                self._cancel.call_async(CancelGoal.Request(goal_info=goal))
                self._node.get_logger().warning(
                    "cancelled another sender's goal, which crossed a plan of ours; send it again"
                )

    def discover(self) -> None:
        """Call now and then."""
        loop, found = self._loop, self._parameters
        found.ask()
        if found.constraints is None:
            return
        loop.motion.constraints = found.constraints
        self._wiring.reference.allows_partial = found.allows_partial
        if loop.scaling.driver_obeys != found.has_slider:
            loop.scaling.driver_obeys = found.has_slider
            loop.on_scaling_change(self._now(), self._now())
        is_heard = loop.scaling.is_reported or (
            loop.settings.speed_scaling_topic and not self.hears_scaling_topic
        )
        loop.scaling.problem = (found.has_slider and not is_heard) * (
            f"{self.name} follows a speed slider that this node cannot hear; set "
            "speed_scaling_topic to the topic of its broadcaster"
        )

    def close(self) -> None:
        self._parameters.close()
        self._node.destroy_client(self._cancel)

    def _now(self) -> float:
        return self._loop.host.present_time()
