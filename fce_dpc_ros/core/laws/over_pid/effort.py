"""The effort rule for a correction. It is calmer, since the PID has moves of its own."""

import math

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ...model import Model
from ...planning.effort import MEMORY, Effort, EffortTarget, MovePenalty

# Past this many deviations of the noise, the chatter that is allowed grows with the mean error.
# Otherwise the joints of an arm would soften just as they shake each other, and ring.
CLEAR_ERROR = 5.0
# In σ². The first moves after a break are this costly, so they show a new gain while still small.
CAUTIOUS_MOVE_WEIGHT = 1e7


class CorrectionEffort(Effort):
    TARGET = EffortTarget(chatter=0.0015, max_move=0.05)
    SAVED = (*Effort.SAVED, "_mean_errors")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._mean_errors = np.ones(settings.n_inputs)  # in clear errors

    def penalty(
        self, model: Model, setpoint: Array, surprise: float, acceleration: float
    ) -> MovePenalty:
        self._track(model, setpoint, surprise, acceleration)
        error = abs(model.scaled(setpoint) - model.history.last_output)
        errors = error / (CLEAR_ERROR * np.sqrt(model.noise))
        self._mean_errors += (1 - MEMORY) * (errors - self._mean_errors)
        return MovePenalty(self._eased_weights(), self.max_move)

    def restart_cautiously(self) -> None:
        self._weights = [CAUTIOUS_MOVE_WEIGHT] * len(self._weights)

    def record_moves(self, moves: list[float], measurements: int) -> None:
        allowances = np.maximum(self._mean_errors, 1.0) * math.sqrt(measurements)
        self._adapt_weights(moves, allowances.tolist())
