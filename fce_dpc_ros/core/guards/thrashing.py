"""Notices a command that swings back and forth while the model keeps being wrong."""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful

LARGE_MOVE = 0.3  # of the input range
SURPRISE = 25.0  # ε²/σ²
MEMORY, REVERSALS = 0.96, 5.0  # a step on a plant that has changed may well take three or four
RESTRAINT_SAMPLES = 40
RESTRAINED_REACH = 0.15  # of the input range, either side of the usual command
USUAL_SAMPLES = 12


class ThrashGuard(Stateful):
    """The command is to stay near `usual` for `restraint` more samples."""

    SAVED = ("restraint", "count", "usual", "_reversals", "_directions")

    def __init__(self, initial: Array) -> None:
        self.restraint = self.count = 0
        self.usual = np.array(initial)
        self._reversals, self._directions = 0.0, [0.0] * len(initial)

    def hear(self, command: Array, moves: list[float], surprise: float) -> None:
        """`moves` are shares of the range."""
        self.restraint = max(self.restraint - 1, 0)
        self.usual += (command - self.usual) / USUAL_SAMPLES
        turned = False
        for channel, move in enumerate(moves):
            if abs(move) > LARGE_MOVE:
                turned |= move * self._directions[channel] < 0
                self._directions[channel] = move
        self._reversals = MEMORY * self._reversals + (turned and surprise > SURPRISE)
        if self._reversals > REVERSALS:
            self.restraint, self.count, self._reversals = RESTRAINT_SAMPLES, self.count + 1, 0.0
