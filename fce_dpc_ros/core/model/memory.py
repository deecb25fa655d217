"""A copy of the model, to which a guard can return if what was learnt since proves wrong."""

import copy

from ...arrays import Array
from ...storage.stateful import Stateful
from .parts import Parts


class Memory(Stateful):
    """`window` is the history, and `deviations` are σ. Both are in the signals' own units."""

    SAVED = ("mean", "covariance", "noise", "centre", "window", "deviations")

    def __init__(self, model: Parts) -> None:
        self.mean, self.covariance = model.estimator.moments()
        if (pending := model.estimator.offsets(1)) is not None:
            self.mean[:, -1] += pending[0]
        self.noise, self.centre = model.noise.copy(), model.centre.copy()
        self.window = model.history.window * model.scale + model.centre
        self.deviations = model.deviation.tolist()

    def shifted(self, change: Array) -> "Memory":
        """The same, after the zero of each channel of [y, u] has moved."""
        memory = copy.copy(self)
        memory.centre, memory.window = self.centre + change, self.window + change
        return memory
