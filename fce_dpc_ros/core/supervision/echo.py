"""Notices a reference that is made from the measurement, as a jogger's position plus a step is.

The drive's lag then sets the speed, so to make up for the lag would make the joint run away. Such a
reference repeats the measurement's noise, which no independent one can. So at each change of the
reference r, and for each lag at which it might copy the output y, there is a match if

    |Δ²r − Δ²y| < MATCH · |Δ³y|

The third difference stands for the noise. Each lag has a score, which rises with every match.
"""

import numpy as np

from ...arrays import Array
from ...compiled import Array3, Matrix, Vector, clamp, helper, kernel
from ...storage.stateful import Stateful

LAGS = 8  # measurements by which the copy may be late
MATCH = 0.1

# Scores. A stream starts under suspicion, and clears itself by its first few mismatches.
PER_MATCH = 1.0
PER_MISMATCH = -3.0
LEAST = -10.0
FIRST = 20.0
SURE = 25.0
MOST = 150.0


@helper
def _push(latest: Vector, value: float) -> None:
    """Add a value to a history that has the newest first."""
    for i in range(len(latest) - 1, 0, -1):
        latest[i] = latest[i - 1]
    latest[0] = value


@helper
def _evidence(reference: float, second_difference: float, output: float, earlier: Vector) -> float:
    """The change of one lag's score. `earlier` has the output at the last three changes of r."""
    own_second = output - 2 * earlier[0] + earlier[1]
    noise = abs(own_second - earlier[0] + 2 * earlier[1] - earlier[2])
    if not noise > 0:
        return 0.0
    # An output that tracks exactly also matches, but then it is not behind.
    is_behind = abs(reference - output) > abs(output - earlier[0])
    if is_behind and abs(second_difference - own_second) < MATCH * noise:
        return PER_MATCH
    return PER_MISMATCH


@kernel
def _score(
    reference: Vector,
    output: Vector,
    outputs: Matrix,
    references: Matrix,
    outputs_at_changes: Array3,
    scores: Matrix,
) -> None:
    for k in range(len(output)):
        _push(outputs[k], output[k])
        if reference[k] == references[k, 0]:
            continue
        second_difference = reference[k] - 2 * references[k, 0] + references[k, 1]
        for lag in range(LAGS):
            earlier = outputs_at_changes[k, lag]
            change = _evidence(reference[k], second_difference, outputs[k, lag], earlier)
            scores[k, lag] = clamp(scores[k, lag] + change, LEAST, MOST)
            _push(earlier, outputs[k, lag])
        _push(references[k], reference[k])


class EchoDetector(Stateful):
    SAVED = ("_outputs", "_references", "_outputs_at_changes", "_scores")

    def __init__(self, n: int) -> None:
        # Each history has the newest first.
        self._outputs = np.full((n, LAGS), np.nan)  # until the first record
        self._references = np.zeros((n, 2))  # the last two that differed
        self._outputs_at_changes = np.zeros((n, LAGS, 3))  # for each lag
        self._scores = np.full((n, LAGS), FIRST)

    def record(self, reference: Array, output: Array) -> None:
        if np.isnan(self._outputs[0, 0]):  # Both are taken to have been at rest.
            self._outputs[:] = output[:, None]
            self._outputs_at_changes[:] = output[:, None, None]
            self._references[:] = reference[:, None]
        histories = self._outputs, self._references, self._outputs_at_changes
        _score(reference, output, *histories, self._scores)

    @property
    def scores(self) -> Array:
        """Each output's best. Above zero an echo is suspected, and above `SURE` it is known."""
        return self._scores.max(axis=1)
