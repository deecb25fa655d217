"""The test signal of the gentle start: as small and as quick as will show the plant's response.

It is a series of levels, each of which lasts `samples_per_level` samples. *Movement* is how much
an output accelerates under it, in deviations of that output's noise.
"""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful
from ..estimation.stride import LONGEST_STRIDE

# Up for h levels, down for 2h and up for h leaves even a double integrator where it was.
PATTERN, PATTERN_LEVELS = np.array([1, -1, -1, 1]), (1, 2, 3, 4, 6)
# That pattern says nothing of the static gain, so after a while some are lone pulses instead.
BALANCED_LEVELS, PULSE_CHANCE = 30, 0.6
QUIET_SAMPLES = 8  # with no signal, to measure the noise
MIN_SHARE, FIRST_SHARE = 0.1, 0.15  # of the largest amplitude
MAX_GROWTH = 2.0  # of the amplitude, per pattern
# At the first the signal stops growing. Below the second it slows down.
AMPLE_MOVEMENT, ENOUGH_MOVEMENT = 20.0, 3.0
SILENT_LEVELS = 28  # at full size with too little movement, before it slows
MOST_LEVELS = 310  # with enough movement but no model, before it slows


class Probe(Stateful):
    """`signal` and `share` are shares of the largest amplitude."""

    SAVED = (
        *("samples_per_level", "levels", "share", "signal", "exhausted", "was_silent"),
        *("_full_levels", "_queues"),
    )

    def __init__(self, n_inputs: int, may_slow: bool) -> None:
        self._slowest = LONGEST_STRIDE if may_slow else 1
        self.samples_per_level, self.exhausted = 1, False
        self.was_silent = False  # whether it last slowed for want of any movement
        self.levels = self._full_levels = 0  # since it last slowed
        self.share, self.signal = np.full(n_inputs, FIRST_SHARE), np.zeros(n_inputs)
        self._queues: list[list[float]] = [[] for _ in range(n_inputs)]

    def next_level(self, movement: Array, random: np.random.Generator) -> None:
        """`movement` is that of the output which each input is to excite."""
        self.levels += 1
        self._full_levels += bool(self.share.max() >= 1)
        silent, overdue = bool(movement.min() < ENOUGH_MOVEMENT), self.levels > MOST_LEVELS
        if overdue or (silent and self._full_levels > SILENT_LEVELS):
            self.was_silent = silent
            if self.samples_per_level < self._slowest:
                self.samples_per_level *= 2
                self.levels = self._full_levels = 0
            else:
                self.exhausted = overdue or (self._slowest > 1 and self.levels > 3 * SILENT_LEVELS)
        # An output may be moving only because another input shakes it, so no share lags far behind.
        least = max(MIN_SHARE, self.share.max() / 4)
        for channel, queue in enumerate(self._queues):
            if not queue:
                queue += self._next_pattern(channel, movement[channel], least, random)
            self.signal[channel] = queue.pop()

    def _next_pattern(
        self, channel: int, movement: float, least: float, random: np.random.Generator
    ) -> list[float]:
        wanted = AMPLE_MOVEMENT * (3 if self.levels > MOST_LEVELS // 2 else 1)
        growth = min(max(wanted / (movement + 1e-9), 1 / MAX_GROWTH), MAX_GROWTH)
        is_first = self.levels * self.samples_per_level == 1
        share = min(max(self.share[channel] * (1 if is_first else growth), least), 1.0)
        self.share[channel], growing = share, growth == MAX_GROWTH and share < 1
        length = random.choice(PATTERN_LEVELS[:2] if growing else PATTERN_LEVELS)
        may_pulse = self.samples_per_level > 1 or self.levels > BALANCED_LEVELS
        pulse = may_pulse and random.random() < PULSE_CHANCE
        # A pulse leaves the plant displaced, so it is short if the plant moves readily.
        short = pulse and movement > AMPLE_MOVEMENT / 2
        shape = PATTERN[: 1 if pulse else None].repeat(min(length, 2) if short else length)
        return (share * random.choice((-1, 1)) * shape).tolist()
