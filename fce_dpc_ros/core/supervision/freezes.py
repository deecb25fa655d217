"""Notices a noisy sensor that starts to repeat itself exactly."""

from ...arrays import Array
from ...storage.stateful import Stateful

FROZEN_REPEATS = 8  # equal readings in a row
CHANGING_SAMPLES = 40  # in a row with no repeat; a quiet quantised sensor never gets there
MEMORY = 0.99  # per reading
NOISY_REVERSALS = 0.45  # share of changes that undo the one before; white noise gives two thirds


class FreezeGuard(Stateful):
    """A reading of exactly zero is a standstill, which many sensors report without noise."""

    SAVED = ("_last", "_change", "_repeats", "_lively", "_power", "_turns")

    def __init__(self, n_outputs: int) -> None:
        self._last, self._change, self._power, self._turns = ([0.0] * n_outputs for _ in range(4))
        self._repeats, self._lively = [0] * n_outputs, [0] * n_outputs

    def record_reading(self, output: Array) -> None:
        for k, value in enumerate(output.tolist()):
            if change := value - self._last[k]:
                self._lively[k] = 1 if self._repeats[k] else self._lively[k] + 1
                self._power[k] += (1 - MEMORY) * (change * change - self._power[k])
                self._turns[k] += (1 - MEMORY) * ((change * self._change[k] < 0) - self._turns[k])
                self._last[k], self._change[k], self._repeats[k] = value, change, 0
            else:
                self._repeats[k] += 1

    def is_frozen(self, k: int, deviation: float) -> bool:
        """`deviation` is the innovation's: noise far below it is rounding, not a sensor's."""
        if (
            self._repeats[k] < FROZEN_REPEATS
            or self._lively[k] < CHANGING_SAMPLES
            or not self._last[k]
        ):
            return False
        return self._turns[k] > NOISY_REVERSALS and 10 * self._power[k] > deviation**2
