"""Decides whether a correction helps, and when one that did not may try again."""

import numpy as np

from ...arrays import Array
from ...compiled import Matrix, Vector, dot, helper, kernel
from ...storage.stateful import Stateful

SCORE_S, LEAST_SCORE_S = 3.0, 1.0  # over which errors are compared
NEEDED_GAIN = 0.85  # of mean square errors, with the correction and without
FIRST_WAIT_S, LONGEST_WAIT_S = 3.0, 100.0  # before another try; it doubles each time
OURS, THEIRS, EFFECT, SCORED, WAIT, FAILURES = range(6)


@helper
def _give_way(own: Vector) -> None:
    own[WAIT] = min(FIRST_WAIT_S * 2 ** min(own[FAILURES], 10.0), LONGEST_WAIT_S)
    own[SCORED], own[FAILURES] = 0.0, own[FAILURES] + 1


@kernel
def _compare(
    state: Matrix, errors: Matrix, effects: Matrix, floors: Vector, period: float, allowed: float
) -> None:
    for k in range(len(floors)):
        own, error, effect = state[:, k], errors[k], effects[k]
        if own[WAIT] > 0 or not np.isfinite(error.sum()):
            own[WAIT] = max(own[WAIT] - period, 0.0)
            continue
        own[SCORED] = own[SCORED] * (own[EFFECT] > floors[k] ** 2) + period
        share = period / min(own[SCORED], SCORE_S)
        for row, values in enumerate((error, error + effect, effect)):
            own[row] += share * (dot(values, values) - own[row])
        matters = own[OURS] > floors[k] ** 2 and own[SCORED] > LEAST_SCORE_S
        if matters and own[OURS] > allowed * own[THEIRS]:
            _give_way(own)


class Benefit(Stateful):
    """A correction must clearly help. One that rings makes the error large with it and, by any
    estimate, without it too, so to be no worse than the estimate is not enough.

    Each of `n` groups of outputs is judged by itself. A law that has a test of its own for ringing
    can be `allowed` a larger ratio.
    """

    SAVED = ("_state",)

    def __init__(self, n: int, allowed: float = NEEDED_GAIN) -> None:
        self._state, self._allowed = np.zeros((6, n)), allowed

    def record(self, errors: Array, effects: Array, floors: Array, period: float) -> None:
        """`effects` is how far the correction has moved each output. Below `floors`, nothing
        matters.
        """
        shape = len(floors), -1
        errors, effects = errors.reshape(shape), effects.reshape(shape)
        _compare(self._state, errors, effects, floors, period, self._allowed)

    def give_way(self) -> None:
        """On other evidence."""
        for own in self._state.T:
            _give_way(own)

    def restart(self) -> None:
        """The samples so far do not lead up to the next, or the wait is to end early."""
        self._state[[SCORED, WAIT]] = 0.0

    @property
    def waits(self) -> Array:
        return self._state[WAIT]

    @property
    def handbacks(self) -> int:
        return int(self._state[FAILURES].sum())
