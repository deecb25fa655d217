"""Finds a drive whose command and measurement were logged in different units."""

import math

import numpy as np

from ...arrays import Array
from ..readers.series import Doubt
from .drives import LONGEST_LAG_S, best_delay
from .grid import Grid

LEAST_CORRELATION = 0.95
SAME_FACTOR = 1.12  # the largest ratio of a gain to a factor between units
LEAST_FACTOR = 3.0  # from which a drive's gain, or its inverse, is put down to its units
DEGREES = 180 / math.pi
# The first of each pair of units gives the larger numbers.
_FACTORS = {
    DEGREES: ("degrees", "radians"),
    60 / (2 * math.pi): ("rpm", "rad/s"),
    1000.0: ("millimetres", "metres"),
}


def mismatch_of_units(grid: Grid, is_drive: bool) -> Doubt | None:
    """A plant that is not known to be a drive may have any gain. Only degrees are named then."""
    if grid.inputs.shape != grid.outputs.shape:
        return None
    most = min(round(LONGEST_LAG_S / grid.period), len(grid.time) // 4)
    for k, name in enumerate(grid.output_names):
        gain = _gain_of_copy(grid.outputs[:, k], grid.inputs[:, k], most)
        factor = max(gain, 1 / gain)
        known = next((f for f in _FACTORS if 1 / SAME_FACTOR < factor / f < SAME_FACTOR), None)
        if known != DEGREES and not (is_drive and factor > LEAST_FACTOR):
            continue
        guess = ""
        if known:
            output_unit, input_unit = _FACTORS[known][:: 1 if gain > 1 else -1]
            guess = f", as if it were in {output_unit} and its command in {input_unit}"
        return Doubt(
            "units",
            f"The units do not match: '{name}' is {gain:.3g} times '{grid.input_names[k]}'{guess}. "
            "Convert one of them to the other's unit. If this is no drive, give --takes effort.",
        )
    return None


def _gain_of_copy(output: Array, command: Array, most: int) -> float:
    """The gain at the delay that fits best, or 1 if the output is no late copy of the command."""
    if not (output.std() and command.std()):
        return 1.0
    delay = best_delay(output / output.std(), command / command.std(), most)
    late = output[delay:]
    early = command[: len(command) - delay]
    if late.std() and early.std() and np.corrcoef(late, early)[0, 1] > LEAST_CORRELATION:
        return float(late.std() / early.std())
    return 1.0
