"""Asks ros2_control's controller managers which of their controllers are active."""

import importlib
from collections.abc import Callable
from typing import Any

LIST_CONTROLLERS = "controller_manager_msgs/srv/ListControllers"
PATIENCE = 10  # requests that are skipped, before an unanswered one is given up


class ControllerStates:
    """`active` maps each controller's node, in full, to whether it is. Call `ask` now and then."""

    def __init__(self, node: Any, on_answer: Callable[[], None] = lambda: None) -> None:
        self._node, self._on_answer = node, on_answer
        self._clients: dict[str, Any] = {}
        self._pending: dict[str, tuple[Any, int]] = {}
        self.active: dict[str, bool] = {}
        try:
            self._kind = importlib.import_module("controller_manager_msgs.srv").ListControllers
        except ImportError:
            self._kind = None

    @property
    def has_manager(self) -> bool:
        return bool(self._clients)

    def discover(self) -> None:
        for name, kinds in self._node.get_service_names_and_types() if self._kind else ():
            if LIST_CONTROLLERS in kinds and name not in self._clients:
                self._clients[name] = self._node.create_client(self._kind, name)

    def ask(self) -> None:
        for name, client in self._clients.items():
            future, age = self._pending.get(name, (None, 0))
            if future and not future.done() and age < PATIENCE:
                self._pending[name] = future, age + 1
            elif client.service_is_ready():
                if future and not future.done():
                    client.remove_pending_request(future)
                future = client.call_async(self._kind.Request())
                future.add_done_callback(lambda done, name=name: self._hear(name, done.result()))
                self._pending[name] = future, 0

    def _hear(self, service: str, answer: Any) -> None:
        namespace = service.rsplit("/", 2)[0]
        for each in answer.controller if answer else ():
            self.active[f"{namespace}/{each.name}"] = each.state == "active"
        self._on_answer()

    def close(self) -> None:
        self._on_answer = lambda: None
        for client in self._clients.values():
            self._node.destroy_client(client)
