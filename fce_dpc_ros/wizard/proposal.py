"""Picks the measurement and the command among a robot's topics."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ..errors import DataError, ParameterError
from ..settings.arm_wiring import JOINTS, TRAJECTORY
from ..settings.field_path import FieldPath, joint_field
from .meaning import KINDS, SPEED, Meaning, meaning_of
from .namespaces import ARRAY, TWISTS, is_command, of_same_robot
from .survey import Seen

ODOMETRY = "nav_msgs/msg/Odometry"
SPEEDS = ("linear.x", "angular.z")


class Side(NamedTuple):
    topic: str
    type: str
    fields: list[str]


def propose(
    topics: Mapping[str, Seen],
    outputs: Sequence[str],
    inputs: Sequence[str],
    given: Meaning = Meaning(),  # noqa: B008
) -> tuple[Side, Side]:
    """`outputs` and `inputs` are the user's selectors, if any: /topic or /topic:field.path."""
    # A twist is a base's command only if there is odometry. On an arm it moves the tool.
    kinds = {seen.type for seen in topics.values()}
    is_arm = ODOMETRY not in kinds and JOINTS in kinds
    command = _selected(
        topics,
        inputs,
        "--input",
        lambda name, seen: is_command(name, seen) and not (is_arm and seen.type in TWISTS),
    )
    if topics[command.topic].active is False and not inputs:
        raise DataError(
            f"the controller that listens to {command.topic} is not active; activate it, or name "
            "its topic with --input"
        )
    wanted = ODOMETRY if command.type in TWISTS else JOINTS
    meaning = meaning_of(topics[command.topic], given)
    outputs = outputs or _fastest_source(topics, meaning.joints, command.topic)
    output = _selected(topics, outputs, "--output", lambda _, seen: seen.type == wanted)
    message = topics[output.topic].message
    if message is None or not topics[output.topic].rate:
        raise DataError(f"too little was heard on {output.topic}; start it, or raise --seconds")
    if output.type == JOINTS and command.type in (ARRAY, TRAJECTORY):
        _demand_meaning(command.topic, meaning, bool(output.fields))
    if output.type == JOINTS and meaning.joints and not output.fields:
        part = "velocity" if meaning.kind == SPEED else "position"
        output = output._replace(fields=[joint_field(part, joint) for joint in meaning.joints])
    if not output.fields:
        output = output._replace(fields=_usual_fields(output, getattr(message, "name", ())))
    for text in output.fields:
        FieldPath(text).read(message)
    if not command.fields and command.type != TRAJECTORY:
        example = topics[command.topic].message
        count = len(example.data) if example and command.type == ARRAY else len(output.fields)
        command = command._replace(fields=_usual_fields(command, range(count)))
    return output, command


def _fastest_source(
    topics: Mapping[str, Seen], joints: Sequence[str], command_topic: str
) -> list[str]:
    """Of this robot's topics with all these joints. /joint_states is often a slow copy."""
    sources = [
        name
        for name, seen in sorted(topics.items())
        if seen.type == JOINTS and joints and set(joints) <= set(getattr(seen.message, "name", ()))
    ]
    own = of_same_robot(topics, sources, command_topic)
    if sources and not own:
        raise DataError(
            f"{', '.join(sources)} may belong to another robot than {command_topic}, with the "
            "same joint names; give --output with the topic of this one's joint states"
        )
    return sorted(own, key=lambda name: -topics[name].rate)[:1]


def _demand_meaning(topic: str, meaning: Meaning, has_fields: bool) -> None:
    """A wrong guess would throw an arm to its zero pose, or drive one joint by another's angle."""
    missing = [f"--takes {' or '.join(KINDS)}"] * (not meaning.kind)
    missing += ["--joints with their names, in the command's order"] * (
        not (meaning.joints or has_fields)
    )
    if missing:
        raise ParameterError(
            f"no controller says what the numbers on {topic} mean; give {', and '.join(missing)}"
        )


def _selected(
    topics: Mapping[str, Seen],
    selectors: Sequence[str],
    flag: str,
    fits: Callable[[str, Seen], bool],
) -> Side:
    parts = [selector.partition(":") for selector in selectors]
    named = {"/" + topic.lstrip("/") for topic, _, _ in parts}
    names = sorted(named or (name for name, seen in topics.items() if fits(name, seen)))
    names = [name for name in names if named or topics[name].active is not False] or names
    # A gripper may have a trajectory controller too, but with fewer joints.
    counts = [len(topics[name].parameters.get("joints", ())) for name in names if not named]
    if len(counts) > 1 and sorted(counts)[-2] in (1, 2) and max(counts) > 3:
        names = [names[counts.index(max(counts))]]
    if len(names) != 1 or names[0] not in topics:
        offered = names if len(names) > 1 and not named else sorted(topics)
        listing = ", ".join(f"{name} ({topics[name].type})" for name in offered) or "no topics"
        raise DataError(
            f"give {flag} /topic or /topic:field, all on one topic; there are {listing}"
        )
    return Side(names[0], topics[names[0]].type, [field for _, _, field in parts if field])


def _usual_fields(side: Side, keys: Sequence[object]) -> list[str]:
    if side.type in TWISTS:
        return [TWISTS[side.type] + speed for speed in SPEEDS]
    if side.type == ODOMETRY:
        return [f"twist.twist.{speed}" for speed in SPEEDS]
    if side.type in (JOINTS, ARRAY) and len(keys):
        return [f"{'position' if side.type == JOINTS else 'data'}[{key}]" for key in keys]
    if side.type.startswith("std_msgs/") and not side.type.endswith("Array"):
        return ["data"]
    raise DataError(f"name the numbers to use in {side.type}, as {side.topic}:field.path")
