"""The test signal of the gentle start: as small and as quick as will show the plant's response."""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful
from ..estimation.stride import LONGEST_STRIDE

# Up for h levels, down for 2h and up for h leaves even a double integrator where it was.
PATTERN, HOLDS = np.array([1, -1, -1, 1]), (1, 2, 3, 4, 6)
# It says nothing of the static gain, though. So once a drift can be held, lone pulses join in.
BALANCED_LEVELS, PULSES = 30, 0.6
QUIET_SAMPLES = 8  # with no signal, to hear the noise
LEAST_SHARE, FIRST_SHARE, GROWTH = 0.1, 0.15, 2.0  # of the largest amplitude, and per pattern
# How far the outputs must move, in deviations of their noise, for the signal to stop growing, and
# to stop slowing down.
AMPLE_MOVEMENT, ENOUGH_MOVEMENT = 20.0, 3.0
SLOWING_LEVELS = 28  # at full size with too little movement
PATIENT_LEVELS = 310  # with enough movement, but no model


class Probe(Stateful):
    """A level lasts `samples_per_level` samples. `signal` and `share` are shares of the largest amplitude."""

    SAVED = (
        "samples_per_level",
        "levels",
        "share",
        "signal",
        "exhausted",
        "_full_levels",
        "_queues",
        "was_silent",
    )

    def __init__(self, n_inputs: int, may_slow: bool) -> None:
        self._slowest = LONGEST_STRIDE if may_slow else 1
        self.samples_per_level, self.exhausted = 1, False
        self.was_silent = False  # whether it last slowed for want of any answer
        self.levels = self._full_levels = 0  # at this samples_per_level
        self.share, self.signal = np.full(n_inputs, FIRST_SHARE), np.zeros(n_inputs)
        self._queues: list[list[float]] = [[] for _ in range(n_inputs)]

    def next_level(self, movement: Array, random: np.random.Generator) -> None:
        """`movement` is that of the output which each input is to stir."""
        self.levels += 1
        self._full_levels += bool(self.share.max() >= 1)
        overdue = self.levels > PATIENT_LEVELS
        if overdue or (movement.min() < ENOUGH_MOVEMENT and self._full_levels > SLOWING_LEVELS):
            self.was_silent = bool(movement.min() < ENOUGH_MOVEMENT)
            if self.samples_per_level < self._slowest:
                self.samples_per_level, self.levels, self._full_levels = (
                    2 * self.samples_per_level,
                    0,
                    0,
                )
            else:
                self.exhausted = overdue or (
                    self.samples_per_level > 1 and self.levels > 3 * SLOWING_LEVELS
                )
        wanted = AMPLE_MOVEMENT * (3 if self.levels > PATIENT_LEVELS // 2 else 1)
        # An output may be moving only because another input shakes it.
        least = max(LEAST_SHARE, self.share.max() / 4)
        for channel, queue in enumerate(self._queues):
            if not queue:
                growth = min(max(wanted / (movement[channel] + 1e-9), 1 / GROWTH), GROWTH)
                share = self.share[channel] * (
                    growth if self.levels * self.samples_per_level != 1 else 1
                )
                self.share[channel] = share = min(max(share, least), 1.0)
                hold = random.choice(HOLDS[:2] if growth == GROWTH and share < 1 else HOLDS)
                pulse = (
                    self.samples_per_level > 1 or self.levels > BALANCED_LEVELS
                ) and random.random() < PULSES
                short = (
                    pulse and movement[channel] > AMPLE_MOVEMENT / 2
                )  # it leaves the plant displaced
                shape = PATTERN[: 1 if pulse else None].repeat(min(hold, 2) if short else hold)
                queue += (share * random.choice((-1, 1)) * shape).tolist()
            self.signal[channel] = queue.pop()
