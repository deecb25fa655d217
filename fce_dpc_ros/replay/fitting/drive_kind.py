"""Decides whether a log is of a drive, and gives the parameters that correct one."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.angles import unwrapped
from ...errors import ParameterError
from ...settings.parameters import BEYOND_A_DRIVES_LAW, EFFORT, POSITION, SPEED, is_unset
from ..readers.series import Series
from .drives import LONGEST_LAG_S, best_delay, moved, needed_corrections
from .grid import Grid
from .mismatch import mismatch_of_units

FOLLOWS = 0.35  # the spread of a drive's error at its best delay, against its command's
LOWEST_GAIN, HIGHEST_GAIN, LARGEST_OFFSET = 0.7, 1.15, 0.3  # the last against that spread, too
_SPEEDS = re.compile(
    r"twist|speed|vel|omega|rpm|linear|angular|rate|(^|[\W_])(qd|dq|v|w)([\W_\d]|$)"
)
_POSITIONS = re.compile(r"pos|angle|joint|observation\.state|(^|[\W_])(q|x|z|theta)([\W_\d]|$)")
_WORDS = {POSITION: "positions", SPEED: "speeds", EFFORT: "efforts", "": "positions or speeds"}


def decide(
    grid: Grid,
    series: Sequence[Series],
    takes: str,
    given: Mapping[str, Any],
    notes: list[str],
    is_named: bool = False,
) -> dict[str, Any]:
    """The parameters that follow from the log's kind. `takes` is the flag, and `given` the file.

    A log `is_named` a drive's if its metadata gives each command and its output one joint's name.
    """
    own_law = [
        name for name in given if name.startswith("baseline_") or name in BEYOND_A_DRIVES_LAW
    ]
    if any(not is_unset(given[name]) and given[name] != "auto" for name in own_law) and not takes:
        return {}
    is_declared = takes != EFFORT and bool(takes or is_named)
    if takes != EFFORT and is_unset(given.get("baseline_feedforward")):
        grid.doubt = grid.doubt or mismatch_of_units(grid, is_declared)
    if takes == EFFORT or not (is_declared or _follows(grid)):
        why = "as --takes says" if takes else "since its outputs do not just follow its inputs"
        notes.append(f"This is not taken for a drive, {why}; --takes decides otherwise.")
        return {"takes": takes} if takes else {}
    if grid.inputs.shape != grid.outputs.shape:
        raise ParameterError("--takes: a drive has one --input for each --output")

    count = len(grid.output_names)
    grid.kinds = (takes,) * count if takes else _kinds(series, given, count)
    sign = "each joint has a command" if is_named else "each output follows its input"
    why = "as --takes says" if takes else f"since {sign}; --takes overrides that"
    notes.append(f"This is taken for a drive that takes {_in_words(grid)}, {why}.")
    if not grid.kinds:
        notes.append("give --takes position or --takes speed, which sets the command on a fault")
    return _parameters(grid, given)


def _in_words(grid: Grid) -> str:
    if len(set(grid.kinds)) <= 1:
        return _WORDS[grid.kinds[0] if grid.kinds else ""]
    names: dict[str, list[str]] = {}
    for name, kind in zip(grid.output_names, grid.kinds, strict=True):
        names.setdefault(kind, []).append(name)
    return " and ".join(f"{_WORDS[kind]} ({', '.join(own)})" for kind, own in names.items())


def _parameters(grid: Grid, given: Mapping[str, Any]) -> dict[str, Any]:
    parameters = of_drive(grid, is_planned=False)
    # A base must not be sent more than it is known to take.
    top_speeds = abs(grid.inputs).max(axis=0) + parameters["max_correction"]
    most = np.where(grid.takes_speed, top_speeds, math.inf)
    return parameters | {
        "takes": grid.kinds,
        "input_min": -most,
        "input_max": most,
        "stop_at_zero": set(grid.kinds) == {SPEED},
        "hold_on_fault": set(grid.kinds) == {POSITION} and is_unset(given.get("input_safe")),
    }


def of_drive(grid: Grid, is_planned: bool) -> dict[str, Any]:
    """It unwraps the grid's angles, and takes its inputs for the references if it has none."""
    turns = abs(np.diff(grid.outputs, axis=0))[grid.skipped[1:] == 0] / (2 * math.pi)
    is_angle = abs(grid.outputs).max(axis=0) < 2.01 * math.pi
    wrap = tuple(2 * math.pi * (is_angle & (abs(turns - 1) < 0.03).any(axis=0)))
    grid.outputs = unwrapped(grid.outputs, grid.outputs[0], wrap)
    grid.inputs = unwrapped(grid.inputs, grid.outputs[0], wrap)
    references = grid.inputs if grid.references is None else grid.references
    grid.references = unwrapped(references, grid.outputs[0], wrap)
    bounds = needed_corrections(grid, is_planned)
    return {"baseline_feedforward": 1.0, "max_correction": bounds, "output_wrap": wrap}


def _follows(grid: Grid) -> bool:
    inputs, outputs, references = grid.inputs, grid.outputs, grid.references
    if inputs.shape != outputs.shape or grid.period > LONGEST_LAG_S / 4:
        return False
    used = moved(outputs, inputs)
    if references is not None:  # Another controller's command is not its reference.
        apart = np.nanstd((inputs - references)[:, used], axis=0)
        if not (apart < FOLLOWS / 3 * inputs[:, used].std(axis=0)).all():
            return False
    most = min(round(LONGEST_LAG_S / grid.period), len(inputs) // 4)
    follows = [_is_late_copy(outputs[:, k], inputs[:, k], most) for k in np.flatnonzero(used)]
    # A gripper may be stopped by what it holds.
    return bool(follows) and sum(follows) >= 0.75 * len(follows)


def _is_late_copy(output: Array, command: Array, most: int) -> bool:
    delay = best_delay(output, command, most)
    late, early = output[delay:], command[: len(command) - delay]
    gain, error = np.cov(late, early)[0, 1] / (early.var() + 1e-300), late - early
    is_near = abs(error.mean()) < LARGEST_OFFSET * (early.std() + abs(early.mean()))
    return bool(
        error.std() < FOLLOWS * early.std() and LOWEST_GAIN < gain < HIGHEST_GAIN and is_near
    )


def _kinds(series: Sequence[Series], given: Mapping[str, Any], count: int) -> tuple[str, ...]:
    """From the user's file, or else from each channel's names; empty if they do not tell."""
    if not is_unset(given.get("takes")):
        kinds = np.atleast_1d(given["takes"]).tolist()
        return tuple(kinds * count if len(kinds) == 1 else kinds)
    if given.get("stop_at_zero"):
        return (SPEED,) * count
    if given.get("hold_on_fault"):
        return (POSITION,) * count
    kinds = [_kind_named(series[k::count]) for k in range(count)]
    told = set(kinds) - {""}
    if len(told) == 1:  # A channel whose names say nothing is like the others.
        return tuple(told) * count
    return tuple(kinds) if all(kinds) else ()


def _kind_named(channel: Sequence[Series]) -> str:
    """From the names of one channel's output, input and reference."""
    names = " ".join(each.name for each in channel).lower()
    if re.search("twist|(?<![a-z])(?:cmd)?vel|veloc|speed", names) and "pos" not in names:
        return SPEED
    patterns = {SPEED: _SPEEDS, POSITION: _POSITIONS}
    says = {kind for kind, words in patterns.items() if words.search(names)}
    return says.pop() if len(says) == 1 else ""
