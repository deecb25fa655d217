"""Decodes a topic's bytes, by the bag's own definition of its type or else by a standard one."""

import contextlib
import functools
import re
from collections.abc import Callable
from typing import Any

from ...errors import DataError, require
from ...settings.parameters import STATE_TYPE
from .storage import Topic

# Bags from before Iron carry no definitions, and some standard types have gained fields since.
_STANDARDS = ("LATEST", "ROS2_HUMBLE", "ROS2_FOXY")

# rosbags has no `control_msgs`. These are the points in a `controller_state` of those releases.
_STATE_POINTS = {
    "ROS2_HUMBLE": ("reference", "feedback", "error", "output", "desired", "actual"),
    "ROS2_FOXY": ("desired", "actual", "error"),
}
_STATE_POINTS["LATEST"] = _STATE_POINTS["ROS2_HUMBLE"]


def _state_definition(standard: str) -> str:
    points = _STATE_POINTS[standard]
    lines = ["std_msgs/Header header", "string[] joint_names"]
    lines += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in points]
    if standard == "ROS2_HUMBLE":
        lines.append("string[] multi_dof_joint_names")
        lines += [f"trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_{n}" for n in points]
    return "\n".join(lines)


@functools.lru_cache(maxsize=64)
def decoder(topic: Topic) -> Callable[[bytes], Any]:
    """The function raises whatever `rosbags` does on bytes that do not fit the type."""
    standards = ["ROS1_NOETIC"] if topic.ros1 else list(_STANDARDS)
    if _deserialiser(topic, standards[0]) is None:
        raise DataError(
            f"{topic.name} has the custom type {topic.type}, which the bag does not define; "
            "record it with Iron or later, or as MCAP, or select another topic"
        )
    current: Any = _deserialiser(topic, standards[0])

    def decode(data: bytes) -> Any:
        nonlocal current
        try:
            return current(data)
        except Exception:
            for other in filter(None, (_deserialiser(topic, name) for name in standards)):
                with contextlib.suppress(Exception):
                    message, current = other(data), other
                    return message
            raise

    return decode


@functools.lru_cache(maxsize=256)
def _deserialiser(topic: Topic, standard: str) -> Callable[[bytes], Any] | None:
    typesys = require("rosbags.typesys", "Reading bags")
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    if re.search(r"^\s*module \w+", topic.definition, re.MULTILINE):
        for part in re.split(r"={80}\s*\nIDL: .*\n", topic.definition):
            # What a part includes is another part.
            text = re.sub(r"^\s*#\s*(include|if|define|endif|pragma).*", "", part, flags=re.M)
            with contextlib.suppress(typesys.TypesysError):
                store.register(typesys.get_types_from_idl(text) if text.strip() else {})
    elif topic.definition:
        with contextlib.suppress(typesys.TypesysError):
            store.register(typesys.get_types_from_msg(topic.definition, topic.type))
    elif topic.type == STATE_TYPE and standard in _STATE_POINTS:
        store.register(typesys.get_types_from_msg(_state_definition(standard), topic.type))
    definitions = typesys.get_typestore(typesys.Stores[standard]).fielddefs
    store.register({name: d for name, d in definitions.items() if name not in store.fielddefs})
    try:
        store.get_msgdef(topic.type)
    except (KeyError, typesys.TypesysError):
        return None
    deserialise = store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr
    return functools.partial(deserialise, typename=topic.type)
