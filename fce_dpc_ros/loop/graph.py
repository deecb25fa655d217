"""What is wrong with the other ends of the node's topics."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple


class Peer(NamedTuple):
    node: str
    type: str


class Link(NamedTuple):
    """One of our topics, with every other node's publishers and subscribers."""

    side: str  # as in the parameters' names
    topic: str
    type: str
    publishers: Sequence[Peer] = ()
    subscribers: Sequence[Peer] = ()


class Graph(NamedTuple):
    links: Sequence[Link] = ()

    @property
    def has_rivals(self) -> bool:
        return any(link.publishers for link in self.links if link.side == "command")

    def problems(self, commanding: bool) -> Iterator[tuple[bool, str]]:
        """Each with whether it keeps the loop from closing at all."""
        for side, topic, kind, publishers, subscribers in self.links:
            peers = subscribers if side == "command" else publishers
            others = [peer for peer in peers if peer.type != kind]
            for other in dict.fromkeys(peer.type for peer in others):
                nodes = _names([peer for peer in others if peer.type == other])
                fix = f"set {side}_type and {side}_fields to match"
                yield (
                    len(others) == len(peers),
                    (
                        f"wrong type on {topic}: {nodes} uses {other}, and this node {kind}; "
                        + ("publish that type there" if side == "enable" else fix)
                    ),
                )
            if side == "command" and commanding and not peers:
                yield False, f"no subscriber to {topic}: start the driver, or correct command_topic"
            if side == "command" and commanding and publishers:
                yield (
                    False,
                    (
                        f"another node also publishes {topic}: stop {_names(publishers)}, "
                        "or put a mux between you and the driver"
                    ),
                )


def _names(peers: Sequence[Peer]) -> str:
    return ", ".join(dict.fromkeys(peer.node for peer in peers))
