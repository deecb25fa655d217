"""Raises each input's move weight until the command no longer buzzes, whatever makes it."""

import math

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful

BUZZ = 0.011  # the aim for the mean to-and-fro a sample, as a share of the input range
RATE = 0.05
LOUDEST = 4.0  # in aims; a few large moves, as at a step, are no buzz
LEAST, FIRST, MOST = math.log(0.5), math.log(5.0), math.log(1e9)
STEP, STEADY_SAMPLES, PAUSE_SAMPLES = 1.0, 7, 8  # a step's size is in the model's units
# A plant that is really being pushed about is worth more effort than a noisy sensor.
NOTABLE_DISTURBANCE, MOST_ALLOWANCE = 1e-3, 3.0


class Calming(Stateful):
    """`factors` multiply σ², so the weights follow the noise at once."""

    SAVED = ("_logs", "_moves", "_allowance", "_expected", "_foreseen", "_pause")

    def __init__(self, n_inputs: int) -> None:
        self._logs, self._moves = [FIRST] * n_inputs, [0.0] * n_inputs
        self._allowance, self._foreseen, self._pause = 0.0, 0, 0
        self._expected: list[float] = []

    @property
    def factors(self) -> Array:
        return np.exp(self._logs)

    def allow_for(self, output_lags: Array, noise: Array) -> None:
        """`output_lags` (p, order) are each output's own coefficients.

        A sensor's noise is as large at the highest frequency as the innovation is. The more the
        model damps that frequency, the more of the innovation is a real disturbance.
        """
        damping = abs(1 + output_lags @ (-1.0) ** np.arange(output_lags.shape[1]))
        disturbance = (noise * np.maximum(damping - 2, 0) ** 2).mean()
        self._allowance = min(float(disturbance) / NOTABLE_DISTURBANCE, MOST_ALLOWANCE)

    def note_reference(self, rows: Array, scale: Array) -> None:
        """The moves that answer a step, after a reference that kept its course, are no buzz."""
        now = (rows[0] / scale).tolist()
        stepped = any(abs(a - b) > STEP for a, b in zip(now, self._expected, strict=False))
        if stepped and self._foreseen >= STEADY_SAMPLES:
            self._pause = PAUSE_SAMPLES
        self._foreseen = 0 if stepped else self._foreseen + 1
        self._expected = (rows[min(1, len(rows) - 1)] / scale).tolist()

    def hear(self, moves: list[float], stride: int) -> None:
        """`moves` are shares of the range. A steady run of them is motion, not buzz."""
        if self._pause:
            self._pause -= 1
            return
        aim = BUZZ * (1 + self._allowance) * math.sqrt(stride)
        for channel, move in enumerate(moves):
            buzz = min(abs(move), abs(move - self._moves[channel]))
            log = self._logs[channel] + RATE * (min(buzz / aim, LOUDEST) - 1)
            self._logs[channel], self._moves[channel] = min(max(log, LEAST), MOST), move
