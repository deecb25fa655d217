"""The link to a `joint_trajectory_controller`: our plans, its state, and its other senders."""

import time
from collections import deque
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.qos import qos_profile_action_status_default
from rclpy.serialization import deserialize_message

from ..errors import DataError, FieldError, LatePlanError
from ..loop.driver import DriverSettings, Report
from ..loop.machine import Loop
from ..loop.senders import OtherSenders
from ..motion.curve import Curve
from ..motion.path import Trajectory
from ..motion.plans import TimedPlan
from ..settings.field_path import seconds
from ..settings.parameters import STATE_TYPE
from . import qos
from .arm_bytes import StateReader
from .constraints import ControllerParameters
from .messages import message_class
from .trajectory_bytes import decode
from .wiring import Wiring

QUIET_S = 1.0  # for which the arm's command must rest, before the node is throttled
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
        self.others = OtherSenders()
        self._latest: TimedPlan | None = None
        self._crossed: tuple[Any, Curve] | None = None  # a goal that our plan may have displaced
        self._settings: DriverSettings | None = None  # as the loop has them
        self._moved_at = time.monotonic()
        self._command = b""

    @property
    def has_goal(self) -> bool:
        """Whether the controller is running another sender's goal."""
        return self.others.has_goal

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
        self._reader = StateReader(kind, self._writer.joints)
        scaling = settings.speed_scaling_topic and node.resolve_topic_name(
            settings.speed_scaling_topic
        )
        self.hears_scaling_topic = scaling == self._states.topic_name
        self.subscriptions.append(self._states)

    @property
    def is_quiet(self) -> bool:
        loop = self._loop
        if (
            not loop.is_idle
            or loop.reference.timeline
            or loop.reference.request
            or loop.motion.goal
            or self.has_goal
        ):
            self._moved_at = time.monotonic()
        return time.monotonic() - self._moved_at > QUIET_S

    def send(self, plan: TimedPlan) -> None:
        data = self._writer.encode(plan)
        if self._hear_others():
            return
        if self._now() > plan.deadline:  # This comes last, since the node can be held up anywhere.
            raise LatePlanError
        self._publish(data)
        self.others.note_plan(time.time())
        self._latest = plan

    def _publish(self, data: bytes) -> None:
        self._ours.append(data)
        self._publisher.publish(data)

    def listen(self) -> None:
        self._hear_others()
        if self._states and (waiting := qos.take_bytes(self._states)):
            self.others.note_state(time.time())
            self._hear_state(waiting[-1][0])

    def _hear_others(self) -> bool:
        """Returns whether another sender has just taken over."""
        listened_at = time.time()
        has_trajectory = self._hear_trajectories()
        has_goal = self._hear_goals()
        self.others.note_listened(listened_at)
        if has_goal or has_trajectory:
            self._loop.on_other_sender(self._now(), "a goal" if has_goal else "a trajectory")
        return has_goal or has_trajectory

    def _hear_trajectories(self) -> bool:
        has_heard = False
        for data, sent_at in qos.take_bytes(self._trajectories):
            if any(data[4 : len(each)] == each[4:] for each in reversed(self._ours)):
                continue
            self._moved_at = time.monotonic()
            if not self._has_points(data):  # That controller ignores it, but a stop was meant.
                stop = Trajectory(0.0, np.empty(0), np.empty((0, 0)))
                self._loop.on_reference(self._now(), stop)
                continue
            has_heard = True
            if self.others.may_have_crossed(sent_at, time.time()):
                self._publish(data)  # So it is the last that the controller gets.
        return has_heard

    def _hear_goals(self) -> bool:
        has_heard = False
        for data, sent_at in qos.take_bytes(self._goals):
            statuses = deserialize_message(data, GoalStatusArray).status_list
            goals = {bytes(each.goal_info.goal_id.uuid): each for each in statuses}
            running = [key for key, each in goals.items() if each.status in _RUNNING]
            for key in self.others.receive_goals(goals, running):
                has_heard = True
                if self._latest and self.others.may_have_crossed(sent_at, time.time()):
                    self._crossed = goals[key].goal_info, self._latest.curve()
        return has_heard

    @staticmethod
    def _has_points(data: bytes) -> bool:
        try:
            return bool(len(decode(data).times))
        except DataError:
            return False

    def _hear_state(self, data: bytes) -> None:
        loop, now = self._loop, self._now()
        if self.hears_scaling_topic:
            loop.scaling.use_state_as_slider()
        report = self._reader.read(data)
        if report is None:
            return
        if report.reference.tobytes() != self._command:
            self._moved_at = time.monotonic()
            self._command = report.reference.tobytes()
        if self.hears_applied_topic or not loop.settings.applied_topic:
            loop.on_applied(now, report.reference, report.stamp)
        loop.on_driver_report(now, report)
        self._check_crossed_goal(report)

    def _check_crossed_goal(self, report: Report) -> None:
        stamp, command = report.stamp or 0.0, report.reference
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
        loop, others = self._loop, self.others
        self._parameters.ask()
        settings = self._parameters.settings
        if settings and settings is not self._settings:
            self._settings = settings
            self._wiring.reference.allows_partial = settings.allows_partial
            loop.on_driver_settings(self._now(), settings)
        if others.has_goal:
            others.check_alive(
                time.time(), bool(self._node.count_publishers(self._goals.topic_name))
            )
        loop.driver_warnings.update(slider=self._slider_warning(), tolerances=self._goal_warning())

    def _slider_warning(self) -> str:
        loop, settings = self._loop, self._settings
        if settings is None or not settings.follows_slider:
            return ""
        has_topic = loop.settings.speed_scaling_topic and not self.hears_scaling_topic
        if has_topic or (loop.scaling.is_reported and not settings.is_urs):
            return ""
        return (
            f"{self.name} follows a speed slider that this node cannot hear; set "
            "speed_scaling_topic to the topic of its broadcaster"
        )

    def _goal_warning(self) -> str:
        if self._loop.supervisor.shadow or not self.others.may_keep_tolerances:
            return ""
        return (
            f"{self.name} keeps the tolerances of its last goal, and may stop our plans by them; "
            "if that goal had any, send it one that has none"
        )

    def close(self) -> None:
        self._parameters.close()
        self._node.destroy_client(self._cancel)

    def _now(self) -> float:
        return self._loop.host.present_time()
