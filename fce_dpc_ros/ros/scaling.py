"""Hears the robot's speed scaling, in whichever of the usual types it is published."""

from collections.abc import Callable
from typing import Any

from ..errors import FieldError
from ..motion.scaling import SCALING_FIELDS
from . import qos
from .messages import message_class


class ScalingListener:
    """`problem` says why nothing can be heard, if that is known."""

    def __init__(self, node: Any, topic: str, on_share: Callable[[float], None]) -> None:
        self._node, self._topic, self._on_share = node, node.resolve_topic_name(topic), on_share
        self.subscriptions: list[Any] = []
        self.problem = ""

    def discover(self) -> None:
        for info in (
            () if self.subscriptions else self._node.get_publishers_info_by_topic(self._topic)
        ):
            try:
                (field, full), kind = (
                    SCALING_FIELDS[info.topic_type],
                    message_class(info.topic_type),
                )
                getattr(kind(), field)
            except (KeyError, FieldError, AttributeError):
                self.problem = f"speed_scaling_topic: {info.topic_type} holds no speed scaling here"
                continue

            def hear(message: Any, field: str = field, full: float = full) -> None:
                self._on_share(getattr(message, field) / full)

            self.subscriptions, self.problem = (
                [qos.subscribe(self._node, kind, self._topic, hear)],
                "",
            )
            if info.qos_profile.durability == qos.LATCHED.durability:
                self.subscriptions.append(
                    qos.subscribe_latched(self._node, kind, self._topic, hear)
                )
            return
