"""Sets aside readings that no input could have caused, unless they last."""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful

LONGEST_RUN = 5
LEAST_SAMPLES = 30
LARGEST_LOAD = 0.5  # of the input range: a load that sets in at once may be this large
GAIN_MARGIN = 6.0  # the plant may answer a move this much more strongly than expected
NOISE_MARGIN = 15.0  # deviations of one reading; a bend has 2.4 of them
MEMORY = 0.8


class GlitchGate(Stateful):
    """Bounds each output's *bend*, its second difference.

    Until `calibrate` gives it a model's figures, it goes by the largest bends that it has seen.
    """

    SAVED = (
        *("run", "rejected", "_samples", "_unbroken", "_level", "_slope", "_bends"),
        *("_gains", "_noise", "_calibrated", "_largest_move", "_recent_move"),
    )

    def __init__(self, n_outputs: int) -> None:
        self.run = self.rejected = self._samples = self._unbroken = 0
        self._level, self._slope, self._bends = ([0.0] * n_outputs for _ in range(3))
        self._gains, self._noise, self._calibrated = [0.0] * n_outputs, [0.0] * n_outputs, False
        self._largest_move = self._recent_move = 0.0

    @property
    def expected(self) -> Array:
        """The latest reading, or what stands in for it."""
        return np.array(self._level)

    def calibrate(self, gains: Array, deviations: Array) -> None:
        """`gains` are the largest bends after a move over the inputs' whole range."""
        self._gains, self._noise = gains.tolist(), (NOISE_MARGIN * deviations).tolist()
        self._calibrated = True

    def restart(self) -> None:
        """After a break, the output may be anywhere."""
        self.run = self._unbroken = 0

    def note_move(self, share: float) -> None:
        """The largest change of an input, as a share of its range."""
        self._largest_move = max(self._largest_move, share)
        self._recent_move = max(0.9 * self._recent_move, share)

    def believes(self, output: Array) -> bool:
        values = output.tolist()
        self._samples, self._unbroken = self._samples + 1, self._unbroken + 1
        expected = [level + slope for level, slope in zip(self._level, self._slope, strict=True)]
        bends = [abs(value - guess) for value, guess in zip(values, expected, strict=True)]
        armed = self._unbroken > 2 and (self._calibrated or self._samples > LEAST_SAMPLES)
        impossible = armed and self._exceeds(bends)
        if impossible and self.run < LONGEST_RUN:
            self.run, self.rejected, self._level = self.run + 1, self.rejected + 1, expected
            return False
        if self._unbroken > 2 and not self.run:
            kept = MEMORY if self._calibrated else 1.0
            self._bends = [
                max(kept * old, new) for old, new in zip(self._bends, bends, strict=True)
            ]
        if self.run or self._unbroken == 1:
            self._slope = [0.0] * len(values)
            self._unbroken = 1 if impossible else self._unbroken
        else:
            self._slope = [new - old for new, old in zip(values, self._level, strict=True)]
        self._level, self.run = values, 0
        return True

    def _exceeds(self, bends: list[float]) -> bool:
        push = max(LARGEST_LOAD, GAIN_MARGIN * self._recent_move)
        for bend, seen, gain, noise in zip(
            bends, self._bends, self._gains, self._noise, strict=True
        ):
            gain = gain if self._calibrated else seen / (self._largest_move or 1e-9)
            if 0 < (noise + 3 * seen + push * gain) * (1 + self.run) < bend:
                return True
        return False
