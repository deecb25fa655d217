"""What a `joint_trajectory_controller` tells of itself: its parameters, and its state."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..motion.goal import DEFAULT_CONSTRAINTS, Tolerances

UR_SLIDER = "speed_scaling_interface_name"
SLIDERS = ("speed_scaling.state_interface", UR_SLIDER)
PARAMETERS = (
    "joints",
    "command_interfaces",
    "state_interfaces",
    "allow_partial_joints_goal",
    "allow_trajectory_replacement",
    "interpolation_method",
    *SLIDERS,
)
STOPPED_VELOCITY_TOLERANCE = 0.01  # its default


class Report(NamedTuple):
    """One `controller_state`, with our joints in our order."""

    stamp: float | None
    reference: Array  # where its trajectory is
    feedback: Array | None = None  # where it measures the arm to be
    scaling: float | None = None  # its `speed_scaling_factor`, which Humble's message lacks
    own_time: float = math.nan  # how far into its trajectory it is by its own clock, in s
    real_time: float = math.nan  # and by the node's
    velocity: Array | None = None  # of the reference


class DriverSettings(NamedTuple):
    """The defaults stand until its parameters have been read."""

    constraints: Tolerances = DEFAULT_CONSTRAINTS
    judges_speeds: bool = True
    allows_partial: bool = False
    follows_slider: bool = True
    is_urs: bool = False  # UR's scaled controller, whose state never has the true scaling
    blends: bool = False  # it keeps the old trajectory's points up to a new one's stamp
    problem: str = ""  # why it cannot run our plans, with the fix

    @classmethod
    def from_parameters(
        cls, values: Mapping[str, Any], joints: Sequence[str], name: str
    ) -> "DriverSettings":
        """`values` has those of `PARAMETERS` that it knows, and all under `constraints`."""

        def constraint(key: str, default: float = 0.0) -> float:
            value = values.get(f"constraints.{key}")
            return float(default if value is None else value)

        # It works out an error in velocity only if it commands a velocity or an effort.
        commanded = set(values.get("command_interfaces") or ())
        has_speeds = "velocity" in (values.get("state_interfaces") or ())
        judges_speeds = has_speeds and bool(commanded & {"velocity", "effort"})
        stopped = constraint("stopped_velocity_tolerance", STOPPED_VELOCITY_TOLERANCE)
        constraints = Tolerances(
            path=np.array([constraint(f"{joint}.trajectory") for joint in joints]),
            goal=np.array([constraint(f"{joint}.goal") for joint in joints]),
            time=constraint("goal_time"),
            goal_speed=stopped if judges_speeds else 0.0,
        )
        return cls(
            constraints,
            judges_speeds,
            allows_partial=bool(values.get("allow_partial_joints_goal")),
            follows_slider=any(values.get(key) for key in SLIDERS),
            is_urs=bool(values.get(UR_SLIDER)),
            blends=bool(values.get("allow_trajectory_replacement")),
            problem=_problem(values, joints, name),
        )


def _problem(values: Mapping[str, Any], joints: Sequence[str], name: str) -> str:
    theirs = values.get("joints") or joints
    if unknown := [joint for joint in joints if joint not in theirs]:
        return (
            f"{name} does not control {', '.join(unknown)}; take that out of output_fields, or "
            "correct command_topic"
        )
    missing = [joint for joint in theirs if joint not in joints]
    if missing and not values.get("allow_partial_joints_goal"):
        return (
            f"{name} also controls {', '.join(missing)}, so it would reject every plan; add that "
            "to output_fields, or set its allow_partial_joints_goal to true"
        )
    if str(values.get("interpolation_method")).lower() == "none":
        return (
            f"{name} has interpolation_method: none, so it would run plans in steps; set that to "
            "splines"
        )
    return ""
