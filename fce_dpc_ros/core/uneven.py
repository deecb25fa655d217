"""Lets a loop that is slow or uneven call a controller that counts in whole periods.

The caller gives the time of each measurement. `LoopClock` rounds it to a grid of periods, and keeps
the remainder, so that no time is lost. Where calls were missed, `missed_calls` interpolates them.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..settings.parameters import Numbers
from .angles import nearest

LONGEST_FILLED_GAP_S = 0.25
LONGEST_COUNTED_GAP_S = 60.0  # Any longer gap has the same effect.
SUSPICIOUS_GAPS = 5  # in a row, each too long to fill


class Call(NamedTuple):
    """What `Controller.step` was given."""

    output: Array
    rows: Array | None
    remainder: float = 0.0  # by how many periods it came after its place on the grid


class LoopClock:
    """`remainder` is that of the latest call."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """The next time need not follow on from the last."""
        self._latest: float | None = None
        self.remainder = 0.0  # periods
        self._long_gaps = 0

    def pass_periods(self, count: int) -> None:
        """The caller has accounted for so many of the next gap's periods by itself."""
        self.remainder -= count

    def missed_periods(self, time: float, period: float) -> int:
        """How many periods have passed with no call, since the latest. Both are in seconds."""
        if not math.isfinite(time):
            raise DataError(f"time is {time}; give that of the measurement, in seconds")
        if self._latest is None:
            self._latest = time
            self.remainder = 0.0
            return 0
        if time < self._latest:
            raise DataError(
                f"time went back from {self._latest} to {time}; use a monotonic clock, or call "
                "clear_history() when the clock restarts"
            )
        gap_s = min(time - self._latest, LONGEST_COUNTED_GAP_S)
        periods = gap_s / period + self.remainder
        whole = max(round(periods), 1)
        self._latest = time
        self.remainder = max(periods - whole, -0.5)

        missed = whole - 1
        self._long_gaps = self._long_gaps + 1 if missed * period > LONGEST_FILLED_GAP_S else 0
        if self._long_gaps == SUSPICIOUS_GAPS:
            warnings.warn(
                f"the calls of step() are over {LONGEST_FILLED_GAP_S} s apart, so little is "
                "learnt; check that time is in seconds, and that rate_hz is the loop's",
                stacklevel=4,
            )
        return missed


def _between(first: Array, last: Array, shares: Array, wrap: Numbers) -> Array:
    """A row for each share of the way. Angles take the short way round."""
    return first + shares[:, None] * (nearest(last, first, wrap) - first)


@np.errstate(all="ignore")  # A value that is not finite gives calls that are refused as it is.
def missed_calls(before: Call, after: Call, count: int, wrap: Numbers) -> list[Call]:
    """The calls that a loop would have made between these two, if it had kept its rate."""
    periods = count + 1 + after.remainder - before.remainder
    shares = (np.arange(1, count + 1) - before.remainder) / periods
    outputs = _between(before.output, after.output, shares, wrap)
    if before.rows is None or after.rows is None:
        return [Call(output, None) for output in outputs]
    setpoints = _between(before.rows[0], after.rows[0], shares, wrap)
    if len(after.rows) == 1:
        return [Call(outputs[i], setpoints[i : i + 1]) for i in range(count)]
    path = np.vstack([setpoints, after.rows])
    return [Call(outputs[i], path[i:]) for i in range(count)]
