"""Sets aside readings that no input could have caused, unless they last. It needs no model."""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful

LONGEST_RUN = 5
LEAST_SAMPLES = 30
LARGEST_LOAD = 0.5  # of the input range: a load that sets in at once may be this large
GAIN_MARGIN = 8.0  # the plant may answer a move this much more strongly than it ever has
MOVE_MEMORY = 0.9


class GlitchGate(Stateful):
    """Compares each output's *bend*, its second difference, with the largest per unit of input."""

    SAVED = (
        *("run", "rejected", "_samples", "_unbroken", "_level", "_slope", "_bends"),
        *("_largest_move", "_recent_move"),
    )

    def __init__(self, n_outputs: int) -> None:
        self.run = self.rejected = self._samples = self._unbroken = 0
        self._level, self._slope, self._bends = ([0.0] * n_outputs for _ in range(3))
        self._largest_move = self._recent_move = 0.0

    @property
    def expected(self) -> Array:
        """The latest reading, or what stands in for it."""
        return np.array(self._level)

    def restart(self) -> None:
        """After a break, the output may be anywhere."""
        self.run = self._unbroken = 0

    def note_move(self, share: float) -> None:
        """The largest change of an input, as a share of its range."""
        self._largest_move = max(self._largest_move, share)
        self._recent_move = max(MOVE_MEMORY * self._recent_move, share)

    def believes(self, output: Array) -> bool:
        values = output.tolist()
        self._samples, self._unbroken = self._samples + 1, self._unbroken + 1
        expected = [level + slope for level, slope in zip(self._level, self._slope, strict=True)]
        bends = [abs(value - guess) for value, guess in zip(values, expected, strict=True)]
        push = max(LARGEST_LOAD, GAIN_MARGIN * self._recent_move)
        factor = (2 + push / (self._largest_move or 1e-9)) * (1 + self.run)
        armed = self._samples > LEAST_SAMPLES and self._unbroken > 2
        impossible = armed and any(
            0 < factor * largest < bend for largest, bend in zip(self._bends, bends, strict=True)
        )
        if impossible and self.run < LONGEST_RUN:
            self.run, self.rejected, self._level = self.run + 1, self.rejected + 1, expected
            return False
        if impossible:  # it lasts, so the bound may have been too tight
            self._bends = [min(2 * a, max(a, b)) for a, b in zip(self._bends, bends, strict=True)]
        elif self._unbroken > 2 and not self.run:
            self._bends = list(map(max, self._bends, bends))
        if self.run or self._unbroken == 1:
            self._slope = [0.0] * len(values)
        else:
            self._slope = [new - old for new, old in zip(values, self._level, strict=True)]
        self._level, self.run = values, 0
        return True
