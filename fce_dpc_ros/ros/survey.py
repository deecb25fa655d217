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

DISCOVERY_S, LONGEST_DISCOVERY_S = 1.5, 15.0
EVERY_NODE_HAS = {"/diagnostics", "/parameter_events", "/rosout"}
BULKY = ("Image", "PointCloud", "OccupancyGrid", "Marker")


def survey_robot(seconds: float) -> dict[str, Seen]:
    rclpy.init(args=[])
    node = rclpy.create_node("fce_dpc_init", enable_rosout=False, start_parameter_services=False)
    try:
        _discover(node)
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


def _discover(node: Any) -> None:
    """Wait until a robot's topics are there and no more come. A busy machine takes seconds."""
    start = changed_at = time.monotonic()
    known: set[str] = set()
    while (now := time.monotonic()) < start + LONGEST_DISCOVERY_S:
        names = {name for name, _ in node.get_topic_names_and_types()} - EVERY_NODE_HAS
        if names != known:
            known, changed_at = names, now
        if known and now > changed_at + DISCOVERY_S:
            return
        time.sleep(0.1)


def _hear(seen: Seen, message: Any) -> None:
    seen.message = message
    seen.times.append(time.monotonic())
