"""Passes goals on to a `joint_trajectory_controller` untouched, when we do not run them."""

from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient

from ..motion.goal import Code


class ForwardedGoal:
    """`outcome` is that controller's status and result, once there is one."""

    def __init__(self, client: Any, kind: Any) -> None:
        self._client, self._kind, self._is_cancelled = client, kind, False
        self.handle: Any = None  # at that controller
        self.on_feedback: Callable[[Any], None] = lambda _: None
        self.outcome: tuple[int, Any] | None = None

    def cancel(self) -> None:
        if not (self._is_cancelled or self.outcome):
            self._is_cancelled = True
            self.handle.cancel_goal_async()

    def abort(self, why: str) -> None:
        self.cancel()
        result = self._kind.Result(error_code=int(Code.INVALID_GOAL), error_string=why)
        self.outcome = self.outcome or (GoalStatus.STATUS_ABORTED, result)

    def check(self) -> None:
        if not (self.outcome or self._client.server_is_ready()):
            self.abort("the trajectory controller has gone")


class Forwarder:
    def __init__(self, node: Any, kind: Any, action: str, group: Any) -> None:
        self.action, self._kind = action, kind
        self._client = ActionClient(node, kind, action, callback_group=group)

    @property
    def is_ready(self) -> bool:
        return bool(self._client.server_is_ready())

    async def send(self, request: Any, on_end: Callable[[], None]) -> ForwardedGoal | None:
        """None if that controller rejects it."""
        goal = ForwardedGoal(self._client, self._kind)
        goal.handle = await self._client.send_goal_async(
            request, lambda message: goal.on_feedback(message.feedback)
        )
        if not goal.handle.accepted:
            return None

        def hear(done: Any) -> None:
            goal.outcome = goal.outcome or (done.result().status, done.result().result)
            on_end()

        goal.handle.get_result_async().add_done_callback(hear)
        return goal
