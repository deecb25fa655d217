"""The effort rule when the model gives the whole command, and so must answer sudden errors too."""

import itertools
import math

from ....arrays import Array
from ....settings.parameters import Settings
from ...model import Model
from ...model.responses import disturbance_variance
from ...planning.effort import STEP_DECAY, URGENT_ERROR, Effort, EffortTarget, MovePenalty

TRUST_GROWTH = 2.0  # a move that was predicted well may be followed by one this much larger
# A plant that is really being pushed about is worth more effort than a noisy sensor. Each such
# variance, in the model's units, adds the target for chatter again, up to a number of times.
NOTABLE_DISTURBANCE, MAX_EXTRA_CHATTER = 1e-3, 3.0
REVIEW_SAMPLES = 25  # between estimates that need the model's response


class StandaloneEffort(Effort):
    TARGET = EffortTarget(chatter=0.004, max_move=0.1)
    SAVED = (*Effort.SAVED, "_trust", "_extra_chatter")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._trust = 0.0  # widens `max_move`, like a trust region
        self._extra_chatter = 0.0

    def penalty(
        self, model: Model, setpoint: Array, surprise: float, acceleration: float
    ) -> MovePenalty:
        error = self._track(model, setpoint, surprise, acceleration)
        earned = TRUST_GROWTH * max(map(abs, self._moves)) / self._target.max_move - 1
        self._trust = max(STEP_DECAY * self._trust, earned) if model.predicted else self._trust / 2
        if model.samples % REVIEW_SAMPLES == 1:
            extra = disturbance_variance(model) / NOTABLE_DISTURBANCE
            self._extra_chatter = min(extra, MAX_EXTRA_CHATTER)
        ease = (error + acceleration * acceleration / model.noise.item(0)) / URGENT_ERROR
        widening = 1 + max(self._step, self._trust)
        return MovePenalty(self._eased_weights(ease), self.max_move * widening)

    def record_moves(self, moves: list[float], measurements: int) -> None:
        allowance = (1 + self._extra_chatter) * math.sqrt(measurements)
        self._adapt_weights(moves, itertools.repeat(allowance))
