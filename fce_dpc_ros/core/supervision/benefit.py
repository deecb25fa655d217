"""Decides whether a correction helps, and when one that did not may try again."""

import numpy as np

from ...arrays import Array
from ...compiled import Matrix, Vector, kernel
from ...storage.stateful import Stateful

SCORE_S, LEAST_SCORE_S = 3.0, 1.0  # over which errors are compared
NEEDED_GAIN = 0.85  # of mean square errors, with the correction and without
FIRST_WAIT_S, LONGEST_WAIT_S = 3.0, 100.0  # before another try; it doubles each time
OURS, THEIRS, EFFECT, SCORED, WAIT, FAILURES = range(6)


@kernel
def _compare(state: Matrix, errors: Vector, effects: Vector, floors: Vector, period: float) -> None:
    for k in range(len(errors)):
        own = state[:, k]
        if own[WAIT] > 0 or not np.isfinite(errors[k]):
            own[WAIT] = max(own[WAIT] - period, 0.0)
            continue
        own[SCORED] = own[SCORED] * (own[EFFECT] > floors[k] ** 2) + period
        share = period / min(own[SCORED], SCORE_S)
        for row, value in enumerate((errors[k], errors[k] + effects[k], effects[k])):
            own[row] += share * (value * value - own[row])
        matters = own[OURS] > floors[k] ** 2 and own[SCORED] > LEAST_SCORE_S
        if matters and own[OURS] > NEEDED_GAIN * own[THEIRS]:
            own[WAIT] = min(FIRST_WAIT_S * 2 ** min(own[FAILURES], 10.0), LONGEST_WAIT_S)
            own[SCORED], own[FAILURES] = 0.0, own[FAILURES] + 1


class Benefit(Stateful):
    """A correction must clearly help. One that rings makes the error large with it and, by any
    estimate, without it too, so to be no worse than the estimate is not enough.
    """

    SAVED = ("_state",)

    def __init__(self, n: int) -> None:
        self._state = np.zeros((6, n))

    def record(self, errors: Array, effects: Array, floors: Array, period: float) -> None:
        """`effects` is how far the correction has moved each output. Below `floors`, nothing
        matters.
        """
        _compare(self._state, errors, effects, floors, period)

    @property
    def waits(self) -> Array:
        return self._state[WAIT]

    @property
    def handbacks(self) -> int:
        return int(self._state[FAILURES].sum())
