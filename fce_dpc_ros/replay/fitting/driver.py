"""Finds a driver's limit on the change of its command, in a whole recording."""

import numpy as np

from ...arrays import Array
from ...core.estimation.arx import Structure
from ...core.estimation.identification import most_excited
from ...core.startup.slew import find_slew, slewed
from .grid import Grid

MOST_ROWS = 3000
TIGHT = 0.3  # of the largest move; a looser limit may only be clipping noise


def driver_limit(grid: Grid, order: int) -> Array:
    """Per input and sample; infinite where none shows in the stretch with the largest moves."""
    p, m = grid.outputs.shape[1], grid.inputs.shape[1]
    log = grid.log()
    rows = most_excited(np.diff(log[:, p:], axis=0), MOST_ROWS)
    structure = Structure(p, m, order, constant=True)
    limits = find_slew(log[rows], structure, 1, MOST_ROWS)
    largest = abs(np.diff(grid.inputs, axis=0)).max(axis=0)
    return np.where(limits < TIGHT * largest, limits, np.inf)


def passed_on(inputs: Array, limits: Array) -> Array:
    return slewed(inputs, 0, limits) if np.isfinite(limits).any() else inputs
