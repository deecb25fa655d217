"""The `FollowJointTrajectory` server that MoveIt calls. The rules are in `loop/goal.py`."""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from ..arrays import Array
from ..errors import DataError, FieldError
from ..loop.goal import Code, Goal, Result, Tolerances, refusal
from ..loop.reference import Trajectory
from .control_loop import ControlLoop

FEEDBACK_PERIOD_S = 0.05


def action_type() -> Any:
    """None where `control_msgs` is not installed."""
    try:
        return importlib.import_module("control_msgs.action").FollowJointTrajectory
    except ImportError:
        return None


@dataclass
class _Running:
    handle: Any
    goal: Goal
    ended: Any
    reported_at: float = 0.0


class TrajectoryServer:
    """It outlives a clean-up, so that a goal's result still reaches its client."""

    def __init__(self, node: Any, kind: Any) -> None:
        self._node, self._kind = node, kind
        self.adapter: ControlLoop | None = None
        self._running: _Running | None = None
        self._server = ActionServer(
            node,
            kind,
            "~/follow_joint_trajectory",
            self._execute,
            goal_callback=self._consider,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def review(self) -> None:
        running, now = self._running, self._now()
        if running is None or self.adapter is None:
            return
        if running.handle.is_cancel_requested:
            running.goal.cancel(now)
            self._end(Result(Code.SUCCESSFUL, "cancelled"))
        elif result := running.goal.review(now):
            self._end(result)
        elif abs(now - running.reported_at) >= FEEDBACK_PERIOD_S:
            running.reported_at, goal = now, running.goal
            feedback = self._kind.Feedback(joint_names=self.adapter.wiring.reference.joints)
            feedback.header.stamp = self._node.get_clock().now().to_msg()
            feedback.desired.positions = goal.desired.tolist()
            feedback.actual.positions = goal.actual.tolist()
            feedback.error.positions = (goal.desired - goal.actual).tolist()
            running.handle.publish_feedback(feedback)

    def abort(self, reason: str) -> bool:
        """Returns whether there was a goal."""
        running = self._running is not None
        self._end(Result(Code.INVALID_GOAL, reason))
        return running

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)

    def _end(self, result: Result) -> None:
        running, self._running = self._running, None
        if running:
            running.ended.set_result(result)

    def _read(self, request: Any) -> tuple[Trajectory, Tolerances]:
        """Raises with the reason for a rejection."""
        if self.adapter is None:
            raise DataError("the node is not configured for trajectories")
        reference = self.adapter.wiring.reference
        trajectory = reference.read(request.trajectory)
        assert isinstance(trajectory, Trajectory)
        if unknown := set(request.trajectory.joint_names) - set(reference.joints):
            raise DataError(f"this node does not control {', '.join(sorted(unknown))}")
        if problem := refusal(self.adapter.loop, trajectory, self._now()):
            raise DataError(problem)
        path, goal = (
            _positions(each, reference.joints)
            for each in (request.path_tolerance, request.goal_tolerance)
        )
        lateness = request.goal_time_tolerance
        return trajectory, Tolerances(path, goal, lateness.sec + 1e-9 * lateness.nanosec)

    def _consider(self, request: Any) -> Any:
        try:
            self._read(request)
        except (DataError, FieldError) as error:
            self._node.get_logger().warning(f"rejecting a goal: {error}")
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        try:
            trajectory, tolerances = self._read(handle.request)
        except (DataError, FieldError) as error:
            result = Result(Code.INVALID_GOAL, str(error))
        else:
            assert self.adapter
            self._end(Result(Code.INVALID_GOAL, "pre-empted by a new goal"))
            goal, ended = (
                Goal(self.adapter.loop, trajectory, tolerances, self._now()),
                Future(executor=self._node.executor),
            )
            self._running = _Running(handle, goal, ended)
            result = await ended
        if handle.is_cancel_requested:
            handle.canceled()
        elif result.code is Code.SUCCESSFUL:
            handle.succeed()
        else:
            handle.abort()
        return self._kind.Result(error_code=int(result.code), error_string=result.text)


def _positions(tolerances: Any, joints: list[str]) -> Array:
    values = np.zeros(len(joints))
    for each in tolerances:
        if each.name not in joints:
            raise DataError(f"a tolerance names '{each.name}', which is not among {joints}")
        if each.velocity > 0 or each.acceleration > 0:
            raise DataError("only position tolerances can be checked; set the others to 0")
        values[joints.index(each.name)] = each.position
    return values
