"""Gives the controller what the topic `robot_description` has, and logs what came of it."""

import contextlib
import importlib
import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import String

from ..loop.machine import Loop
from ..settings.parameters import POSITION
from . import qos

TOPIC = "robot_description"
PATIENCE_S = 5.0  # after which the lack of one is worth a line


class DescriptionListener:
    """`on_change` is called after the controller has been given another description."""

    def __init__(self, node: Any, loop: Loop, on_change: Callable[[], None]) -> None:
        self._node = node
        self._loop = loop
        self._on_change = on_change
        self._heard = ""
        self._told: str | None = None  # the description of which the log has spoken
        self._created_at = time.monotonic()
        self._subscription = None
        if POSITION in loop.settings.kinds and loop.settings.corrects_a_drive:
            with contextlib.suppress(ImportError):  # It is slow, so it must not wait for a motion.
                importlib.import_module("pinocchio")
            self._subscription = qos.subscribe_latched(node, String, TOPIC, self._hear)

    def _hear(self, message: String) -> None:
        self._heard = message.data

    def watch(self, is_given: bool) -> None:
        """Call now and then. The topic counts only if the parameter is not given."""
        controller = self._loop.controller
        is_new = "<" in self._heard and self._heard != controller.settings.robot_description
        if is_new and not is_given and self._loop.is_at_rest:
            controller.update_parameters({"robot_description": self._heard})
            self._heard = controller.settings.robot_description
            self._on_change()

        present = controller.settings.robot_description
        is_missed = self._subscription and time.monotonic() - self._created_at > PATIENCE_S
        if present != self._told and (present or is_missed):
            self._told = present
            self._tell(is_missing=not present)

    def _tell(self, is_missing: bool) -> None:
        description = self._loop.controller.description
        line = description.in_words()
        if is_missing and self._subscription:
            line += f": nothing has come on {self._subscription.topic_name}"
        if description.problem:
            self._node.get_logger().warning(line)
        else:
            self._node.get_logger().info(line)

    def close(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
