"""What is wrong with the other ends of the node's topics."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

UNNAMED = "an unnamed node"  # for a moment, until discovery has its name


class Peer(NamedTuple):
    node: str
    type: str
    watches: bool = False  # it is one of ours in shadow mode, and sends nothing


class Link(NamedTuple):
    """One of our topics, with every other node's publishers and subscribers."""

    side: str  # as in the parameters' names
    topic: str
    type: str
    publishers: Sequence[Peer] = ()
    subscribers: Sequence[Peer] = ()


class Graph(NamedTuple):
    """`settled` is false while a missing subscriber may only be undiscovered. If the command's
    topic is `shared`, its other publishers are no rivals. A rival that is `unconfirmed` holds back
    a start like any other, but is not yet reported.
    """

    links: Sequence[Link] = ()
    settled: bool = True
    shared: bool = False
    unconfirmed: frozenset[Peer] = frozenset()

    @property
    def rivals(self) -> frozenset[Peer]:
        commands = (link for link in self.links if link.side == "command")
        return frozenset(peer for link in commands for peer in link.publishers if not peer.watches)

    @property
    def has_rivals(self) -> bool:
        return bool(self.rivals)

    def after(self, previous: "Graph") -> "Graph":
        """The same graph, in which a rival is confirmed only if the previous look showed it too.

        DDS announces a node's topics in any order. So a watcher that comes or goes may be seen
        for a moment with its publisher of commands, and without its mark.
        """
        return self._replace(unconfirmed=self.rivals - previous.rivals)

    @property
    def has_wrong_type(self) -> bool:
        return any(fatal for fatal, _ in self.problems(commanding=False))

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
            if side == "reference" and len(named := {p.node for p in peers} - {UNNAMED}) > 1:
                yield (
                    False,
                    (
                        f"{', '.join(sorted(named))} all publish {topic}, and the latest wins: "
                        "if one is a mux, make its output alone the reference_topic"
                    ),
                )
            if side != "command" or not commanding:
                continue
            if not peers and self.settled:
                yield False, f"no subscriber to {topic}: start the driver, or correct command_topic"
            confirmed = self.rivals - self.unconfirmed
            rivals = [peer for peer in publishers if peer in confirmed and peer.node != UNNAMED]
            if rivals and not self.shared:
                yield (
                    False,
                    (
                        f"another node also publishes {topic}: stop {_names(rivals)}, "
                        "or put a mux between you and the driver"
                    ),
                )


def _names(peers: Sequence[Peer]) -> str:
    return ", ".join(dict.fromkeys(peer.node for peer in peers))
