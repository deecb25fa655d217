"""The one rule for effort: how much each move of the plan costs, and how large it may be.

The cost rises while the command buzzes, and falls only while there is an error to be had for it.
It is raised further, for one sample, until every move of the whole plan lies in a region. A bound
on the first move alone would make a plant with inertia ring, since its plan would count on later
moves that it is never allowed.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from ...storage.stateful import Stateful
from ..model import Model


class Manner(NamedTuple):
    """Shares of an input's span, at a `tightness` of a half."""

    buzz: float  # the aim for the mean to-and-fro a sample
    region: float  # the largest move


ALONE = Manner(0.004, 0.1)
CORRECTING = Manner(0.0015, 0.05)  # the baseline has moves of its own
THROUGH_A_DRIVE = Manner(0.0008, 0.05)  # the drive's own loop multiplies each move
# A correction's aim is in proportion to the mean error, since a move that answers one is no buzz.
# Otherwise the joints of an arm would soften just as they shake each other, and ring.
CLEAR_ERROR = 5.0  # deviations of the noise, up to which the aim is as above
# A drive's own gain is unknown, so there the proportion holds only between these factors.
SLIGHT_ERROR, THROUGH_FACTORS = 0.01, (0.3, 2.0)  # the first is a share of `max_correction`
TIGHT = Manner(2.75, 5.0)  # factors on those at a `tightness` of 1; 0 divides by them

RATE = 0.05  # of the weight's logarithm, per sample
LOUDEST = 4.0  # in aims; a few large moves are no buzz
LEAST, FIRST, MOST = 0.5, 1e3, 1e9  # weights, in σ²
URGENT = 4.0  # squared error, in σ², that halves the weight; and that counts as a need in full
NOISE_ALONE = 1.5  # a mean square error, in σ², that is no reason to move more
IDLE = 0.1  # the weight is divided by this while moving buys nothing
MEMORY = 0.95  # per sample, of the need and of the reference's usual surprise
USUAL_SURPRISES = 4.0  # a reference that strays this much more than usual has stepped
CLOSING = 0.87  # per sample, of the room that a step or a good prediction has opened
EARNED = 2.0  # a move that was predicted well may be followed by one this much larger
# A plant that is really being pushed about is worth more effort than a noisy sensor. Each such
# variance, in the model's units, adds the aim again, up to a number of times.
NOTABLE_DISTURBANCE, MOST_SHAKEN = 1e-3, 3.0
REVIEW_SAMPLES = 25  # between looks at that


class Allowance(NamedTuple):
    """Per input."""

    weights: Array  # on a move, in σ²
    region: Array  # in the input's own units


def manner_for(settings: Settings) -> Manner:
    usual = (
        CORRECTING if settings.has_feedback else THROUGH_A_DRIVE if settings.has_baseline else ALONE
    )
    power = 2 * settings.tightness - 1
    return Manner(usual.buzz * TIGHT.buzz**power, usual.region * TIGHT.region**power)


class Effort(Stateful):
    """Its moves are those of the correction, if there is a baseline."""

    SAVED = ("_weights", "_moves", "_room", "_earned", "_usual", "_need", "_shaken", "_leeway")

    def __init__(self, settings: Settings) -> None:
        self._weights, self._moves = [FIRST] * settings.n_inputs, [0.0] * settings.n_inputs
        self._room = self._earned = self._usual = self._shaken = 0.0
        self._need, self._leeway = URGENT, np.ones(settings.n_inputs)  # a factor on the aim
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._manner, self._alone = manner_for(settings), not settings.has_baseline
        self._passed, self._factors = None, (1.0, math.inf)
        if settings.has_baseline and not settings.has_feedback:
            self._factors = THROUGH_FACTORS
            self._passed = np.divide(
                settings.feedforward, np.add(settings.correction_bound, 1e-100)
            )
        self._region = self._manner.region * np.array(settings.span)

    @property
    def _wanted(self) -> float:
        """From 0, when the error is only noise and the reference rests, to 1."""
        return min(max(self._need - NOISE_ALONE, 0), 1)

    def allow(self, model: Model, setpoint: Array, surprise: float, bend: float) -> Allowance:
        """`surprise` and `bend` are the reference's, in the model's units."""
        error = model.squared_error(setpoint)
        self._room = max(CLOSING * self._room, surprise - USUAL_SURPRISES * self._usual, bend)
        self._usual += (1 - MEMORY) * (surprise - self._usual)
        need = min(error + URGENT * (surprise + bend > 0), URGENT)
        self._need += (1 - MEMORY) * (need - self._need)
        ease = max(self._wanted, IDLE)
        if self._alone:  # otherwise it is for the baseline to answer a sudden error
            earned = EARNED * max(map(abs, self._moves)) / self._manner.region - 1
            self._earned = (
                max(CLOSING * self._earned, earned) if model.predicted else self._earned / 2
            )
            ease += (error + bend * bend / model.noise.item(0)) / URGENT
            if model.samples % REVIEW_SAMPLES == 1:
                self._shaken = min(model.disturbance() / NOTABLE_DISTURBANCE, MOST_SHAKEN)
        else:
            self._leeway += (1 - MEMORY) * (self._missed(model, setpoint) - self._leeway)
        weights = np.array([max(weight / ease, LEAST) for weight in self._weights])
        return Allowance(weights, self._region * (1 + max(self._room, self._earned)))

    def _missed(self, model: Model, setpoint: Array) -> Array | float:
        """The error, as a multiple of the one at which the usual aim holds."""
        error = model.scaled(setpoint) - model.history.last_output
        if self._passed is None:
            return abs(error) / (CLEAR_ERROR * np.sqrt(model.noise))
        return min(abs(error * model.output_scale * self._passed).max(), 1.0) / SLIGHT_ERROR

    def hear(self, moves: list[float], measurements: int) -> None:
        """`moves` are shares of the span. A steady run of them is motion, not buzz."""
        aim = self._manner.buzz * (1 + self._shaken) * math.sqrt(measurements)
        least, most = self._factors
        unwanted = self._room < 1 - CLOSING  # the answer to a step is no buzz
        for k, (move, leeway) in enumerate(zip(moves, self._leeway.tolist(), strict=True)):
            buzz = min(abs(move), abs(move - self._moves[k]))
            excess = min(buzz / (aim * min(max(leeway, least), most)), LOUDEST) - 1
            factor = math.exp(RATE * excess * (unwanted if excess > 0 else self._wanted))
            self._weights[k] = min(max(self._weights[k] * factor, LEAST), MOST)
        self._moves = moves
