"""An arm that runs a `joint_trajectory_controller`: what else to listen to, and MoveIt's entry."""

import math
from collections.abc import Iterator, Mapping, Sequence
from xml.etree import ElementTree

from ..loop.clock import SCALING_FIELDS
from ..settings.parameters import STATE_TYPE
from .survey import Seen

DESCRIPTION = "/robot_description"
Line = tuple[str, object, str]  # a parameter, its value and a comment


def state_topic(command_topic: str) -> str:
    return f"{command_topic.rpartition('/')[0]}/controller_state"


def neighbours(
    topics: Mapping[str, Seen], joints: Sequence[str], command_topic: str
) -> Iterator[Line]:
    """The state of the controller that moves these joints now, and the robot's speed scaling."""
    states = [
        name
        for name, seen in topics.items()
        if seen.type == STATE_TYPE and set(joints) <= set(getattr(seen.message, "joint_names", ()))
    ]
    if own := [name for name in states if name == state_topic(command_topic)] or states[:1]:
        yield "applied_topic", own[0], "it learns from this controller's ordinary work"
        yield "applied_type", STATE_TYPE, ""
    scalings = [
        name
        for name, seen in sorted(topics.items())
        if name.endswith("/speed_scaling") and seen.type in SCALING_FIELDS and seen.message
    ]
    # Another controller's state falls silent when ours takes over.
    if own == [state_topic(command_topic)]:
        scalings += own * hasattr(topics[own[0]].message, "speed_scaling_factor")
    if scalings:
        yield "speed_scaling_topic", scalings[0], "trajectories slow down with the robot"


def joint_limits(
    topics: Mapping[str, Seen], joints: Sequence[str]
) -> tuple[list[float], list[float]]:
    """The lowest and the highest positions, from the robot's URDF. Unknown ones are infinite."""
    found = {}
    for seen in (seen for name, seen in topics.items() if name.endswith(DESCRIPTION)):
        try:
            for joint in ElementTree.fromstring(getattr(seen.message, "data", "")).findall("joint"):
                if (limit := joint.find("limit")) is not None and joint.get("type") != "continuous":
                    found[joint.get("name")] = [
                        float(limit.get(end, 0)) for end in ("lower", "upper")
                    ]
        except (ElementTree.ParseError, ValueError):
            continue
    rows = (found.get(joint, (0, 0)) for joint in joints)
    pairs = [(low, high) if low < high else (-math.inf, math.inf) for low, high in rows]
    return [low for low, _ in pairs], [high for _, high in pairs]


def moveit_entry(joints: Sequence[str]) -> str:
    names = "".join(f"      - {joint}\n" for joint in joints)
    return (
        "Once it has taken over, put this in place of the arm's entry in moveit_controllers.yaml:\n"
        "moveit_simple_controller_manager:\n  controller_names:\n    - fce_dpc\n  fce_dpc:\n"
        "    type: FollowJointTrajectory\n    action_ns: follow_joint_trajectory\n"
        f"    default: true\n    joints:\n{names}"
    )
