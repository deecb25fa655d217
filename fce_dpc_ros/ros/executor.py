"""Executors that leave more of a short period to the controller."""

import sys
import threading
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.client import Client
from rclpy.executors import ExternalShutdownException, ShutdownException, SingleThreadedExecutor
from rclpy.service import Service

WAITS_PER_LOOK = 8
TURN_S = 0.0005  # for which a busy thread may keep another waiting


class ThriftyExecutor(SingleThreadedExecutor):
    """rclpy builds its wait set anew at each wake-up, and pays for each of a node's services.

    While the node is `hurried`, a quick timer is sure to end every wait, so most leave them out.
    """

    def __init__(self, node: Any) -> None:
        super().__init__()
        self._node, self._calls, self._serving = node, 0, True
        self.add_node(node)

    def can_execute(self, entity: Any) -> bool:
        return (self._serving or type(entity) not in (Service, Client)) and super().can_execute(
            entity
        )

    def get_nodes(self) -> list[Any]:
        """rclpy asks once for each wait set."""
        self._calls += 1
        self._serving = not (self._calls % WAITS_PER_LOOK and getattr(self._node, "hurried", False))
        return super().get_nodes()


class _ThreadsOwn(ReentrantCallbackGroup):
    thread: threading.Thread | None = None

    def can_execute(self, entity: Any) -> bool:
        return threading.current_thread() is self.thread


class SideExecutor(SingleThreadedExecutor):
    """Serves the node's entities in `group`, and no others, on a thread of its own.

    rclpy takes a second to unpack a long goal, and control must go on meanwhile.
    """

    def __init__(self, node: Any) -> None:
        super().__init__(context=node.context)
        self._node, self.group, self._stopping = node, _ThreadsOwn(), False
        self.group.thread = self._thread = threading.Thread(target=self._run, daemon=True)

    def get_nodes(self) -> list[Any]:
        return [self._node]

    def can_execute(self, entity: Any) -> bool:
        return entity.callback_group is self.group and super().can_execute(entity)

    def start(self) -> None:
        sys.setswitchinterval(TURN_S)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self.create_task(lambda: None)  # A mere wake-up would not end `spin_once`.
        self._thread.join(timeout=2.0)

    def _run(self) -> None:
        while not self._stopping and self._node.context.ok():
            try:
                self.spin_once()
            except (ExternalShutdownException, ShutdownException):
                return
            except Exception as error:  # One bad request must not end the server.
                if self._node.context.ok():
                    self._node.get_logger().error(f"the action server met {error!r}")
