"""Reads the parameters by which a `joint_trajectory_controller` takes and judges goals."""

import math
import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from ..loop.driver import PARAMETERS, DriverSettings

REFRESH_S = 3.0  # They can be changed while it runs.


class ControllerParameters:
    """`settings` is None until that controller has answered."""

    def __init__(self, node: Any, name: str, joints: list[str]) -> None:
        self._node = node
        self._name = name
        self._joints = joints
        self._asked_at = -math.inf
        self._list = node.create_client(ListParameters, f"{name}/list_parameters")
        self._get = node.create_client(GetParameters, f"{name}/get_parameters")
        self._pending: list[tuple[Any, Any]] = []
        self.settings: DriverSettings | None = None

    def ask(self) -> None:
        if time.monotonic() - self._asked_at > REFRESH_S and self._list.service_is_ready():
            self._asked_at = time.monotonic()
            while self._pending:
                client, future = self._pending.pop()
                client.remove_pending_request(future)
            # Asking for one that it lacks would get no value for any.
            self._call(self._list, ListParameters.Request(), self._hear_names)

    def _call(self, client: Any, request: Any, hear: Callable[[Any], None]) -> None:
        def on_done(future: Any) -> None:
            if future.result() and self._pending:
                hear(future.result())

        future = client.call_async(request)
        future.add_done_callback(on_done)
        self._pending = [(client, future)]

    def _hear_names(self, answer: Any) -> None:
        names = [n for n in answer.result.names if n.startswith("constraints.") or n in PARAMETERS]

        def hear_values(got: Any) -> None:
            values = dict(zip(names, map(parameter_value_to_python, got.values), strict=False))
            self.settings = DriverSettings.from_parameters(values, self._joints, self._name)
            self._pending = []

        self._call(self._get, GetParameters.Request(names=names), hear_values)

    def close(self) -> None:
        self._pending = []
        self._node.destroy_client(self._list)
        self._node.destroy_client(self._get)
