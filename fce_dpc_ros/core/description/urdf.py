"""Reduces a URDF to a tree of links in which every movable joint follows one of our channels.

the URDF has                                 the reduced tree has
───────────────────────────────────────────  ─────────────────────────────────────────────────
a joint of ours                              a revolute or prismatic joint
a joint that mimics one of ours              the same, with its multiplier and offset
any other joint                              a fixed joint, at the position zero
a joint of ours that moves no mass at all    `STAND_IN_MASS` on the link after it
meshes, transmissions and hardware           nothing
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from ...errors import DescriptionError

TURNING = ("revolute", "continuous")
SLIDING = "prismatic"
TOOL_NAMES = ("tool0", "tcp", "tool", "ee_link", "end_effector", "flange")  # the likeliest first
STAND_IN_MASS = 1.0  # kg
STAND_IN_INERTIA = 1e-3  # kg m²
STAND_IN_TRAVEL = 0.5  # m either way, of a prismatic joint that has no limits


class Channel(NamedTuple):
    joint: str
    number: int
    radians_per_unit: float  # 0 if its position is no angle


class Coupling(NamedTuple):
    """The joint's position, in rad or m, is  gain · output + offset."""

    channel: int
    gain: float
    offset: float


class Tree(NamedTuple):
    text: str  # a URDF
    couplings: dict[str, Coupling]  # of each movable joint
    ranges: dict[int, tuple[float, float]]  # of each channel that moves a joint, in its own units
    tools: list[str]  # a link for the end of each chain


def reduced(text: str, channels: Sequence[Channel]) -> Tree:
    """`channels` are those that take positions. Raises `DescriptionError`."""
    try:
        robot = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise DescriptionError(f"it is not XML ({error})") from error
    if robot.tag != "robot":
        raise DescriptionError(f"it holds <{robot.tag}>, where a URDF has <robot>")
    if any("xacro" in element.tag for element in robot.iter()):
        raise DescriptionError("it holds macros; give what xacro makes of it")

    joints = {joint.get("name", ""): joint for joint in robot.findall("joint")}
    links = {link.get("name", ""): link for link in robot.findall("link")}
    _check_tree(joints, links)
    own = _own_couplings(joints, channels)
    couplings = {name: found for name in joints if (found := _coupling(name, joints, own))}
    ranges = {each.channel: _range(joints[name], each.gain) for name, each in own.items()}

    tree = Element("robot", name="reduced")
    masses = {name: _mass(link) for name, link in links.items()}
    moved = [_link_of(joints[name], "child") for name in couplings]
    massless = [link for link in moved if not any(map(masses.get, _onwards(link, joints)))]
    for name, link in links.items():
        copy = SubElement(tree, "link", name=name)
        if name in massless:
            _add_stand_in_mass(copy)
        elif masses[name]:
            copy.extend(link.findall("inertial"))
    for name, joint in joints.items():
        _add_joint(tree, joint, is_movable=name in couplings)
    tools = _tools(joints, [_link_of(joints[name], "child") for name in own])
    return Tree(ElementTree.tostring(tree, encoding="unicode"), couplings, ranges, tools)


def _number(element: Element | None, attribute: str, default: float) -> float:
    if element is None or attribute not in element.attrib:
        return default
    text = element.attrib[attribute]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise DescriptionError(f'<{element.tag} {attribute}="{text}"> is not a number')
    return value


def _mass(link: Element) -> float:
    return max(_number(link.find("inertial/mass"), "value", 0.0), 0.0)


def _link_of(joint: Element, end: str) -> str:
    element = joint.find(end)
    return "" if element is None else element.get("link", "")


def _check_tree(joints: Mapping[str, Element], links: Mapping[str, Element]) -> None:
    for name, joint in joints.items():
        for end in ("parent", "child"):
            if _link_of(joint, end) not in links:
                raise DescriptionError(f"the {end} of the joint {name} is no link")
    children = {_link_of(joint, "child") for joint in joints.values()}
    roots = [name for name in links if name not in children]
    has_loop = len(children) < len(joints)
    if has_loop or len(roots) != 1 or len(_onwards(roots[0], joints)) < len(links):
        raise DescriptionError("its links do not form one tree")


def _onwards(link: str, joints: Mapping[str, Element]) -> list[str]:
    """The link and all that hang from it, the nearest first."""
    children: dict[str, list[str]] = {}
    for joint in joints.values():
        children.setdefault(_link_of(joint, "parent"), []).append(_link_of(joint, "child"))
    found = [link]
    for each in found:
        found.extend(children.get(each, ()))
    return found


def _own_couplings(
    joints: Mapping[str, Element], channels: Sequence[Channel]
) -> dict[str, Coupling]:
    """A channel in other units than its joint's, such as a gripper's 0 to 100, moves nothing."""
    own = {}
    for channel in channels:
        name = channel.joint
        kind = joints[name].get("type") if name in joints else None
        if kind == SLIDING:
            own[name] = Coupling(channel.number, 1.0, 0.0)
        elif channel.radians_per_unit and kind in TURNING:
            own[name] = Coupling(channel.number, channel.radians_per_unit, 0.0)
        elif channel.radians_per_unit:
            raise DescriptionError(
                f"it has no revolute, continuous or prismatic joint called {name}; check "
                "joint_names, or give that channel a radians_per_unit of 0"
            )
    if not own:
        raise DescriptionError("no channel is known to be one of its joints; set radians_per_unit")
    return own


def _coupling(
    name: str, joints: Mapping[str, Element], own: Mapping[str, Coupling]
) -> Coupling | None:
    """Follow the joint's `mimic` tags to a joint of ours, if they lead to one."""
    gain = 1.0
    offset = 0.0
    if joints[name].get("type") not in (*TURNING, SLIDING):
        return None
    for _ in joints:  # Tags that go round in a circle lead nowhere.
        if name in own:
            return Coupling(own[name].channel, gain * own[name].gain, offset)
        mimic = joints[name].find("mimic") if name in joints else None
        if mimic is None:
            return None
        offset += gain * _number(mimic, "offset", 0.0)
        gain *= _number(mimic, "multiplier", 1.0)
        name = mimic.get("joint", "")
    return None


def _range(joint: Element, gain: float) -> tuple[float, float]:
    lowest = _number(joint.find("limit"), "lower", 0.0)
    highest = _number(joint.find("limit"), "upper", 0.0)
    if joint.get("type") == "continuous" or not 0 < highest - lowest < math.inf:
        highest = STAND_IN_TRAVEL if joint.get("type") == SLIDING else math.pi
        lowest = -highest
    return lowest / gain, highest / gain


def _add_stand_in_mass(link: Element) -> None:
    inertial = SubElement(link, "inertial")
    SubElement(inertial, "mass", value=str(STAND_IN_MASS))
    moments = dict.fromkeys(("ixx", "iyy", "izz"), str(STAND_IN_INERTIA))
    SubElement(inertial, "inertia", moments, ixy="0", ixz="0", iyz="0")


def _add_joint(tree: Element, joint: Element, is_movable: bool) -> None:
    """A continuous joint becomes revolute, so that its position is one number."""
    kind = "fixed"
    if is_movable:
        kind = SLIDING if joint.get("type") == SLIDING else "revolute"
    copy = SubElement(tree, "joint", name=joint.get("name", ""), type=kind)
    for tag in ("parent", "child", "origin", "axis"):
        copy.extend(joint.findall(tag))
    if is_movable:
        SubElement(copy, "limit", effort="1", velocity="1")  # The parser demands them.


def _tools(joints: Mapping[str, Element], moved: list[str]) -> list[str]:
    """After each of the `moved` links that carries no other: a link with a tool's usual name, or
    else the last that is fixed to it.
    """
    fixed = {name: joint for name, joint in joints.items() if joint.get("type") == "fixed"}
    tools = []
    for link in moved:
        if any(other in moved for other in _onwards(link, joints)[1:]):
            continue
        candidates = _onwards(link, fixed)
        named = [each for name in TOOL_NAMES for each in candidates if each.endswith(name)]
        tools.append(named[0] if named else candidates[-1])
    return tools
