"""The last stage. Whatever was wanted, what leaves here is finite and within the hard limits."""

import math

import numpy as np

from ..arrays import Array
from ..compiled import Matrix, Vector, kernel
from ..settings.parameters import MAX_MAGNITUDE, Settings


@kernel
def _limit(wanted: Vector, last: Vector, limits: Matrix, command: Vector) -> None:
    for k in range(len(last)):
        low, high, move = limits[0, k], limits[1, k], limits[2, k]
        value = last[k] if math.isnan(wanted[k]) else wanted[k]
        command[k] = min(max(min(max(value, last[k] - move), last[k] + move), low), high)


class Limits:
    """The range overrides `input_max_move`."""

    def __init__(self, settings: Settings) -> None:
        lowest = np.maximum(settings.input_min, -MAX_MAGNITUDE)
        highest = np.minimum(settings.input_max, MAX_MAGNITUDE)
        self._limits = np.array([lowest, highest, settings.input_max_move])

    def apply(self, wanted: Array, last: Array) -> Array:
        command = np.empty(len(last))
        _limit(wanted, last, self._limits, command)
        return command
