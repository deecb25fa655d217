"""Reads the other ends of the node's topics from the ROS graph."""

from collections.abc import Iterable
from typing import Any

from ..loop.graph import Link, Peer


def own_link(side: str, endpoint: Any) -> Link:
    """For a publisher or a subscription."""
    kind = endpoint.msg_type
    return Link(
        side, endpoint.topic_name, f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
    )


def with_peers(node: Any, link: Link, own_subscriptions: int) -> Link:
    """Our own endpoints are left out by count, since a rival may bear our very name."""
    name, commands = node.get_fully_qualified_name(), link.side == "command"
    publishers = _peers(node.get_publishers_info_by_topic(link.topic), name, int(commands))
    subscribers = node.get_subscriptions_info_by_topic(link.topic) if commands else ()
    return link._replace(
        publishers=publishers, subscribers=_peers(subscribers, name, own_subscriptions)
    )


def _peers(endpoints: Iterable[Any], own_name: str, own: int) -> list[Peer]:
    peers = []
    for each in endpoints:
        known = "UNKNOWN" not in each.node_name
        name = f"{each.node_namespace.rstrip('/')}/{each.node_name}" if known else "an unnamed node"
        if own and name == own_name:
            own -= 1
        else:
            peers.append(Peer(name, each.topic_type))
    return peers
