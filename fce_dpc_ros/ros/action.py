"""The `FollowJointTrajectory` server that MoveIt calls. It translates; `motion/` decides."""

import importlib
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.task import Future

from ..errors import DataError, FieldError
from ..motion.executor import CANCELLED
from ..motion.goal import Code, Goal, Result, State, Tolerances
from ..motion.path import Trajectory
from ..settings.field_path import seconds
from .control_loop import ControlLoop
from .executor import SideExecutor
from .forwarder import ForwardedGoal, Forwarder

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
    goal: Goal | ForwardedGoal
    ended: Any
    reported_at: float = 0.0
    is_cancelled: bool = False


class TrajectoryServer:
    """It outlives a clean-up, so that a goal's result still reaches its client.

    Requests are read on a thread of their own. Goals run, and touch the loop, on the node's.
    """

    def __init__(self, node: Any, kind: Any) -> None:
        self._node, self._kind, self._side = node, kind, SideExecutor(node)
        self.adapter: ControlLoop | None = None
        self._forwarder: Forwarder | None = None
        self._accepted: dict[int, tuple[Trajectory, Tolerances] | ForwardedGoal] = {}
        self._running: list[_Running] = []
        self._feedback = kind.Feedback()  # It is used again and again, since making one is slow.
        self._server = ActionServer(
            node,
            kind,
            "~/follow_joint_trajectory",
            self._execute,
            goal_callback=self._consider,
            cancel_callback=self._hear_cancel,
            callback_group=self._side.group,
        )
        self._side.start()

    def serve(self, adapter: ControlLoop | None) -> None:
        self.adapter, action = adapter, adapter and adapter.other_action
        if action and not (self._forwarder and self._forwarder.action == action):
            self._forwarder = Forwarder(self._node, self._kind, action, self._side.group)
            self._side.wake()

    def close(self) -> None:
        self._side.stop()

    def review(self) -> None:
        """Pass on each cancel, result and feedback."""
        for running in list(self._running):
            goal, handle = running.goal, running.handle
            if isinstance(goal, ForwardedGoal):
                if handle.is_cancel_requested:
                    goal.cancel()
                goal.check()
                outcome = goal.outcome
            else:
                is_cancelled = running.is_cancelled or handle.is_cancel_requested
                if is_cancelled and self.adapter and goal.state in (State.PENDING, State.ACTIVE):
                    self.adapter.wake()
                    self.adapter.loop.on_cancel(self.adapter.present_time(), goal)
                outcome = goal.result and self._outcome(goal.result)
                if not outcome:
                    self._report(running, goal)
            if outcome:
                self._running.remove(running)
                running.ended.set_result(outcome)

    def abort(self, reason: str) -> bool:
        """Returns whether there was a goal."""
        had_goal = bool(self._running)
        for running in self._running:
            if isinstance(running.goal, ForwardedGoal):
                running.goal.abort(reason)
        if self.adapter:
            self.adapter.loop.motion.finish(Result(Code.INVALID_GOAL, reason))
        self.review()
        return had_goal

    def _outcome(self, result: Result) -> tuple[int, Any]:
        status = GoalStatus.STATUS_ABORTED if result.code else GoalStatus.STATUS_SUCCEEDED
        message = self._kind.Result(error_code=int(result.code), error_string=result.text)
        return GoalStatus.STATUS_CANCELED if result is CANCELLED else status, message

    def _report(self, running: _Running, goal: Goal) -> None:
        if (
            self.adapter is None
            or abs(self.adapter.loop.gate.now - running.reported_at) < FEEDBACK_PERIOD_S
        ):
            return
        running.reported_at = now = self.adapter.loop.gate.now
        feedback = self._feedback
        feedback.joint_names = self.adapter.wiring.reference.joints
        feedback.header.stamp.sec, feedback.header.stamp.nanosec = divmod(round(1e9 * now), 10**9)
        points = feedback.desired, feedback.actual, feedback.error
        desired, actual = goal.desired, goal.actual
        for point, rows in zip(points, (desired, actual, desired - actual), strict=True):
            point.positions, point.velocities = (array("d", row.tobytes()) for row in rows)
        running.handle.publish_feedback(feedback)

    def _hear_cancel(self, handle: Any) -> Any:
        """The handle itself says so only after this has returned, which a review may not await."""
        for running in list(self._running):
            running.is_cancelled |= running.handle is handle
        self._review_soon()
        return CancelResponse.ACCEPT

    def _review_soon(self) -> None:
        if executor := self._node.executor:
            executor.create_task(self.review)

    def _read(self, request: Any) -> tuple[Trajectory, Tolerances]:
        """Raises with the reason for a rejection."""
        if (adapter := self.adapter) is None:
            raise DataError("the node is not configured for trajectories")
        reference = adapter.wiring.reference
        trajectory = reference.read(request.trajectory)
        assert isinstance(trajectory, Trajectory)
        if unknown := set(request.trajectory.joint_names) - set(reference.joints):
            raise DataError(f"this node does not control {', '.join(sorted(unknown))}")
        if problem := adapter.loop.refusal(trajectory, adapter.present_time()):
            raise DataError(problem)
        (path, path_speed), (goal, goal_speed) = (
            _limits(each, reference.joints)
            for each in (request.path_tolerance, request.goal_tolerance)
        )
        return trajectory, Tolerances(
            path, goal, seconds(request.goal_time_tolerance), path_speed, goal_speed
        )

    async def _consider(self, request: Any) -> Any:
        adapter, forwarder = self.adapter, self._forwarder
        try:
            if adapter and adapter.passes_goals_on and forwarder and forwarder.is_ready:
                if adapter.driver:
                    adapter.driver.others.expect_goal(_has_tolerances(request))
                if not (goal := await forwarder.send(request, self._review_soon)):
                    raise DataError(f"{forwarder.action} has rejected it")
                self._accepted[id(request)] = goal
            else:
                self._accepted[id(request)] = self._read(request)
        except (DataError, FieldError) as error:
            self._node.get_logger().warning(f"rejecting a goal: {error}")
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        accepted, ended = (
            self._accepted.pop(id(handle.request)),
            Future(executor=self._node.executor),
        )
        if isinstance(accepted, ForwardedGoal):
            accepted.on_feedback = lambda each: handle.is_active and handle.publish_feedback(each)
            self._running.append(_Running(handle, accepted, ended))
        elif self.adapter:
            self.adapter.wake()
            goal = self.adapter.loop.submit(self.adapter.present_time(), *accepted)
            self._running.append(_Running(handle, goal, ended))
        else:
            ended.set_result(self._outcome(Result(Code.INVALID_GOAL, "the node was cleaned up")))
        self.review()
        status, result = await ended
        if status == GoalStatus.STATUS_SUCCEEDED:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        # The result is sent from the other thread, which must wake once this has returned.
        self._node.executor.create_task(self._side.wake)
        return result


def _has_tolerances(request: Any) -> bool:
    tolerances = [*request.path_tolerance, *request.goal_tolerance]
    return any(each.position > 0 or each.velocity > 0 for each in tolerances)


def _limits(tolerances: Any, joints: list[str]) -> Any:
    """Rows for positions and for velocities."""
    values = np.zeros((2, len(joints)))
    for each in tolerances:
        if each.name not in joints:
            raise DataError(f"a tolerance names '{each.name}', which is not among {joints}")
        values[:, joints.index(each.name)] = each.position, each.velocity
    return values
