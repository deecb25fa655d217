"""Quality-of-service choices shared by the nodes."""

import itertools
from collections import deque
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from rclpy.serialization import deserialize_message

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

TRACE_DEPTH = 2000
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Muted(MutuallyExclusiveCallbackGroup):
    """While `is_muted`, its messages wait to be taken, and do not wake the executor, which costs
    far more than reading them.
    """

    is_muted = True

    def can_execute(self, entity: Any) -> bool:
        return not self.is_muted and super().can_execute(entity)


def _subscribe(node: Any, kind: Any, topic: str, callback: Any, qos: Any, **options: Any) -> Any:
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=events, **options)


def mailbox(node: Any, kind: Any, topic: str, qos: Any) -> Any:
    """A subscription that is only ever read by `take_bytes`."""
    return _subscribe(node, kind, topic, lambda _: None, qos, callback_group=Muted(), raw=True)


def take_bytes(subscription: Any) -> list[tuple[bytes, float]]:
    """The waiting messages, oldest first, each with the system time at which it was sent, or 0."""
    return [
        (data, 1e-9 * (info or {}).get("source_timestamp", 0))
        for data, info in _take(subscription, raw=True)
    ]


def take_newest(subscription: Any, count: int) -> list[Any]:
    """The others are dropped unread."""
    waiting = [data for data, _ in _take(subscription, raw=True)[-count:]]
    if subscription.raw:
        return waiting
    return [deserialize_message(data, subscription.msg_type) for data in waiting]


def _take(subscription: Any, raw: bool) -> list[Any]:
    with subscription.handle:
        taken = (
            subscription.handle.take_message(subscription.msg_type, raw)
            for _ in range(subscription.qos_profile.depth)
        )
        return list(itertools.takewhile(bool, taken))


def best_effort(depth: int) -> Any:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def subscribe(
    node: Any,
    kind: Any,
    topic: str,
    callback: Any,
    depth: int = 1,
    group: Any = None,
    raw: bool = False,
) -> Any:
    """For streams: best effort hears every publisher, and a short queue keeps the data recent."""
    qos = best_effort(depth)
    return _subscribe(node, kind, topic, callback, qos, callback_group=group, raw=raw)


def subscribe_latched(node: Any, kind: Any, topic: str, callback: Any) -> Any:
    return _subscribe(node, kind, topic, callback, LATCHED)


def take_waiting(subscription: Any) -> list[Any]:
    """The messages in its queue, oldest first. The executor would hand over only the first."""
    return [message for message, _ in _take(subscription, subscription.raw)]


def advertise(node: Any, kind: Any, topic: str, depth: int = 10) -> Any:
    """Reliable suits every kind of subscriber. rclpy's default event handlers are left out,
    because the executor pays for each of them on every wake-up.
    """
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, depth, event_callbacks=events)


class LosslessSubscription:
    """For a message that may be sent only once, and so must not be lost.

    No one QoS is reliable, hears best-effort publishers, and gets a latched message too. This
    starts reliable, and `follow_publishers` adds the others where there is such a publisher. A
    message that comes by several of them counts once.
    """

    def __init__(self, node: Any, kind: Any, topic: str, callback: Any, raw: bool = False) -> None:
        self._node, self._details, self._callback, self._raw = node, (kind, topic), callback, raw
        self._recent: deque[tuple[Any, set[str]]] = deque(maxlen=4)  # and the ways each came by
        self.subscriptions: dict[str, Any] = {}
        self._add("reliable", 1)

    def follow_publishers(self) -> None:
        topic = self.subscriptions["reliable"].topic_name
        for info in self._node.get_publishers_info_by_topic(topic):
            offered = info.qos_profile
            if offered.reliability == ReliabilityPolicy.BEST_EFFORT:
                self._add("best effort", qos_profile_sensor_data)
            elif offered.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                self._add("latched", LATCHED)

    def _add(self, name: str, qos: Any) -> None:
        if name not in self.subscriptions:
            self.subscriptions[name] = _subscribe(
                self._node,
                *self._details,
                lambda message: self._hear(name, message),
                qos,
                raw=self._raw,
            )

    def _hear(self, way: str, message: Any) -> None:
        for index, (earlier, ways) in enumerate(self._recent):
            if way not in ways and earlier == message:
                for _, passed in itertools.islice(self._recent, index + 1):
                    passed.add(way)
                return
        for _, passed in self._recent:  # each way keeps its order, so those can no longer come
            passed.add(way)
        self._recent.append((message, {way}))
        self._callback(message)
