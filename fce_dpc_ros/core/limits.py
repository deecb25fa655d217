"""The last stage. Whatever was wanted, what leaves here is finite and within every hard bound."""

import math

import numpy as np

from ..arrays import Array
from ..settings.parameters import MAX_MAGNITUDE, Settings


class Limits:
    """The range overrides `input_max_move`."""

    def __init__(self, settings: Settings) -> None:
        lowest = np.maximum(settings.input_min, -MAX_MAGNITUDE).tolist()
        highest = np.minimum(settings.input_max, MAX_MAGNITUDE).tolist()
        self._channels = list(zip(lowest, highest, settings.input_max_move, strict=True))

    def apply(self, wanted: Array, last: Array) -> Array:
        command = wanted.tolist()
        for k, before in enumerate(last.tolist()):
            low, high, move = self._channels[k]
            value = before if math.isnan(command[k]) else command[k]
            command[k] = min(max(min(max(value, before - move), before + move), low), high)
        return np.array(command)
