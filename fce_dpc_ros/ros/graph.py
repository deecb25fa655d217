"""Reads the other ends of the node's topics from the ROS graph."""

import re
from collections.abc import Iterable
from typing import Any

from ..loop.graph import UNNAMED, Link, Peer

WATCHING = "watching"  # a private topic that a node advertises only while in shadow mode


def own_link(side: str, endpoint: Any) -> Link:
    """For a publisher or a subscription."""
    kind = endpoint.msg_type
    return Link(
        side, endpoint.topic_name, f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
    )


def with_peers(node: Any, link: Link, own_subscriptions: int) -> Link:
    """Our own endpoints are left out by count, since a rival may bear our very name."""
    name, commands = node.get_fully_qualified_name(), link.side == "command"
    # The name is already remapped, and rclpy would remap it again unless it is DDS's own.
    topic, as_it_is = (
        (f"rt{link.topic}", True) if _is_remapped(node, link.topic) else (link.topic, False)
    )
    publishers = _peers(
        node, node.get_publishers_info_by_topic(topic, as_it_is), name, int(commands)
    )
    subscribers = node.get_subscriptions_info_by_topic(topic, as_it_is) if commands else ()
    return link._replace(
        publishers=publishers, subscribers=_peers(node, subscribers, name, own_subscriptions)
    )


def _is_remapped(node: Any, topic: str) -> bool:
    return bool(node.resolve_topic_name(topic) != topic)


def _peers(node: Any, endpoints: Iterable[Any], own_name: str, own: int) -> list[Peer]:
    peers = []
    for each in endpoints:
        known = "UNKNOWN" not in each.node_name
        name = f"{each.node_namespace.rstrip('/')}/{each.node_name}" if known else UNNAMED
        kind = re.sub(r"::(msg)::dds_::(\w+)_$", r"/\1/\2", each.topic_type)
        if own and name == own_name:
            own -= 1
        else:
            peers.append(
                Peer(name, kind, known and node.count_publishers(f"{name}/{WATCHING}") > 0)
            )
    return peers
