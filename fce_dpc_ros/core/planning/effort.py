"""The one rule for effort: how much each move of the plan costs, and how large it may be.

The cost rises until the command no longer buzzes. It is raised further, for one sample, until every
move of the whole plan lies in a region. A bound on the first move alone would make a plant with
inertia ring, since its plan would count on later moves that it is never allowed.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from ...storage.stateful import Stateful

import os
def P(n, d): return float(os.environ.get(n, d))
# As shares of an input's span, at a `tightness` of a half, and the factor on them at 1.
BUZZ, TIGHT_BUZZ = P("BUZZ", 0.004), 2.75  # the mean to-and-fro a sample
REGION, TIGHT_REGION = P("REGION", 0.1), 5.0  # the largest move
RATE = P("RATE", 0.05)  # of the weight's logarithm, per sample
LOUDEST = 4.0  # in aims; a few large moves are no buzz
LEAST, FIRST, MOST = math.log(P("LEAST", 0.5)), math.log(P("FIRST", 1000)), math.log(1e9)  # weights, in σ²
STEP_ROOM = P("STEP_ROOM", 1.0)  # regions that a step of one unit of the model's output adds
ROOM_MEMORY, BEND_MEMORY = P("ROOM_MEMORY", 0.85), 0.95  # per sample
USUAL_BENDS = 4.0  # a reference that bends this much more than usual has stepped
URGENT = P("URGENT", 4)
IDLE = P("IDLE", 0.375)
EARN = P("EARN", 2)
NEED = P("NEED", 1.0)
ALLOW = P("ALLOW", 0.5)
FALL = P("FALL", 1.0)


class Allowance(NamedTuple):
    """Per input."""

    weights: Array  # on a move, in σ²
    region: Array  # in the input's own units


class Effort(Stateful):
    """Its moves are those of the correction, if there is a baseline."""

    SAVED = ("_logs", "_moves", "_room", "_usual_bend", "_need", "_earned")

    def __init__(self, n_inputs: int) -> None:
        self._logs, self._moves = [FIRST] * n_inputs, [0.0] * n_inputs
        self._room = self._usual_bend = self._need = self._earned = 0.0

    def allow(self, settings: Settings, bend: float, error: float, surprise: float) -> Allowance:
        """`bend` is the reference's, in the model's units, and `error` is in σ²."""
        step = bend - USUAL_BENDS * self._usual_bend
        self._usual_bend += (1 - BEND_MEMORY) * (bend - self._usual_bend)
        self._room = max(ROOM_MEMORY * self._room, STEP_ROOM * step)
        self._need += 0.05 * (min(error, 4) + 4 * (bend > 0) - self._need)
        region = REGION * TIGHT_REGION ** (2 * settings.tightness - 1)
        moved = max(map(abs, self._moves)) / region
        self._earned = max(0.9 * self._earned, EARN * moved - 1) if surprise < 25 else 0.5 * self._earned
        region *= 1 + max(self._room, self._earned)
        if settings.has_baseline:
            region *= ALLOW
        ease = 1 + error / URGENT
        return Allowance(
            np.array([max(math.exp(log) / ease, 0.5) for log in self._logs]),
            np.array([region * span for span in settings.span]),
        )

    def hear(self, settings: Settings, moves: list[float], stride: int) -> None:
        """`moves` are shares of the span. A steady run of them is motion, not buzz."""
        aim = BUZZ * TIGHT_BUZZ ** (2 * settings.tightness - 1) * math.sqrt(stride)
        aim *= IDLE if settings.has_baseline else 1
        if self._room < 0.1:
            for channel, move in enumerate(moves):
                buzz = min(abs(move), abs(move - self._moves[channel]))
                change = min(buzz / aim, LOUDEST) - 1
                log = self._logs[channel] + RATE * (change if change > 0 else change * FALL * min(max(self._need - NEED, 0), 1))
                self._logs[channel] = min(max(log, LEAST), MOST)
        self._moves = moves
