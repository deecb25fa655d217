"""Whether the inputs move the outputs, and whether it is the other way round."""

import numpy as np

from ...arrays import Array
from ...core.estimation.arx import Structure
from ...core.estimation.identification import (
    NOISE_FLOOR,
    identify,
    misfit,
    most_excited,
    without_spikes,
)
from ...errors import DataError
from ...settings.parameters import Settings
from .grid import Grid

LAGS, MOST_ROWS = 8, 20_000


def responds(settings: Settings, grid: Grid) -> list[bool]:
    try:
        return identify(settings, without_spikes(grid.log(), settings.n_outputs)).responds.tolist()
    except DataError:
        return [False] * settings.n_outputs


def influence(causes: Array, effects: Array) -> float:
    """Granger's: the log of how far the causes' past shrinks the error of the effects' own."""
    log = np.hstack([effects, causes])
    log = (log - np.nanmean(log, axis=0)) / (np.nanstd(log, axis=0) + 1e-300)
    structure = Structure(effects.shape[1], causes.shape[1], LAGS, constant=True)
    regressors, outputs = structure.regression(log)
    if len(outputs) < 2 * structure.size:
        return 0.0
    alone, helped = (
        misfit(each, outputs) / (len(each) - each.shape[1]) + NOISE_FLOOR
        for each in (np.delete(regressors, structure.input_block, axis=1), regressors)
    )
    return float(np.log(alone / helped).mean())


def both_ways(grid: Grid) -> tuple[float, float]:
    """The influence of the inputs on the outputs, and of the outputs on the inputs."""
    log = grid.log()
    log = log[most_excited(np.diff(log, axis=0), MOST_ROWS)]
    outputs, inputs = np.split(log, [grid.outputs.shape[1]], axis=1)
    return influence(inputs, outputs), influence(outputs, inputs)
