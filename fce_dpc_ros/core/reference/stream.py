"""Predicts a reference that arrives as a stream of set-points.

Each channel runs fading-memory polynomial filters over the *changes* of its set-point, so that a
stream slower than the loop is followed at its own rate. The filter that has lately predicted best
is used. The first one just holds the latest value, and is in charge after anything unforeseen.
"""

import math

import numpy as np

from ...arrays import Array
from ...compiled import Matrix, Vector, kernel
from ...storage.stateful import Stateful

# Degree, and the share of its past that each filter keeps at a change.
FILTERS = (
    *((0, memory) for memory in (0.0, 0.6, 0.85)),
    *((1, memory) for memory in (0.0, 0.5, 0.7, 0.82, 0.9)),
    *((2, memory) for memory in (0.0, 0.4, 0.65, 0.8, 0.88, 0.93)),
)
SCORE_DISCOUNT = 0.97  # per change, of each filter's squared errors
STOPPING_RATIO = 2.0  # of a shortfall's square to that score, at which the stream is stopping
STEP_RATIO = 6.0  # a change this many times the usual one is a step
# Set-points this far apart may be meant as steps, so a filter must beat holding by far.
SPARSE_INTERVAL, SPARSE_SCORE_RATIO = 8, 0.1
CLOCK_GAIN = 0.06  # share of its lateness by which the steady clock follows each set-point
SWITCH_RATIO = 0.8  # of scores, below which another filter takes over
MAX_LATENESS = 3.0  # intervals
LONGEST_INTERVAL = 30  # samples between set-points; sparser ones are steps


def _gains(degree: int, memory: float) -> tuple[float, float, float]:
    fresh = 1 - memory
    return (
        1 - memory ** (degree + 1),
        (0.0, fresh**2, 1.5 * fresh**2 * (1 + memory))[degree],
        fresh**3 / 2 if degree == 2 else 0.0,
    )


# Each runs twice: on the times of arrival, and on a steady clock, for a stream that only jitters.
_GAINS = np.array([_gains(*each) for each in 2 * FILTERS]).T
_STEADY = np.arange(2 * len(FILTERS)) >= len(FILTERS)
# A filter that is jerked about by each error is worse further ahead than one change shows.
_PENALTY = 1 + 0.1 * np.dot([1, 2, 4], _GAINS) ** 2


@kernel
def _advance(
    terms: Matrix, value: float, elapsed: float, steady: float, interval: float, errors: Vector
) -> None:
    """Move each filter's level, slope and curvature on to a new set-point, and correct them."""
    for f in range(len(errors)):
        time = steady if _STEADY[f] else elapsed
        errors[f] = value - terms[0, f] - time * (terms[1, f] + time * terms[2, f])
        terms[0, f] = value - (1 - _GAINS[0, f]) * errors[f]
        terms[1, f] += 2 * time * terms[2, f] + _GAINS[1, f] * errors[f] / interval
        terms[2, f] += _GAINS[2, f] * errors[f] / interval**2


@kernel
def _choose(scores: Vector, errors: Vector, best: int) -> int:
    """Filters differ a little, so each switch between them jolts the command."""
    least = 0
    for f in range(len(scores)):
        scores[f] = SCORE_DISCOUNT * scores[f] + _PENALTY[f] * errors[f] * errors[f]
        least = f if scores[f] < scores[least] else least
    return least if scores[least] < SWITCH_RATIO * scores[best] else best


class Stream(Stateful):
    """One channel. Times are in samples of the model."""

    SAVED = (
        "_terms",
        "_scores",
        "_value",
        "_at",
        "_interval",
        "_longest_interval",
        "_usual",
        "_changes",
        "_late",
        "_best",
    )

    def __init__(self) -> None:
        self._terms, self._scores = np.zeros(_GAINS.shape), np.zeros(len(_STEADY))
        self._late = 0.0  # of the latest change, against the steady clock
        self._value, self._at, self._usual = math.nan, -math.inf, 0.0
        self._interval = self._longest_interval = 1.0
        self._changes = self._best = 0

    def observe(self, value: float, now: float) -> None:
        change, elapsed = abs(value - self._value), now - self._at
        if change == 0:
            return
        broken = self._changes and (
            change > STEP_RATIO * self._usual or elapsed > 3 * self._longest_interval + 1
        )
        if broken or not elapsed <= LONGEST_INTERVAL:
            self._restart(value)
        else:
            self._follow(value, change, elapsed)
        self._value, self._at = value, now

    def _restart(self, value: float) -> None:
        self._terms[:], self._scores[:], self._changes = 0.0, 0.0, 0
        self._terms[0], self._best = value, 0

    def _is_stopping(self, error: float, slope: float) -> bool:
        """Whether the latest set-point falls short, by far more than the best filter ever errs."""
        short = error * slope < 0 and abs(error) > 0.1 * self._usual
        return short and error * error > STOPPING_RATIO * self._scores.item(self._best)

    def _follow(self, value: float, change: float, elapsed: float) -> None:
        self._changes += 1
        weight = max(1 / self._changes, CLOCK_GAIN / 2)
        self._interval += weight * (elapsed - self._interval)
        self._usual = max(change, 0.9 * self._usual * (self._changes > 1))
        self._longest_interval = max(elapsed, (self._longest_interval - 0.02) * (self._changes > 1))
        late = self._late + elapsed - self._interval if self._changes > 1 else 0.0
        steady = self._interval + CLOCK_GAIN * late
        self._late, errors = (1 - CLOCK_GAIN) * late, np.empty(len(self._scores))
        slope, curvature = self._terms[1:, self._best].tolist()
        _advance(self._terms, value, elapsed, steady, self._interval, errors)
        stopping = self._changes > 3 and self._is_stopping(
            errors.item(self._best), slope + 2 * elapsed * curvature
        )
        # So far off the steady clock, the stream has a new rate, or its first interval was a pause.
        if stopping or abs(late) > MAX_LATENESS * self._interval:
            self._restart(value)
        elif self._changes == 1:
            self._terms[0], self._terms[2] = value, 0.0
            self._terms[1] = (_GAINS[1] > 0) * errors / elapsed
        else:
            self._best = _choose(self._scores, errors, self._best)

    def is_moving(self, now: float) -> bool:
        """Otherwise the latest set-point holds."""
        timeout = self._longest_interval - 0.01
        if self._longest_interval > 1:  # A stream slower than the loop may be a sample late.
            timeout += 1
        if self._changes < 2 or now - self._at >= timeout:
            return False
        return (
            self._interval <= SPARSE_INTERVAL
            or self._scores[self._best] <= SPARSE_SCORE_RATIO * self._scores[0]
        )

    def ahead(self, now: float, steps: Array) -> Array:
        """The moving reference at `now` + `steps`."""
        level, slope, curvature = self._terms[:, self._best].tolist()
        time = steps + (now - self._at + self._late * _STEADY.item(self._best))
        return level + time * (slope + time * curvature)
