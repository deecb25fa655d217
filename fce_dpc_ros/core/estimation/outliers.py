"""Tells a glitch of the sensor from a real change, by the sample that follows it."""

import numpy as np

from ...arrays import Array
from .adaptation import Estimator
from .arx import Structure
from .history import History

CALM_SAMPLES = 3  # a large innovation is set aside only after this many ordinary samples in a row


class OutlierGate:
    """While `is_pending`, the history's last row holds a prediction in place of `output`."""

    def __init__(self, structure: Structure, threshold: float) -> None:
        self._gate, self.is_on = threshold**2, threshold > 0
        self.rejected = self.calm = 0
        self.output = np.zeros(structure.n_outputs)
        self.restart(structure)

    def restart(self, structure: Structure) -> None:
        self.is_pending = False
        self.regressor = np.zeros(structure.regressor_indices(1)[..., 0, :].shape)

    def sets_aside(
        self, history: History, output: Array, predicted: Array, variance: Array
    ) -> bool:
        """Return whether the sample is set aside, in which case its stand-in is in the history."""
        surprise = (output - predicted) ** 2 / variance
        if max(surprise.tolist()) <= self._gate:
            self.calm += 1
            return False
        # An error in a large predicted move points to the model, not the sensor.
        move = (predicted - history.last_output) ** 2 / variance
        if self.calm < CALM_SAMPLES or (surprise <= self._gate * (1 + move)).all():
            self.calm = 0
            return False
        self.is_pending = True
        self.output[:], self.regressor[:] = output, history.regressor()
        history.push(np.where(surprise > self._gate, predicted, output))
        return True

    def restores(
        self, history: History, estimator: Estimator, output: Array, error: Array, variance: Array
    ) -> bool:
        """Return whether the pending sample was real, in which case it is back in the history.

        `error` and `variance` are those of predicting the next `output` from the stand-in.
        """
        self.is_pending = False
        guess = history.last_output.copy()
        history.last_output[:] = self.output
        error_if_real = output - estimator.project(history.regressor())[0]
        if_real, if_glitch = ((each**2 / variance).max() for each in (error_if_real, error))
        if if_glitch < max(self._gate, if_real / 4):
            history.last_output[:] = guess
            history.real = 0
            self.rejected += 1
            return False
        self.calm = 0
        return True
