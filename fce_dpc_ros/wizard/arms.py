"""An arm under ros2_control: what else to listen to, what it must change, and MoveIt's entry."""

import math
from collections.abc import Iterator, Mapping, Sequence

from ..errors import DataError
from ..motion.scaling import SCALING_FIELDS
from ..settings.arm_wiring import state_topic
from ..settings.parameters import STATE_TYPE
from .description import DESCRIPTION, described
from .namespaces import of_same_robot
from .survey import Seen

SLOWEST_FEEDBACK_HZ = 15.0  # for timed plans, each of which follows a measurement
Line = tuple[str, object, str]  # a parameter, its value and a comment


def neighbours(
    topics: Mapping[str, Seen], joints: Sequence[str], command_topic: str
) -> Iterator[Line]:
    """The state of the controller that moves these joints now, and the robot's speed scaling."""
    states = [
        name
        for name, seen in topics.items()
        if seen.type == STATE_TYPE and set(joints) <= set(getattr(seen.message, "joint_names", ()))
    ]
    own = [name for name in states if name == state_topic(command_topic)]
    if own := own or of_same_robot(topics, states, command_topic):
        yield "applied_topic", own[0], "it learns from this controller's ordinary work"
        yield "applied_type", STATE_TYPE, ""
    scalings = [
        name
        for name, seen in sorted(topics.items())
        if name.endswith("/speed_scaling") and seen.type in SCALING_FIELDS and seen.message
    ]
    if scalings := of_same_robot(topics, scalings, command_topic):
        yield "speed_scaling_topic", scalings[0], "trajectories slow down with the robot"


def without_other_robots(topics: Mapping[str, Seen], command_topic: str) -> dict[str, Seen]:
    """The topics, less the descriptions of other robots, whose joints may have the same names."""
    descriptions = [name for name in topics if name.endswith(DESCRIPTION)]
    foreign = set(descriptions) - set(of_same_robot(topics, descriptions, command_topic))
    return {name: seen for name, seen in topics.items() if name not in foreign}


def joint_limits(
    topics: Mapping[str, Seen], joints: Sequence[str]
) -> tuple[list[float], list[float]]:
    """The lowest and the highest positions, from the robot's URDF. Unknown ones are infinite."""
    found = described(topics, joints)
    return [each.lowest for each in found], [each.highest for each in found]


def from_description(topics: Mapping[str, Seen], joints: Sequence[str]) -> Iterator[Line]:
    found = described(topics, joints)
    if any(each.wraps for each in found):
        yield "output_wrap", [2 * math.pi * each.wraps for each in found], "continuous joints"
    for kind, source in (("velocity", "the URDF"), ("acceleration", "ros2_control")):
        if min(limits := [getattr(each, kind) for each in found]) < math.inf:
            yield f"max_{kind}", limits, f"from {source}"


def check_feedback(
    topics: Mapping[str, Seen], joints: Sequence[str], sensor: str, plans: bool
) -> None:
    """Raises with the one thing to change on the robot, if its feedback will not do."""
    if any(each.echoes for each in described(topics, joints)):
        raise DataError(
            f"the feedback on {sensor} is an echo of the command, since the hardware has "
            "open_loop: true, so there is no error to see. Set open_loop: false (for an LBR, in "
            "lbr_system_config.yaml), restart the robot, and run init again"
        )
    if plans and (rate := topics[sensor].rate) < SLOWEST_FEEDBACK_HZ:
        raise DataError(
            f"the feedback on {sensor} comes at {rate:.2g} Hz, and timed plans need at least "
            f"{SLOWEST_FEEDBACK_HZ:g}. Raise the driver's rate (for an xArm, launch with "
            "report_type:=dev), and run init again"
        )


def moveit_entry(joints: Sequence[str], command_topic: str = "/arm_controller/commands") -> str:
    """Makers nest that file differently, so this is an edit, which suits them all."""
    name = command_topic.split("/")[-2]
    return (
        f"To send MoveIt's goals here, edit its controllers file: rename {name} to fce_dpc, in\n"
        "controller_names and as the key of its entry. Keep any namespace in front of the name,\n"
        "the indentation, and every other controller, such as a gripper's. The entry then reads:\n"
        "  fce_dpc:\n    type: FollowJointTrajectory\n    action_ns: follow_joint_trajectory\n"
        f"    default: true\n    joints: [{', '.join(joints)}]\n"
        f"Goals then run on this node, which cannot hear a cancel that is sent to {name}.\n"
        "Whatever stops the arm that way must cancel on fce_dpc/follow_joint_trajectory too, or\n"
        "publish false on the node's enable_topic.\n"
    )
