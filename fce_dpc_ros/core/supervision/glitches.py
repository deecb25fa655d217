"""Sets aside readings that no input could have caused, unless they last."""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful

LONGEST_RUN = 5  # impossible readings in a row, after which the jump is real
LEAST_SAMPLES = 30  # before it judges with no model
LARGEST_LOAD = 0.5  # of the input range: a load that sets in at once may be this large
GAIN_MARGIN = 6.0  # the plant may answer a move this much more strongly than expected
NOISE_MARGIN = 15.0  # deviations of one reading; an acceleration has 2.4 of them
ACCELERATION_MEMORY = 0.8  # per sample


class GlitchGate(Stateful):
    """Bounds each output's acceleration, its second difference.

    Until `calibrate` gives it a model's figures, it goes by the largest that it has seen.
    """

    SAVED = (
        *("run", "rejected", "_samples", "_unbroken", "_level", "_slope", "_accelerations"),
        *("_gains", "_noise", "_calibrated", "_largest_move", "_recent_move"),
    )

    def __init__(self, n_outputs: int) -> None:
        self.run = self.rejected = self._samples = self._unbroken = 0
        self._level, self._slope, self._accelerations = ([0.0] * n_outputs for _ in range(3))
        self._gains, self._noise, self._calibrated = [0.0] * n_outputs, [0.0] * n_outputs, False
        self._largest_move = self._recent_move = 0.0

    @property
    def expected(self) -> Array:
        """The latest reading, or what stands in for it."""
        return np.array(self._level)

    def accepts(self, output: Array) -> bool:
        """For a caller that takes every lasting jump as it comes."""
        jumps = self.impossible_jumps(output)
        if jumps and self.run < LONGEST_RUN:
            self.set_aside()
            return False
        self.accept(output, jumps)
        return True

    def calibrate(self, gains: Array, deviations: Array) -> None:
        """`gains` are the largest accelerations after a move over the inputs' whole range."""
        self._gains, self._noise = gains.tolist(), (NOISE_MARGIN * deviations).tolist()
        self._calibrated = True

    def restart(self) -> None:
        """After a break, the output may be anywhere."""
        self.run = self._unbroken = 0

    def note_move(self, share: float) -> None:
        """The largest change of an input, as a share of its range."""
        self._largest_move = max(self._largest_move, share)
        self._recent_move = max(0.9 * self._recent_move, share)

    def impossible_jumps(self, output: Array) -> list[float]:
        """From where each output was heading, or 0 where that is possible. Empty if all are."""
        if self._unbroken < 2 or not (self._calibrated or self._samples >= LEAST_SAMPLES):
            return []
        push, jumps = max(LARGEST_LOAD, GAIN_MARGIN * self._recent_move), output.tolist()
        for k, seen in enumerate(self._accelerations):
            gain = self._gains[k] if self._calibrated else seen / (self._largest_move or 1e-9)
            bound = (self._noise[k] + 3 * seen + push * gain) * (1 + self.run)
            jumps[k] -= self._level[k] + self._slope[k]
            jumps[k] *= 0 < bound < abs(jumps[k])
        return jumps if any(jumps) else []

    def set_aside(self) -> Array:
        """Returns what stands in for the reading."""
        self.run, self.rejected = self.run + 1, self.rejected + 1
        self._level = [level + slope for level, slope in zip(self._level, self._slope, strict=True)]
        return self.expected

    def widen(self, jumps: list[float]) -> None:
        """They were real, so as much per sample is possible."""
        pairs = zip(self._accelerations, jumps, strict=True)
        self._accelerations = [max(seen, abs(jump) / (1 + self.run)) for seen, jump in pairs]
        self._unbroken = 0

    def accept(self, output: Array, jumps: list[float]) -> None:
        """`jumps` are those of the sensor's zero, if it has moved."""
        self._samples, self._unbroken = self._samples + 1, self._unbroken + 1
        values, kept = output.tolist(), ACCELERATION_MEMORY if self._calibrated else 1.0
        for k, value in enumerate(values):
            change = value - self._level[k] - (jumps[k] if jumps else 0.0)
            if self._unbroken > 2 and not self.run:
                self._accelerations[k] = max(
                    kept * self._accelerations[k], abs(change - self._slope[k])
                )
            self._slope[k] = 0.0 if (self.run and not jumps) or self._unbroken == 1 else change
        self._level, self.run = values, 0
