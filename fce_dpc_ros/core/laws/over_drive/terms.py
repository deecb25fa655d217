"""The terms that the model adds to a drive's step response. Each is Σ θⱼ φⱼ, in the output's units.

A term gives its regressors φ, and the prior deviation of each coefficient θ. Every prior mean is
zero. No regressor is made from the measurement, so a wrong coefficient closes no loop.

Friction, gravity and inertia are torques. A torque displaces a servo through the same dynamics as
a command does, so the regressors of a `Torque` pass through the joint's learnt response. The
module `torques` does that.

To add a term, subclass `PathTerm` or `Torque`, and list it in `prior.terms_for`.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....compiled import Array3, Flags, IntegerMatrix, Matrix, Vector, clamp, helper, kernel
from ....records import Record, Table
from .drives import Drives

# Prior deviations.
SLIP_DEVIATION = 0.2
SLIP_DEVIATION_OF_A_POSITION = 0.003
BACKLASH_DEVIATION = 0.05  # bounds
FRICTION_DEVIATION = 0.2  # bounds
GRAVITY_DEVIATION_RAD = 0.004
INERTIA_DEVIATION_S2 = 0.0006
LOAD_DEVIATION = 0.3  # bounds

BACKLASH_TRAVEL = 0.01  # bounds; the regressor goes from 0 to 1 over this much travel
BACKLASH_LAGS = 1.2  # A reversal shows in the output this many of the drive's lags later.
SLIDING_SPEED = 0.02  # bounds per second, from which a position's friction is full
DEAD_BAND = 0.1  # bounds, from which a speed's friction is nearly full
LARGEST_ACCELERATION = 20.0  # rad/s²; more is a corner of the path, which no joint follows
# A joint and six on either side of it cover any arm of seven joints, among several such arms.
MOST_NEIGHBOURS = 13


class Travel(Record):
    """The state of one joint's backlash."""

    direction: float  # from −1 to 1: the side of the backlash on which the joint is
    position: float  # the place on its path for which that holds


class PathWindow(NamedTuple):
    """A stretch of the path, and the times in it for which regressors are wanted."""

    line: Matrix  # a row for each measurement, and a column for each joint
    places: Vector  # the times, as rows of `line`; they need not be whole
    aims: Matrix  # the path at those places: (joints, places)
    lags_s: Vector  # each drive's learnt lag
    bounds: Vector
    travel: Table[Travel]
    stride: int
    rate_hz: float
    is_smooth: bool  # false for a stream of set-points, whose acceleration is mostly noise
    known: int  # the rows of `line` that were given; the rest are a forecast, or padding
    first_sample: int  # for a `Torque`, the count of the model's samples at the first place


@helper
def interpolated(line: Matrix, place: float, joint: int) -> float:
    """The joint's value between two rows. The first row and the last hold beyond the ends."""
    place = clamp(place, 0.0, len(line) - 1.0)
    row = min(int(place), len(line) - 2)
    return line[row, joint] + (place - row) * (line[row + 1, joint] - line[row, joint])


class Term(ABC):
    """`size` is the number of coefficients that it has for each joint."""

    size = 1

    def __init__(self, drives: Drives) -> None:
        self._drives = drives

    @abstractmethod
    def prior_deviations(self, bounds: Array) -> Array:
        """Shape (joints, size), or (joints,) if all of a joint's coefficients have the same."""


class PathTerm(Term):
    """A term whose regressors follow from the path, and so are known over the whole horizon."""

    @abstractmethod
    def fill(self, window: PathWindow, regressors: Array, column: int) -> None:
        """Set `regressors[joint, place, column : column + size]`."""


class Torque(PathTerm):
    """A term that acts at the drive's input. Its places are whole rows, one sample apart."""

    @property
    def acts_at_rest(self) -> list[bool]:
        """For each regressor, whether it depends on the pose alone."""
        return [False] * self.size


class Slip(Term):
    """An error in the drive's static gain, as when a wheel slips.  φ = u, the latest command."""

    def prior_deviations(self, bounds: Array) -> Array:
        return np.where(self._drives.takes_position, SLIP_DEVIATION_OF_A_POSITION, SLIP_DEVIATION)


class Backlash(PathTerm):
    """An offset that changes sides when the path reverses, and stays through a rest.

        φ ← clamp(φ + Δr / (BACKLASH_TRAVEL · bound), −1, 1)

    r is the path, `BACKLASH_LAGS` ago. A drive that takes speeds has φ = 0.
    """

    def prior_deviations(self, bounds: Array) -> Array:
        return BACKLASH_DEVIATION * bounds

    def fill(self, window: PathWindow, regressors: Array, column: int) -> None:
        """It also moves `window.travel` on to the first place, which is the present."""
        _backlash(window, self._drives.takes_speed, regressors, column)


@kernel
def _backlash(window: PathWindow, takes_speed: Flags, regressors: Array3, column: int) -> None:
    for k in range(len(regressors)):
        travel = window.travel[k]
        direction = travel.direction
        before = travel.position
        delay = BACKLASH_LAGS * window.lags_s[k] * window.rate_hz
        for t, place in enumerate(window.places):
            position = interpolated(window.line, place - delay, k)
            change = (position - before) / (BACKLASH_TRAVEL * window.bounds[k])
            direction = clamp(direction + change, -1.0, 1.0)
            before = position
            if t == 0:
                travel.direction = direction
                travel.position = position
            regressors[k, t, column] = 0.0 if takes_speed[k] else direction


class Friction(Torque):
    """Coulomb friction: an offset against the motion, which vanishes at rest.

    For positions, φ = clamp(ṙ / (SLIDING_SPEED · bound), −1, 1).
    For speeds,    φ = tanh(r / (DEAD_BAND · bound)).
    """

    def prior_deviations(self, bounds: Array) -> Array:
        return FRICTION_DEVIATION * bounds

    def fill(self, window: PathWindow, regressors: Array, column: int) -> None:
        _friction(window, self._drives.takes_speed, regressors, column)


@kernel
def _friction(window: PathWindow, takes_speed: Flags, regressors: Array3, column: int) -> None:
    line = window.line
    half_sample = window.stride / 2
    samples_per_s = window.rate_hz / window.stride
    for k in range(len(regressors)):
        bound = window.bounds[k]
        for t, place in enumerate(window.places):
            if takes_speed[k]:
                regressors[k, t, column] = math.tanh(window.aims[k, t] / (DEAD_BAND * bound))
                continue
            start = interpolated(line, place - half_sample, k)
            end = interpolated(line, place + half_sample, k)
            speed = (end - start) * samples_per_s
            regressors[k, t, column] = clamp(speed / (SLIDING_SPEED * bound), -1.0, 1.0)


class Angles(NamedTuple):
    """The joints whose positions are angles, and which of them act on each joint."""

    radians_per_unit: Vector  # 0 for any other joint
    neighbours: IntegerMatrix  # (joints, neighbours): the nearest angles in the channels' order

    @classmethod
    def of(cls, drives: Drives) -> "Angles":
        angles = np.flatnonzero(drives.radians_per_unit)
        count = min(len(angles), MOST_NEIGHBOURS)
        own_places = np.searchsorted(angles, np.arange(len(drives.radians_per_unit)))
        firsts = (own_places - count // 2).clip(0, len(angles) - count)
        return cls(drives.radians_per_unit, angles[firsts[:, None] + np.arange(count)])

    def in_output_units(self, radians: float, bounds: Array) -> Array:
        """`radians` in each angle's units. Any other joint has φ = 0, and gets its bound."""
        is_angle = self.radians_per_unit > 0
        return np.divide(radians, self.radians_per_unit, out=bounds.copy(), where=is_angle)


@helper
def _from_neighbours(angles: Angles, values: Matrix, regressors: Array3, column: int) -> None:
    """Give each angle the `values`, shape (joints, places), of its neighbours as regressors."""
    for k in range(len(regressors)):
        is_angle = angles.radians_per_unit[k] > 0
        for t in range(values.shape[1]):
            for i, j in enumerate(angles.neighbours[k]):
                regressors[k, t, column + i] = values[j, t] if is_angle else 0.0


class Gravity(Torque):
    """The sag of a joint under weight.  φ = sin rⱼ and cos rⱼ, for each of its neighbours j."""

    def __init__(self, drives: Drives) -> None:
        super().__init__(drives)
        self._angles = Angles.of(drives)
        self.size = 2 * self._angles.neighbours.shape[1]

    @property
    def acts_at_rest(self) -> list[bool]:
        return [True] * self.size

    def prior_deviations(self, bounds: Array) -> Array:
        return self._angles.in_output_units(GRAVITY_DEVIATION_RAD, bounds)

    def fill(self, window: PathWindow, regressors: Array, column: int) -> None:
        _gravity(window.aims, self._angles, regressors, column)


@kernel
def _gravity(aims: Matrix, angles: Angles, regressors: Array3, column: int) -> None:
    sines = np.empty(aims.shape)
    cosines = np.empty(aims.shape)
    for j in range(len(aims)):
        for t in range(aims.shape[1]):
            radians = aims[j, t] * angles.radians_per_unit[j]
            sines[j, t] = math.sin(radians)
            cosines[j, t] = math.cos(radians)
    _from_neighbours(angles, sines, regressors, column)
    _from_neighbours(angles, cosines, regressors, column + angles.neighbours.shape[1])


class Inertia(Torque):
    """The deflection of a joint under acceleration.  φ = r̈ⱼ in rad/s², for each neighbour j.

    An arm's inertia changes with its pose, so the `estimator` lets these coefficients fade.
    """

    def __init__(self, drives: Drives) -> None:
        super().__init__(drives)
        self._angles = Angles.of(drives)
        self.size = self._angles.neighbours.shape[1]

    def prior_deviations(self, bounds: Array) -> Array:
        return self._angles.in_output_units(INERTIA_DEVIATION_S2, bounds)

    def fill(self, window: PathWindow, regressors: Array, column: int) -> None:
        _inertia(window, self._angles, regressors, column)


@kernel
def _inertia(window: PathWindow, angles: Angles, regressors: Array3, column: int) -> None:
    accelerations = np.zeros(window.aims.shape)
    samples_per_s = window.rate_hz / window.stride
    if window.is_smooth:
        for j in range(len(accelerations)):
            for t, place in enumerate(window.places):
                before = interpolated(window.line, place - window.stride, j)
                after = interpolated(window.line, place + window.stride, j)
                in_units = (after - 2 * window.aims[j, t] + before) * samples_per_s**2
                in_radians = in_units * angles.radians_per_unit[j]
                accelerations[j, t] = clamp(in_radians, -LARGEST_ACCELERATION, LARGEST_ACCELERATION)
    _from_neighbours(angles, accelerations, regressors, column)


class Offset(Term):
    """The lasting part of whatever the other terms leave.  φ = 1."""

    def prior_deviations(self, bounds: Array) -> Array:
        return LOAD_DEVIATION * bounds


class Load(Term):
    """The passing part of whatever the other terms leave, and all that a trim adds.  φ = 1.

    Its coefficient follows the error quickly, and is the law's only fast feedback.
    """

    def prior_deviations(self, bounds: Array) -> Array:
        return LOAD_DEVIATION * bounds
