"""Turns what is given for each joint by name into the parameters of a `Controller`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import ParameterError
from ..settings.joint_names import is_gripper_name
from ..settings.parameters import POSITION

PerJoint = float | Mapping[str, float]
Limits = Mapping[str, tuple[float, float]]
NO_LIMITS = (-math.inf, math.inf)


def parameters_of(
    joints: Iterable[str], max_correction: PerJoint, radians_per_unit: PerJoint, limits: Limits
) -> dict[str, Any]:
    """Its `joint_names` are those that are corrected: no gripper, and none with a bound of 0."""
    if isinstance(joints, str):
        raise ParameterError(f"joints: give a list of names, such as ['{joints}']")
    joints = list(joints)
    given = {
        "max_correction": max_correction,
        "radians_per_unit": radians_per_unit,
        "limits": limits,
    }
    for option, values in given.items():
        if isinstance(values, Mapping) and (unknown := [n for n in values if n not in joints]):
            raise ParameterError(f"{option}: '{unknown[0]}' is none of the joints, {joints}")

    names = [n for n in joints if not is_gripper_name(n) and _of(n, max_correction) != 0]
    if not names:
        raise ParameterError(
            f"joints: none of {joints} is left to correct, since grippers are passed through; "
            "give at least one other joint, with a max_correction above 0"
        )
    ranges = [_range_of(name, limits) for name in names]
    return {
        "n_inputs": len(names),
        "n_outputs": len(names),
        "joint_names": names,
        "takes": POSITION,
        "hold_on_fault": True,
        "baseline_feedforward": 1.0,
        "max_correction": [_of(name, max_correction) for name in names],
        "radians_per_unit": [_of(name, radians_per_unit) for name in names],
        "input_min": [lowest for lowest, _ in ranges],
        "input_max": [highest for _, highest in ranges],
    }


def _of(name: str, values: PerJoint) -> float:
    """A joint that a mapping leaves out gets 0."""
    return values.get(name, 0.0) if isinstance(values, Mapping) else values


def _range_of(name: str, limits: Limits) -> tuple[float, float]:
    try:
        lowest, highest = limits.get(name, NO_LIMITS)
    except (AttributeError, TypeError, ValueError) as error:
        raise ParameterError(
            f"limits: give a pair for each joint that has any, as in {{'{name}': (-90, 90)}}"
        ) from error
    return lowest, highest
