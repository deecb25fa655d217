"""Reads the parameters by which a `joint_trajectory_controller` takes and judges goals."""

import time
from typing import Any

import numpy as np
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from ..motion.goal import DEFAULT_CONSTRAINTS, Tolerances

REFRESH_S = 3.0  # They can be changed while it runs.
_SLIDERS = ("speed_scaling.state_interface", "speed_scaling_interface_name")  # the latter is UR's
_OTHERS = ("allow_partial_joints_goal", "state_interfaces", *_SLIDERS)


class ControllerParameters:
    """`constraints` is None until that controller has answered."""

    def __init__(self, node: Any, name: str, joints: list[str]) -> None:
        self._node, self._joints, self._asked_at = node, joints, -np.inf
        self._list = node.create_client(ListParameters, f"{name}/list_parameters")
        self._get = node.create_client(GetParameters, f"{name}/get_parameters")
        self._pending: list[tuple[Any, Any]] = []
        self.constraints: Tolerances | None = None
        self.allows_partial = self.has_slider = False

    def ask(self) -> None:
        if time.monotonic() - self._asked_at > REFRESH_S and self._list.service_is_ready():
            self._asked_at = time.monotonic()
            while self._pending:
                client, future = self._pending.pop()
                client.remove_pending_request(future)
            # Asking for one that it lacks would get no value for any.
            self._call(self._list, ListParameters.Request(), self._hear_names)

    def _call(self, client: Any, request: Any, hear: Any) -> None:
        future = client.call_async(request)
        future.add_done_callback(
            lambda done: done.result() and self._pending and hear(done.result())
        )
        self._pending = [(client, future)]

    def _hear_names(self, answer: Any) -> None:
        names = [n for n in answer.result.names if n.startswith("constraints.") or n in _OTHERS]
        self._call(
            self._get,
            GetParameters.Request(names=names),
            lambda got: self._hear(
                dict(zip(names, map(parameter_value_to_python, got.values), strict=False))
            ),
        )

    def _hear(self, values: dict[str, Any]) -> None:
        def constraint(name: str, default: Any = 0.0) -> float:
            value = values.get(f"constraints.{name}")
            return float(default if value is None else value)

        path, goal = (
            np.array([constraint(f"{joint}.{kind}") for joint in self._joints])
            for kind in ("trajectory", "goal")
        )
        stopped = constraint("stopped_velocity_tolerance", DEFAULT_CONSTRAINTS.goal_speed)
        has_speeds = "velocity" in (values.get("state_interfaces") or ["velocity"])
        self.constraints = Tolerances(
            path, goal, constraint("goal_time"), 0.0, stopped * has_speeds
        )
        self.allows_partial = bool(values.get("allow_partial_joints_goal"))
        self.has_slider, self._pending = any(values.get(name) for name in _SLIDERS), []

    def close(self) -> None:
        self._pending = []
        self._node.destroy_client(self._list)
        self._node.destroy_client(self._get)
