"""Listens to a running robot for `init`. It publishes no message."""

import contextlib
import functools
import time
from typing import Any

import rclpy

from ..errors import FieldError
from ..wizard.survey import Seen
from . import qos
from .messages import message_class

DISCOVERY_S = 1.5
BULKY = ("Image", "PointCloud", "OccupancyGrid", "Marker")


def survey_robot(seconds: float) -> dict[str, Seen]:
    rclpy.init(args=[])
    node = rclpy.create_node("fce_dpc_init", enable_rosout=False, start_parameter_services=False)
    try:
        time.sleep(DISCOVERY_S)
        topics = {
            name: Seen(types[0], node.count_subscribers(name) > 0)
            for name, types in node.get_topic_names_and_types()
        }
        for name, seen in topics.items():
            if node.count_publishers(name) and not any(word in seen.type for word in BULKY):
                with contextlib.suppress(FieldError):  # its package is not installed
                    hear = functools.partial(_hear, seen)
                    qos.subscribe(node, message_class(seen.type), name, hear, depth=50)
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            rclpy.spin_once(node, timeout_sec=0.05)
        return topics
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def _hear(seen: Seen, message: Any) -> None:
    seen.message = message
    seen.times.append(time.monotonic())
