"""Notices a sensor that is slower than its topic, and repeats each reading until the next."""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful

REGULAR_CHANGES = 8  # changes in a row, all at about the same interval
LONGEST_HOLD = 64  # messages; a longer pause is a quantised sensor at rest
QUICK_CHANGES = 6  # on successive messages, after which the sensor is known to keep up


class Renewals(Stateful):
    """`hold` is how many messages repeat one reading, once that is known."""

    SAVED = ("hold", "_longest", "_age", "_last", "_gaps", "_sizes", "_quick", "_inputs")

    def __init__(self, n_inputs: int) -> None:
        self.hold = self._longest = 1
        self._age = self._quick = 0
        self._last: list[float] = []
        self._gaps: list[int] = []
        self._sizes: list[float] = []
        self._inputs = np.zeros(n_inputs)

    def finds_hold(self, output: Array) -> bool:
        """Call for each message until there is a model."""
        if self.hold > 1 or self._quick >= QUICK_CHANGES:
            return False
        values, self._age = output.tolist(), self._age + 1
        if values == self._last:
            return False
        if self._last:
            size = max(abs(new - old) for new, old in zip(values, self._last, strict=True))
            self._gaps, self._sizes = [*self._gaps, self._age], [*self._sizes, size]
            del self._gaps[:-REGULAR_CHANGES], self._sizes[:-REGULAR_CHANGES]
            self._quick += self._age == 1
        self._last, self._age, gaps = values, 0, self._gaps
        regular = len(gaps) == REGULAR_CHANGES and 1 < min(gaps) <= max(gaps) <= min(
            2 * min(gaps), LONGEST_HOLD
        )
        # An encoder that creeps also changes at intervals, but always by one count.
        if not regular or self._quick or max(self._sizes) < 1.5 * min(self._sizes):
            return False
        self.hold, self._longest = round(sum(gaps) / REGULAR_CHANGES), max(gaps)
        return True

    def take(self, output: Array, applied: Array) -> Array | None:
        """If this message is a new sample, the mean input since the last one."""
        self._age, self._inputs, values = self._age + 1, self._inputs + applied, output.tolist()
        if self._age < self._longest and (values == self._last or 3 * self._age < self.hold):
            return None
        mean = self._inputs / self._age
        self._age, self._inputs, self._last = 0, 0 * mean, values
        return mean
