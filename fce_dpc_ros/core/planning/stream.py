"""Predicts a reference that arrives as a stream of set-points.

Each channel runs fading-memory polynomial filters over the *changes* of its set-point, so that a
stream slower than the loop is followed at its own rate. The filter that has lately predicted best
is used. The first one just holds the latest value, and is in charge after anything unforeseen.
"""

import math

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful

# Degree, and the share of its past that each filter keeps at a change.
FILTERS = (
    *((0, memory) for memory in (0.0, 0.6, 0.85)),
    *((1, memory) for memory in (0.0, 0.5, 0.7, 0.82, 0.9)),
    *((2, memory) for memory in (0.0, 0.4, 0.65, 0.8, 0.88, 0.93)),
)
SCORE_DISCOUNT = 0.9
JUMP = 6.0  # a change this many times the usual one is a step
# Set-points this far apart may be meant as steps, so a filter must beat holding by far.
SPARSE, PROOF = 8, 0.1
SLOWEST = 30  # samples between set-points; sparser ones are steps


def _gains(degree: int, memory: float) -> tuple[float, float, float]:
    fresh = 1 - memory
    return (
        1 - memory ** (degree + 1),
        (0.0, fresh**2, 1.5 * fresh**2 * (1 + memory))[degree],
        fresh**3 / 2 if degree == 2 else 0.0,
    )


_GAINS = np.array([_gains(*each) for each in FILTERS]).T
# A filter that is jerked about by each error is worse further ahead than one change shows.
_PENALTY = 1 + 0.1 * np.dot([1, 2, 4], _GAINS) ** 2


class Stream(Stateful):
    """One channel. Times are in samples of the model."""

    SAVED = ("_terms", "_scores", "_value", "_at", "_interval", "_patience", "_usual", "_changes")

    def __init__(self) -> None:
        self._terms, self._scores = np.zeros((3, len(FILTERS))), np.zeros(len(FILTERS))
        self._value, self._at, self._usual = math.nan, -math.inf, 0.0
        self._interval = self._patience = 1.0
        self._changes = 0

    def observe(self, value: float, now: float) -> None:
        change, elapsed = abs(value - self._value), now - self._at
        if change == 0:
            return
        broken = self._changes and (change > JUMP * self._usual or elapsed > 3 * self._patience + 1)
        if broken or not elapsed <= SLOWEST:
            self._terms[:], self._scores[:], self._changes = 0.0, 0.0, 0
            self._terms[0] = value
        else:
            self._follow(value, change, elapsed)
        self._value, self._at = value, now

    def _follow(self, value: float, change: float, elapsed: float) -> None:
        self._changes += 1
        weight = max(1 / self._changes, 0.1)
        self._interval += weight * (elapsed - self._interval)
        self._usual = max(change, 0.9 * self._usual * (self._changes > 1))
        self._patience = max(elapsed, (self._patience - 0.02) * (self._changes > 1))
        ahead = np.array([[1, elapsed, elapsed**2], [0, 1, 2 * elapsed], [0, 0, 1]])
        terms = ahead.dot(self._terms)
        errors = value - terms[0]
        self._terms = terms + _GAINS * errors / [[1], [self._interval], [self._interval**2]]
        if self._changes == 1:
            self._terms[0], self._terms[2] = value, 0.0
            self._terms[1] = (_GAINS[1] > 0) * errors / elapsed
        else:
            self._scores = SCORE_DISCOUNT * self._scores + _PENALTY * errors * errors

    def ahead(self, now: float, steps: Array) -> Array | float:
        """The reference at `now` + `steps`."""
        age = now - self._at
        if self._changes < 2 or age >= self._patience - 0.01 + (self._patience > 1):
            return self._value
        best = self._scores.argmin()
        if self._interval > SPARSE and self._scores[best] > PROOF * self._scores[0]:
            return self._value
        level, slope, bend = self._terms[:, best].tolist()
        time = steps + age
        return level + time * (slope + time * bend)
