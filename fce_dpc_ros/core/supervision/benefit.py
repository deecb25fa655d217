"""Decides whether a correction helps, and when one that did not may try again.

With e the error, and δ the estimate of how far the correction has moved the output, the error
without the correction would be e + δ. The correction is switched off if

    mean(e²) > allowed · mean((e + δ)²)

over the last `SCORE_S`, unless e or δ is too small to matter. It then waits, for twice as long as
the time before.
"""

import numpy as np

from ...arrays import Array
from ...compiled import Matrix, Vector, dot, helper, kernel
from ...records import Record, Table, table
from ...storage.stateful import Stateful

SCORE_S = 3.0
LEAST_SCORE_S = 1.0  # before any verdict
NEEDED_GAIN = 0.85  # the usual value of `allowed`
FIRST_WAIT_S = 3.0
LONGEST_WAIT_S = 100.0
MOST_DOUBLINGS = 10


class Score(Record):
    """Of one group of outputs."""

    with_correction: float  # mean(e²)
    without_correction: float  # mean((e + δ)²)
    effect: float  # mean(δ²)
    scored_s: float  # over which those means are taken
    wait_s: float  # left, until the correction may try again
    failures: int


@helper
def _switch_off(score: Score) -> None:
    score.wait_s = min(FIRST_WAIT_S * 2 ** min(score.failures, MOST_DOUBLINGS), LONGEST_WAIT_S)
    score.scored_s = 0.0
    score.failures += 1


@kernel
def _compare(
    scores: Table[Score],
    errors: Matrix,
    effects: Matrix,
    floors: Vector,
    period: float,
    allowed: float,
) -> None:
    for k in range(len(floors)):
        score = scores[k]
        error = errors[k]
        effect = effects[k]
        if score.wait_s > 0 or not np.isfinite(error.sum()):
            score.wait_s = max(score.wait_s - period, 0.0)
            continue

        if not score.effect > floors[k] ** 2:  # The means start afresh until there is an effect.
            score.scored_s = 0.0
        score.scored_s += period
        share = period / min(score.scored_s, SCORE_S)
        uncorrected = error + effect
        score.with_correction += share * (dot(error, error) - score.with_correction)
        score.without_correction += share * (
            dot(uncorrected, uncorrected) - score.without_correction
        )
        score.effect += share * (dot(effect, effect) - score.effect)

        matters = score.with_correction > floors[k] ** 2 and score.scored_s > LEAST_SCORE_S
        if matters and score.with_correction > allowed * score.without_correction:
            _switch_off(score)


class Benefit(Stateful):
    """Judges each of `n` groups of outputs by itself.

    A correction that rings makes e large, and any estimate of e + δ too. So `allowed` is below 1:
    the correction must clearly help. A law with its own test for ringing can allow more.
    """

    SAVED = ("_scores",)

    def __init__(self, n: int, allowed: float = NEEDED_GAIN) -> None:
        self._scores = table(Score, n)
        self._allowed = allowed

    def record(self, errors: Array, effects: Array, floors: Array, period: float) -> None:
        """Add a sample, which lasts `period` seconds.

        Args:
            errors: e, with the same number of entries for each group. NaN leaves a group out.
            effects: δ, likewise.
            floors: for each group, the RMS below which neither e nor δ matters.
        """
        shape = len(floors), -1
        errors = errors.reshape(shape)
        effects = effects.reshape(shape)
        _compare(self._scores, errors, effects, floors, period, self._allowed)

    def fade_out(self) -> None:
        """Switch every correction off, on other evidence."""
        for k in range(len(self._scores)):
            _switch_off(self._scores[k])

    def restart(self) -> None:
        """Start the means afresh, and end any wait."""
        self._scores["scored_s"] = 0.0
        self._scores["wait_s"] = 0.0

    @property
    def waits(self) -> Array:
        """The seconds for which each correction stays off."""
        return self._scores["wait_s"].copy()

    @property
    def handbacks(self) -> int:
        """How often a correction has been switched off."""
        return int(self._scores["failures"].sum())
