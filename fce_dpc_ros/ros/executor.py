"""An executor that leaves more of a short period to the controller."""

from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.service import Service

WAITS_PER_LOOK = 8


class ThriftyExecutor(SingleThreadedExecutor):
    """rclpy builds its wait set anew at each wake-up, and pays for each of a node's services.

    While the node is `hurried`, a quick timer is sure to end every wait, so most leave them out.
    """

    def __init__(self, node: Any) -> None:
        super().__init__()
        self._node, self._calls, self._serving = node, 0, True
        self.add_node(node)

    def can_execute(self, entity: Any) -> bool:
        return (self._serving or type(entity) is not Service) and super().can_execute(entity)

    def get_nodes(self) -> list[Any]:
        """rclpy asks once for each wait set."""
        self._calls += 1
        self._serving = not (self._calls % WAITS_PER_LOOK and getattr(self._node, "hurried", False))
        return super().get_nodes()
