"""The units and the bound of each joint that takes positions, from its type and its range."""

from collections.abc import Iterator, Sequence

from ..settings.joint_names import is_gripper_name
from ..settings.parameters import POSITION_BOUND
from .arms import Line
from .description import Joint

SLIDING_BOUND_M = 0.02  # as far as `POSITION_BOUND` moves the end of a link of 0.25 m
RANGE_SHARE = 0.05  # No bound is more than this share of the joint's range.
LONGEST_FINGER_STROKE_M = 0.1


def is_gripper(joint: Joint) -> bool:
    is_short_slide = joint.slides and joint.highest - joint.lowest <= LONGEST_FINGER_STROKE_M
    return is_short_slide or is_gripper_name(joint.name)


def bound_of(joint: Joint, allowed_range: float) -> float:
    """The joint's `max_correction`, in rad or m. `allowed_range` is that of its commands.

    A gripper gets none. It holds an object by its position error, so a correction would squeeze.
    """
    if is_gripper(joint):
        return 0.0
    largest = SLIDING_BOUND_M if joint.slides else POSITION_BOUND
    travel = min(joint.highest - joint.lowest, allowed_range)
    return float(f"{min(largest, RANGE_SHARE * travel):.2g}")


def lines_for(joints: Sequence[Joint], allowed_ranges: Sequence[float]) -> Iterator[Line]:
    bounds = [bound_of(*pair) for pair in zip(joints, allowed_ranges, strict=True)]
    note = "and corrected by at most this"
    if grippers := [joint.name for joint in joints if is_gripper(joint)]:
        note += f"; 0 for what seems to be a gripper: {', '.join(map(repr, grippers))}"
    yield "max_correction", bounds, note

    radians = [0.0 if joint.slides or is_gripper(joint) else 1.0 for joint in joints]
    note = "1 for an angle that bears weight, and 0 for a slide or a gripper"
    if not all(joint.is_described for joint in joints):
        note += "; check it, since no URDF gave every joint's type"
    yield "radians_per_unit", radians, note
