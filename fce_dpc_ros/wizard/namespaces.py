"""Which topics take commands, and which belong to the same robot as one of those.

Two arms of one make have the same joint names, so only their namespaces tell them apart.
"""

from collections.abc import Iterable, Mapping

from ..settings.arm_wiring import TRAJECTORY
from .survey import Seen

TWISTS = {"geometry_msgs/msg/Twist": "", "geometry_msgs/msg/TwistStamped": "twist."}
ARRAY = "std_msgs/msg/Float64MultiArray"


def is_command(name: str, seen: Seen) -> bool:
    forwarded = seen.type == ARRAY and name.endswith("/commands")
    planned = seen.type == TRAJECTORY and name.count("/") > 1 and name.endswith("/joint_trajectory")
    return seen.listened_to and (forwarded or planned or seen.type in TWISTS)


def namespace_of(command_topic: str) -> str:
    """That of the controller which listens to this topic."""
    return command_topic.rsplit("/", 2)[0]


def of_same_robot(
    topics: Mapping[str, Seen], names: Iterable[str], command_topic: str
) -> list[str]:
    """Those of the `names` that can be taken to belong to the robot with this command topic.

    They lie in its namespace, and in no deeper one that has a controller of its own. If none does,
    any will do, unless a controller in another namespace has the same joints.
    """
    names, own = list(names), namespace_of(command_topic)
    others = {
        name: seen
        for name, seen in topics.items()
        if is_command(name, seen) and seen.type not in TWISTS and namespace_of(name) != own
    }
    deeper = tuple(f"{namespace_of(name)}/" for name in others if name.startswith(f"{own}/"))
    deeper = tuple(namespace for namespace in deeper if len(namespace) > len(own) + 1)
    inside = [name for name in names if name.startswith(f"{own}/") and not name.startswith(deeper)]
    if inside:
        return inside
    joints = set(topics[command_topic].parameters.get("joints", ()))
    for seen in others.values():
        theirs = set(seen.parameters.get("joints", ()))
        if not (joints and theirs) or joints & theirs:
            return []
    elsewhere = {name.rpartition("/")[0] for name in names} - {""}
    return names if len(elsewhere) <= 1 else []
