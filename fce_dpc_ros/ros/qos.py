"""Quality-of-service choices shared by the nodes."""

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

TRACE_DEPTH = 2000
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def subscribe(node: Any, kind: Any, topic: str, callback: Any, depth: int = 1) -> Any:
    """Best effort hears every kind of publisher, and a short queue keeps the data recent."""
    qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=events)


def advertise(node: Any, kind: Any, topic: str, depth: int = 10) -> Any:
    """Reliable suits every kind of subscriber. rclpy's default event handlers are left out,
    because the executor pays for each of them on every wake-up.
    """
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, depth, event_callbacks=events)


def has_latched_publisher(node: Any, topic: str) -> bool:
    return any(
        info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        and info.qos_profile.reliability == ReliabilityPolicy.RELIABLE
        for info in node.get_publishers_info_by_topic(topic)
    )
