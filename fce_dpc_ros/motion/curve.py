"""A trajectory between its points, interpolated as `joint_trajectory_controller` does."""

import math

import numpy as np

from ..arrays import Array
from ..compiled import Array3, Matrix, Vector, kernel


@kernel
def _interpolate(
    knot_times: Vector, knots: Array3, times: Vector, derivative: int, values: Matrix
) -> None:
    for row, time in enumerate(times):
        i = np.searchsorted(knot_times, time, side="right") - 1
        for k in range(values.shape[1]):
            if not 0 <= i < len(knot_times) - 1:
                values[row, k] = 0.0 if derivative else knots[0, max(i, 0), k]
                continue
            span = knot_times[i + 1] - knot_times[i]
            x, rise = (time - knot_times[i]) / span, knots[0, i + 1, k] - knots[0, i, k]
            v0, v1 = knots[1, i, k] * span, knots[1, i + 1, k] * span
            a0, a1 = knots[2, i, k] * span**2, knots[2, i + 1, k] * span**2
            if math.isnan(v0 + v1):
                c1, c2, c3, c4, c5 = rise, 0.0, 0.0, 0.0, 0.0
            elif math.isnan(a0 + a1):
                c1, c2, c3, c4, c5 = v0, 3 * rise - 2 * v0 - v1, v0 + v1 - 2 * rise, 0.0, 0.0
            else:
                # What the start's own terms would miss at the end sets the upper three.
                p, v, a = rise - v0 - a0 / 2, v1 - v0 - a0, a1 - a0
                c1, c2, c3 = v0, a0 / 2, 10 * p - 4 * v + a / 2
                c4, c5 = 7 * v - 15 * p - a, 6 * p - 3 * v + a / 2
            if derivative == 0:
                value = knots[0, i, k] + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * c5))))
            elif derivative == 1:
                value = (c1 + x * (2 * c2 + x * (3 * c3 + x * (4 * c4 + x * 5 * c5)))) / span
            else:
                value = (2 * c2 + x * (6 * c3 + x * (12 * c4 + x * 20 * c5))) / span**2
            values[row, k] = value


class Curve:
    """`knots` has the axes: position, velocity and acceleration; point; channel.

    A piece is a line, a cubic if both its ends have a velocity, or a quintic if they have an
    acceleration too. NaN stands for one that was not given. Pieces are worked out only when they
    are read, so a long trajectory costs no time to take on.
    """

    def __init__(self, times: Array, knots: Array) -> None:
        self.times = np.ascontiguousarray(times, float)
        self._knots = np.ascontiguousarray(knots, float)

    @classmethod
    def through(cls, times: Array, positions: Array, velocities: Array) -> "Curve":
        return cls(times, np.array([positions, velocities, np.nan * positions]))

    def at(self, times: Array, derivative: int = 0) -> Array:
        """One row per time. It stands still outside its own times."""
        values = np.empty((len(times), self._knots.shape[2]))
        _interpolate(self.times, self._knots, times, derivative, values)
        return values

    def peaks(self) -> Array:
        """Rows of each channel's largest speed and acceleration, from a sample of its pieces."""
        last = len(self.times) - 1
        places = np.linspace(0, last - 1e-6, min(8 * last + 1, 2000))
        times = np.interp(places, np.arange(last + 1), self.times)
        return np.array([abs(self.at(times, order)).max(axis=0) for order in (1, 2)])


def fading(start: float, seconds: float, position: Array, velocity: Array) -> Curve:
    """An offset that sets out with this position and velocity, and comes to rest at zero."""
    times, zero = np.array([start, start + seconds]), np.zeros(len(position))
    return Curve.through(times, np.array([position, zero]), np.array([velocity, zero]))
