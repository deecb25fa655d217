"""What the robot's URDF says of its joints."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from .survey import Seen

DESCRIPTION = "/robot_description"


class Joint(NamedTuple):
    lowest: float = -math.inf
    highest: float = math.inf
    velocity: float = math.inf
    acceleration: float = math.inf
    wraps: bool = False
    echoes: bool = False  # its hardware is set to report the command as the position
    slides: bool = False  # It is prismatic, and counts in metres.
    is_described: bool = False  # If not, its type is unknown.
    name: str = ""


def described(topics: Mapping[str, Seen], joints: Sequence[str]) -> list[Joint]:
    """A limit that is not given is infinite."""
    found: dict[str, Joint] = {}
    for seen in (seen for name, seen in topics.items() if name.endswith(DESCRIPTION)):
        try:
            found |= _read(ElementTree.fromstring(getattr(seen.message, "data", "")))
        except (ElementTree.ParseError, ValueError):
            continue
    return [found.get(name, Joint())._replace(name=name) for name in joints]


def _read(robot: ElementTree.Element) -> dict[str, Joint]:
    found = {}
    for joint in robot.findall("joint"):
        limit, wraps = joint.find("limit"), joint.get("type") == "continuous"
        given = {} if limit is None else limit.attrib
        low, high, speed = (float(given.get(name, 0)) for name in ("lower", "upper", "velocity"))
        ends = (low, high) if low < high and not wraps else (-math.inf, math.inf)
        found[joint.get("name", "")] = Joint(
            *ends,
            velocity=abs(speed) or math.inf,
            wraps=wraps,
            slides=joint.get("type") == "prismatic",
            is_described=True,
        )
    for system in robot.findall("ros2_control"):
        flags = system.findall("hardware/param[@name='open_loop']")
        echoes = any((each.text or "").strip().lower() == "true" for each in flags)
        for joint in system.findall("joint"):
            own = found.get(name := joint.get("name", ""), Joint())
            found[name] = own._replace(
                velocity=min([own.velocity, *_declared(joint, "velocity")]),
                acceleration=min([own.acceleration, *_declared(joint, "acceleration")]),
                echoes=echoes,
            )
    return found


def _declared(joint: ElementTree.Element, interface: str) -> Iterator[float]:
    for end in joint.findall(f"command_interface[@name='{interface}']/param"):
        if end.get("name") in ("min", "max") and (size := abs(float(end.text or 0))):
            yield size
