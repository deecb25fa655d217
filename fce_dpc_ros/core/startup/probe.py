"""The test signal of the gentle start: as small and as quick as will show the plant's response."""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful
from ..estimation.stride import LONGEST_STRIDE

# Up for h beats, down for 2h and up for h leaves even a double integrator where it was.
PATTERN, HOLDS = np.array([1, -1, -1, 1]), (1, 2, 3, 4, 6)
# It says nothing of the static gain, though. So once a drift can be held, lone pulses join in.
BALANCED_BEATS, PULSES = 30, 0.6
QUIET_SAMPLES = 8  # with no signal, to hear the noise
LEAST_SHARE, FIRST_SHARE, GROWTH = 0.1, 0.15, 2.0  # of the largest amplitude, and per pattern
# How far the outputs must move, in deviations of their noise, for the signal to stop growing, and
# to stop slowing down.
AMPLE, ENOUGH = 20.0, 3.0
SLOWING_BEATS = 28  # at full size with too little movement
PATIENT_BEATS = 310  # with enough movement, but no model


class Probe(Stateful):
    """A beat lasts `tempo` samples. `signal` and `share` are shares of the largest amplitude."""

    SAVED = ("tempo", "beats", "share", "signal", "exhausted", "_full_beats", "_queues")

    def __init__(self, n_inputs: int, may_slow: bool) -> None:
        self._slowest = LONGEST_STRIDE if may_slow else 1
        self.tempo, self.exhausted = 1, False
        self.beats = self._full_beats = 0  # at this tempo
        self.share, self.signal = np.full(n_inputs, FIRST_SHARE), np.zeros(n_inputs)
        self._queues: list[list[float]] = [[] for _ in range(n_inputs)]

    def beat(self, movement: Array, random: np.random.Generator) -> None:
        """`movement` is that of the output which each input is to stir."""
        self.beats += 1
        self._full_beats += bool(self.share.max() >= 1)
        overdue = self.beats > PATIENT_BEATS
        if overdue or (movement.min() < ENOUGH and self._full_beats > SLOWING_BEATS):
            if self.tempo < self._slowest:
                self.tempo, self.beats, self._full_beats = 2 * self.tempo, 0, 0
            else:
                self.exhausted = overdue or (self.tempo > 1 and self.beats > 3 * SLOWING_BEATS)
        wanted = AMPLE * (3 if self.beats > PATIENT_BEATS // 2 else 1)
        # An output may be moving only because another input shakes it.
        least = max(LEAST_SHARE, self.share.max() / 4)
        for channel, queue in enumerate(self._queues):
            if not queue:
                growth = min(max(wanted / (movement[channel] + 1e-9), 1 / GROWTH), GROWTH)
                share = self.share[channel] * (growth if self.beats * self.tempo != 1 else 1)
                self.share[channel] = share = min(max(share, least), 1.0)
                hold = random.choice(HOLDS[:2] if growth == GROWTH and share < 1 else HOLDS)
                pulse = (self.tempo > 1 or self.beats > BALANCED_BEATS) and random.random() < PULSES
                short = pulse and movement[channel] > AMPLE / 2  # it leaves the plant displaced
                shape = PATTERN[: 1 if pulse else None].repeat(min(hold, 2) if short else hold)
                queue += (share * random.choice((-1, 1)) * shape).tolist()
            self.signal[channel] = queue.pop()
