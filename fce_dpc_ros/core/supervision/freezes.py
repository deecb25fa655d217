"""Notices a noisy sensor that starts to repeat itself exactly."""

from ...arrays import Array
from ...storage.stateful import Stateful

FROZEN_REPEATS = 8  # equal readings in a row
CHANGING_SAMPLES = 40  # in a row with no repeat; a quiet quantised sensor never gets there
MEMORY = 0.99  # of the running means, per reading
NOISY_REVERSALS = 0.45  # share of changes that undo the one before; white noise gives two thirds
LEAST_POWER = 0.1  # of the innovation's variance; noise below that is rounding, not a sensor's


class FreezeGuard(Stateful):
    """Each of its lists has an entry for every output."""

    SAVED = ("_last", "_change", "_repeats", "_changes_in_a_row", "_power", "_reversals")

    def __init__(self, n_outputs: int) -> None:
        self._last = [0.0] * n_outputs  # reading
        self._change = [0.0] * n_outputs  # the latest that was not zero
        self._repeats = [0] * n_outputs  # of the last reading
        self._changes_in_a_row = [0] * n_outputs  # before those repeats
        self._power = [0.0] * n_outputs  # the running mean of the squared change
        self._reversals = [0.0] * n_outputs  # and of how often a change undoes the one before

    def record_reading(self, output: Array) -> None:
        for k, value in enumerate(output.tolist()):
            change = value - self._last[k]
            if change == 0:
                self._repeats[k] += 1
                continue
            if self._repeats[k]:
                self._changes_in_a_row[k] = 0
            self._changes_in_a_row[k] += 1
            reversal = 1.0 if change * self._change[k] < 0 else 0.0
            self._power[k] += (1 - MEMORY) * (change * change - self._power[k])
            self._reversals[k] += (1 - MEMORY) * (reversal - self._reversals[k])
            self._last[k] = value
            self._change[k] = change
            self._repeats[k] = 0

    @property
    def any_repeats(self) -> bool:
        """If not, no output is frozen."""
        return max(self._repeats) >= FROZEN_REPEATS

    def is_frozen(self, k: int, deviation: float) -> bool:
        """Whether output k was noisy, and now repeats. `deviation` is that of its innovation."""
        if self._repeats[k] < FROZEN_REPEATS or self._changes_in_a_row[k] < CHANGING_SAMPLES:
            return False
        if self._last[k] == 0:  # Many sensors report a standstill as exactly zero.
            return False
        is_noisy = self._reversals[k] > NOISY_REVERSALS
        return is_noisy and self._power[k] > LEAST_POWER * deviation**2
