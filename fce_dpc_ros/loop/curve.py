"""A trajectory between its points, interpolated as `joint_trajectory_controller` does."""

import numpy as np

from ..arrays import Array

_POWERS = np.arange(6)
# From the misses in position, velocity and acceleration at a piece's end to its upper terms.
_CUBIC = np.array([[3, -1], [-2, 1]])
_QUINTIC = np.array([[10, -4, 0.5], [-15, 7, -1], [6, -3, 0.5]])


class Curve:
    """`knots` has the axes: position, velocity and acceleration; point; channel.

    A piece is a line, a cubic if both its ends have a velocity, or a quintic if they have an
    acceleration too. NaN stands for one that was not given. `before` applies up to the first time.
    """

    def __init__(self, times: Array, knots: Array, before: "Curve | None" = None) -> None:
        self.times, self._knots, self.before = times, knots, before
        self._spans = np.append(np.diff(times), 1.0)
        per_span = self._spans[:-1, None] ** _POWERS[:3, None, None]
        (p0, v0, a0), (p1, v1, a1) = knots[:, :-1] * per_span, knots[:, 1:] * per_span
        zero = 0 * p0
        line = [p0, p1 - p0, zero, zero, zero, zero]
        cubic = [p0, v0, *np.tensordot(_CUBIC, [p1 - p0 - v0, v1 - v0], 1), zero, zero]
        misses = [p1 - p0 - v0 - a0 / 2, v1 - v0 - a0, a1 - a0]
        quintic = [p0, v0, a0 / 2, *np.tensordot(_QUINTIC, misses, 1)]
        self._terms = np.zeros((6, *knots.shape[1:]))
        smooth = np.where(np.isnan(a0 + a1), cubic, quintic)
        self._terms[:, :-1] = np.where(np.isnan(v0 + v1), line, smooth)
        self._terms[0, -1] = knots[0, -1]

    def at(self, times: Array, derivative: int = 0) -> Array:
        """One row per time. It stands still outside its own times."""
        piece = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        spans, early = self._spans[piece, None], times < self.times[0]
        progress = ((times - self.times[piece])[:, None] / spans).clip(0, 1)
        terms = self._terms.take(piece, 1)
        if derivative:
            terms = np.polynomial.polynomial.polyder(terms, derivative) / spans**derivative
        values = terms[-1]
        for term in terms[-2::-1]:
            values = values * progress + term
        if (self.before or derivative) and early.any():
            values[early] = self.before.at(times[early], derivative) if self.before else 0.0
        return values
