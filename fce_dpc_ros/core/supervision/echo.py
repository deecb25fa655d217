"""Notices a reference that is made from the measurement, as a jogger's position plus a step is.

Its lag is then what sets the speed, so making up for the lag would run away. Such a reference
repeats the measurement's noise, which no independent one can.
"""

import numpy as np

from ...arrays import Array
from ...compiled import Array3, Matrix, Vector, kernel
from ...storage.stateful import Stateful

LAGS = 8  # measurements by which the copy may be late
MATCH = 0.1  # of the noise, within which the reference repeats it
# A match counts one, and a miss this much against. A stream is suspected until it has missed.
MISS, LEAST, FIRST, SURE, MOST = 3.0, -10.0, 20.0, 25.0, 150.0


@kernel
def _score(
    reference: Vector, output: Vector, outputs: Matrix, last: Matrix, gaps: Array3, scores: Matrix
) -> None:
    """At each change of the reference, its second difference is set against the output's, for
    each lag. `gaps` has the last three outputs at each lag, and `last` the last references.
    """
    for k in range(len(output)):
        outputs[k, 1:] = outputs[k, :-1].copy()
        outputs[k, 0] = output[k]
        if reference[k] == last[k, 0]:
            continue
        bend = reference[k] - 2 * last[k, 0] + last[k, 1]
        for lag in range(LAGS):
            now, before = outputs[k, lag], gaps[k, lag]
            own = now - 2 * before[0] + before[1]
            noise = abs(own - before[0] + 2 * before[1] - before[2])
            # An output that tracks exactly also matches, but then it is not behind.
            is_behind = abs(reference[k] - now) > abs(now - before[0])
            if noise > 0:
                change = 1.0 if is_behind and abs(bend - own) < MATCH * noise else -MISS
                scores[k, lag] = min(max(scores[k, lag] + change, LEAST), MOST)
            before[2], before[1], before[0] = before[1], before[0], now
        last[k, 1], last[k, 0] = last[k, 0], reference[k]


class EchoDetector(Stateful):
    SAVED = ("_outputs", "_last", "_gaps", "_scores")

    def __init__(self, n: int) -> None:
        self._outputs, self._last = np.zeros((n, LAGS)), np.zeros((n, 2))
        self._gaps, self._scores = np.zeros((n, LAGS, 3)), np.full((n, LAGS), FIRST)

    def record(self, reference: Array, output: Array) -> None:
        _score(reference, output, self._outputs, self._last, self._gaps, self._scores)

    @property
    def scores(self) -> Array:
        """Above zero an echo is suspected, and above `SURE` it is known."""
        return self._scores.max(axis=1)
