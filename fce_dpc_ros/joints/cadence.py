"""Measures the rate of a loop from the intervals between its calls."""

import numpy as np

FIRST_INTERVALS = 12  # before there is a rate
REVIEW_S = 5.0  # of calls, over which the rate is measured again
# A loop is more often late than early, and a late call is easier to allow for. So the period is
# this quantile of the intervals, and not their median.
QUANTILE = 0.35
SAME_RATE = 1.25  # the largest ratio of two rates that one model serves


def is_same_rate(one_hz: float, other_hz: float) -> bool:
    return 1 / SAME_RATE < one_hz / other_hz < SAME_RATE


class Cadence:
    """`rate_hz` is None at first. After that it changes only if the loop's rate clearly has."""

    def __init__(self, expected_hz: float | None = None) -> None:
        """A loop that runs at about `expected_hz` is given exactly that rate."""
        self.rate_hz: float | None = None
        self._expected_hz = expected_hz
        self._intervals: list[float] = []
        self._measured_s = 0.0

    def record(self, interval_s: float) -> None:
        """Call for each interval that was no pause."""
        if interval_s <= 0:  # A coarse clock gives two calls the same time.
            return
        self._intervals.append(interval_s)
        self._measured_s += interval_s
        if self.rate_hz is None:
            is_due = len(self._intervals) >= FIRST_INTERVALS
        else:
            is_due = self._measured_s >= REVIEW_S
        if is_due:
            self._choose(1 / float(np.quantile(self._intervals, QUANTILE)))
            self._intervals = []
            self._measured_s = 0.0

    def _choose(self, measured_hz: float) -> None:
        if self.rate_hz and is_same_rate(measured_hz, self.rate_hz):
            return
        if self._expected_hz and is_same_rate(measured_hz, self._expected_hz):
            self.rate_hz = self._expected_hz
        else:
            self.rate_hz = float(f"{measured_hz:.3g}")
