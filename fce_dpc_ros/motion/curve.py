"""A trajectory between its points, interpolated as `joint_trajectory_controller` does."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import Array3, Matrix, Vector, helper, kernel

POSITION, VELOCITY, ACCELERATION = range(3)  # the orders of derivative
# A search for peaks takes about this many samples, within these bounds for each piece.
PEAK_SAMPLES = 1000
FEWEST_PER_PIECE = 3
MOST_PER_PIECE = 17


@helper
def _coefficients(start: Vector, end: Vector, span: float) -> tuple[float, ...]:
    """c1 to c5 of q(x) = q(0) + c1 x + … + c5 x⁵, where x runs from 0 to 1 over `span` seconds.

    `start` and `end` hold a position, a velocity and an acceleration.
    """
    rise = end[POSITION] - start[POSITION]
    v0 = start[VELOCITY] * span
    v1 = end[VELOCITY] * span
    a0 = start[ACCELERATION] * span**2
    a1 = end[ACCELERATION] * span**2
    if math.isnan(v0 + v1):
        return rise, 0.0, 0.0, 0.0, 0.0
    if math.isnan(a0 + a1):
        return v0, 3 * rise - 2 * v0 - v1, v0 + v1 - 2 * rise, 0.0, 0.0
    # The start sets c1 and c2. What those would miss at the end sets the other three.
    p = rise - v0 - a0 / 2
    v = v1 - v0 - a0
    a = a1 - a0
    return v0, a0 / 2, 10 * p - 4 * v + a / 2, 7 * v - 15 * p - a, 6 * p - 3 * v + a / 2


@kernel
def _interpolate(
    knot_times: Vector, knots: Array3, times: Vector, derivative: int, values: Matrix
) -> None:
    for row, time in enumerate(times):
        i = np.searchsorted(knot_times, time, side="right") - 1
        if not 0 <= i < len(knot_times) - 1:
            for k in range(values.shape[1]):
                values[row, k] = knots[POSITION, max(i, 0), k] if derivative == POSITION else 0.0
            continue
        span = knot_times[i + 1] - knot_times[i]
        x = (time - knot_times[i]) / span
        for k in range(values.shape[1]):
            c1, c2, c3, c4, c5 = _coefficients(knots[:, i, k], knots[:, i + 1, k], span)
            if derivative == POSITION:
                value = knots[POSITION, i, k] + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * c5))))
            elif derivative == VELOCITY:
                value = (c1 + x * (2 * c2 + x * (3 * c3 + x * (4 * c4 + x * 5 * c5)))) / span
            else:
                value = (2 * c2 + x * (6 * c3 + x * (12 * c4 + x * 20 * c5))) / span**2
            values[row, k] = value


class Peaks(NamedTuple):
    """The largest rates of a motion, with one value per channel."""

    speed: Array
    acceleration: Array

    def covering(self, other: "Peaks") -> "Peaks":
        return Peaks(*np.maximum(self, other))


class Curve:
    """Polynomial pieces through points. Before its first point and after its last, it rests.

    A piece is a line, a cubic if both its ends have a velocity, or a quintic if they have an
    acceleration too.

    Args:
        times: of the points, in seconds, increasing.
        knots: shape (3, points, channels), with the positions, velocities and accelerations.
            NaN stands for a velocity or acceleration that was not given.
    """

    def __init__(self, times: Array, knots: Array) -> None:
        self.times = np.ascontiguousarray(times, float)
        self.knots = np.ascontiguousarray(knots, float)

    @classmethod
    def through(cls, times: Array, positions: Array, velocities: Array) -> "Curve":
        """Cubic pieces."""
        return cls(times, np.array([positions, velocities, np.full(positions.shape, np.nan)]))

    @classmethod
    def resting(cls, pose: Array) -> "Curve":
        return cls.through(np.zeros(1), pose[None], np.zeros((1, len(pose))))

    @classmethod
    def spline(cls, start: float, period: float, rows: Array) -> "Curve":
        """The quadratic B-spline of samples that are `period` apart, from the time `start` on.

        Its points lie half-way between the samples. Its position, velocity and acceleration stay
        within the range of the samples, of their differences and of their second differences. So
        a limit that the samples keep holds at every instant between them too.
        """
        times = start + period * (np.arange(len(rows) - 1) + 0.5)
        return cls.through(times, (rows[:-1] + rows[1:]) / 2, (rows[1:] - rows[:-1]) / period)

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def has_corners(self) -> bool:
        """Whether it has a point with no velocity between two pieces, where the speed may step."""
        return len(self.times) > 2 and bool(np.isnan(self.knots[VELOCITY]).any())

    def at(self, times: Array, derivative: int = POSITION) -> Array:
        """One row for each of `times`."""
        values = np.empty((len(times), self.knots.shape[2]))
        _interpolate(self.times, self.knots, times, derivative, values)
        return values

    def value(self, time: float, derivative: int = POSITION) -> Array:
        return self.at(np.array([time]), derivative)[0]

    def peaks(self) -> Peaks:
        """From a few samples of every piece. The steps in speed at corners are left out."""
        pieces = max(len(self.times) - 1, 1)
        count = min(max(PEAK_SAMPLES // pieces, FEWEST_PER_PIECE), MOST_PER_PIECE)
        spans = np.diff(self.times, append=self.end)[:pieces, None]
        times = (self.times[:pieces, None] + spans * np.linspace(0, 1 - 1e-4, count)).ravel()
        speeds = abs(self.at(times, VELOCITY))
        accelerations = abs(self.at(times, ACCELERATION))
        return Peaks(speeds.max(axis=0), accelerations.max(axis=0))


def fading(start: float, seconds: float, position: Array, velocity: Array) -> Curve:
    """An offset that sets out with this position and velocity, and comes to rest at zero."""
    times = np.array([start, start + seconds])
    zero = np.zeros(len(position))
    return Curve.through(times, np.array([position, zero]), np.array([velocity, zero]))
