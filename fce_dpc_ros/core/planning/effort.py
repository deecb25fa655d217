"""The rule for effort: how much each move of the plan costs, and how large it may be.

The cost rises while the command chatters, and falls only while there is an error to remove.
It is raised further, for one sample, until every move of the whole plan is within `max_move`. A
bound on the first move alone would make a plant with inertia ring, since its plan would count on
later moves that it is never allowed.
"""

import math
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import Vector, kernel
from ...settings.parameters import Settings
from ...storage.stateful import Stateful
from ..model import Model


class EffortTarget(NamedTuple):
    """Shares of an input's span."""

    chatter: float  # the mean to-and-fro a sample
    max_move: float

    def at_tightness(self, tightness: float) -> "EffortTarget":
        """The targets hold at a half. At 1 they are multiplied by these, and at 0 divided."""
        power = 2 * tightness - 1
        return EffortTarget(self.chatter * 2.75**power, self.max_move * 5.0**power)


class MovePenalty(NamedTuple):
    """Per input."""

    weights: Array  # in σ²
    max_move: Array  # in the input's own units


MIN_MOVE_WEIGHT, FIRST_MOVE_WEIGHT, MAX_MOVE_WEIGHT = 0.5, 1e3, 1e9  # in σ²
WEIGHT_RATE = 0.05  # of the weight's logarithm, per sample
MAX_CHATTER = 4.0  # in targets, so that a few large moves do not count as chatter
URGENT_ERROR = 4.0  # a squared error, in σ², that counts in full as a reason to move
NOISE_ERROR = 1.5  # a mean square error, in σ², that is no reason at all
IDLE_DIVISOR = 0.1  # of the weight, while there is no reason to move
MEMORY = 0.95  # per sample, of the running means
STEP_SURPRISES = 4.0  # a reference that strays this many times more than usual has stepped
STEP_DECAY = 0.87  # per sample, of the allowance for such a step


@kernel
def _largest_square(a: Vector, centre: Vector, scale: Vector, b: Vector, noise: Vector) -> float:
    """Of the differences between `a`, once scaled, and `b`, in σ²."""
    largest = 0.0
    for k in range(len(a)):
        largest = max(largest, ((a[k] - centre[k]) / scale[k] - b[k]) ** 2 / noise[k])
    return largest


class Effort(Stateful):
    """The part of the rule that every law shares."""

    TARGET: ClassVar[EffortTarget]
    SAVED: ClassVar[tuple[str, ...]] = ("_weights", "_moves", "_step", "_usual_surprise", "_need")

    def __init__(self, settings: Settings) -> None:
        self._weights = [FIRST_MOVE_WEIGHT] * settings.n_inputs
        self._moves = [0.0] * settings.n_inputs
        self._step = self._usual_surprise = 0.0  # of the reference, in the model's units
        self._need = URGENT_ERROR
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._target = self.TARGET.at_tightness(settings.tightness)
        self.max_move = self._target.max_move * np.array(settings.span)

    @property
    def _urgency(self) -> float:
        """From 0, when the error is only noise and the reference rests, to 1."""
        return min(max(self._need - NOISE_ERROR, 0), 1)

    def _track(self, model: Model, setpoint: Array, surprise: float, acceleration: float) -> float:
        """Follow the error and the reference's steps. Returns the largest squared error, in σ²."""
        units = model.output_centre, model.output_scale
        error = _largest_square(setpoint, *units, model.history.last_output, model.noise)
        stepped = surprise - STEP_SURPRISES * self._usual_surprise
        self._step = max(STEP_DECAY * self._step, stepped, acceleration)
        self._usual_surprise += (1 - MEMORY) * (surprise - self._usual_surprise)
        need = min(error + URGENT_ERROR * (surprise + acceleration > 0), URGENT_ERROR)
        self._need += (1 - MEMORY) * (need - self._need)
        return error

    def _eased_weights(self, ease: float = 0.0) -> Array:
        ease += max(self._urgency, IDLE_DIVISOR)
        return np.array([max(weight / ease, MIN_MOVE_WEIGHT) for weight in self._weights])

    def _adapt_weights(self, moves: list[float], allowances: Iterable[float]) -> None:
        """`moves` are shares of the span. `allowances` are factors on the target for chatter."""
        after_step = self._step >= 1 - STEP_DECAY
        for k, (move, allowance) in enumerate(zip(moves, allowances, strict=False)):
            # Neither a steady run of moves nor the response to a step is chatter.
            chatter = min(abs(move), abs(move - self._moves[k]))
            excess = min(chatter / (self._target.chatter * allowance), MAX_CHATTER) - 1
            rate = WEIGHT_RATE * (not after_step if excess > 0 else self._urgency)
            weight = self._weights[k] * math.exp(rate * excess)
            self._weights[k] = min(max(weight, MIN_MOVE_WEIGHT), MAX_MOVE_WEIGHT)
        self._moves = moves
