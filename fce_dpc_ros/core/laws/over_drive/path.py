"""The path that the joints share: how late they run along it, and the regressors that it gives."""

import math

import numpy as np

from ....arrays import Array
from ....compiled import Array3, Matrix, Vector, helper, kernel
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from .model import DriveModel
from .prior import MEMORY_S, output_bounds

PAID_SHARE = 0.6  # of `max_correction`, that may go on making up for lag
NEEDED_SPARE = 0.25  # of a move's speed and acceleration, under their limits, to make up any lag
SLIGHT = 0.05  # of `max_correction`; a joint that trails by less asks for no delay
DELAY_CHANGE_S = 0.25  # in which the delay follows a change in motion
CATCHING_UP = 0.03  # the most by which the joints run faster than their path, as the delay shrinks
FREE_SHIFT = 0.05  # of `max_correction`; a change that moves no aim further is made at once
# With no `max_acceleration`: so many times the path's own, but at least so many bounds per s².
OWN_ACCELERATIONS, LEAST_ACCELERATION = 2.0, 12.0
# Friction turns over so much travel, or so much speed a second, both in `max_correction`s. A drive
# that takes speeds has it from so much speed on.
REVERSAL, TURNING_SPEED, SLOW = 0.01, 0.02, 0.1
FRICTION_LAGS = 0.25, 1.2, 2.15  # It shows in the output gradually, after about so many lags.
LARGEST_ACCELERATION = 20.0  # rad/s², as a regressor; more is a corner, which no joint follows


@helper
def _at(line: Matrix, place: float, k: int) -> float:
    place = min(max(place, 0.0), len(line) - 1.0)
    row = min(int(place), len(line) - 2)
    return line[row, k] + (place - row) * (line[row + 1, k] - line[row, k])


@kernel
def _survey(
    line: Matrix, known: int, rate: float, given: Matrix, limits: Matrix, peaks: Matrix
) -> None:
    """The largest first and second differences in the rows that are `known`, and the `limits`.

    With a `rate`, an acceleration that is not given follows from them.
    """
    peaks[:], limits[:] = 0.0, given
    for k in range(line.shape[1]):
        peaks[2, k], peaks[3, k] = line[:, k].min(), line[:, k].max()
        for i in range(2, known):
            move = line[i, k] - line[i - 1, k]
            peaks[0, k] = max(peaks[0, k], abs(move))
            peaks[1, k] = max(peaks[1, k], abs(move - line[i - 1, k] + line[i - 2, k]))
        if given[k, 2] == np.inf and rate:
            least = LEAST_ACCELERATION * given[k, 0] / rate**2
            limits[k, 2] = max(OWN_ACCELERATIONS * peaks[1, k], least)


@kernel
def _wanted_delay(
    peaks: Matrix, limits: Matrix, lags: Vector, trust: Vector, needs: Vector
) -> float:
    """The least that every joint can pay for, beside what it `needs` for its load. If none suits
    them all, they share the shortfall.
    """
    least, most, is_needed = 0.0, np.inf, False
    for k in range(len(lags)):
        if peaks[0, k] > 0:
            spare = min(limits[k, 1] / peaks[0, k], limits[k, 2] / (peaks[1, k] + 1e-300)) - 1
            reach = max(limits[k, 0] - abs(needs[k]), limits[k, 0] / 4) / peaks[0, k]
            paid = reach * min(max(spare / NEEDED_SPARE, 0.0), 1.0) * trust[k]
            is_needed |= paid < lags[k] and reach * SLIGHT < lags[k]
            least = max(least, lags[k] - PAID_SHARE * paid)
            most = min(most, lags[k] + PAID_SHARE * reach)
    return max(min(least, (least + most) / 2), 0.0) * is_needed


@kernel
def _is_at_rest(line: Matrix, first: float, last: float, limits: Matrix) -> bool:
    """Whether a change of delay between these places would move no aim."""
    rests = True
    for k in range(line.shape[1]):
        for i in range(int(min(first, last)), int(max(first, last)) + 2):
            rests &= abs(line[i, k] - line[int(first), k]) <= FREE_SHIFT * limits[k, 0]
    return rests


@kernel
def _aim(
    line: Matrix,
    places: Vector,
    lags: Vector,
    stride: int,
    rate: float,
    bounds: Vector,
    takes_speeds: bool,
    is_smooth: bool,
    directions: Matrix,
    aims: Matrix,
    context: Array3,
) -> None:
    """Each joint's aim and regressors at these places on the line.

    Play is kept until a joint turns back. `directions` has that, and the aim that it is for.
    """
    n, known, per_second = len(lags), context.shape[2] - 2, rate / stride
    for k in range(n):
        direction, before = directions[:, k]
        for t, place in enumerate(places):
            aim = aims[k, t] = _at(line, place, k)
            felt = _at(line, place - FRICTION_LAGS[1] * lags[k] * rate, k)
            direction = min(max(direction + (felt - before) / (REVERSAL * bounds[k]), -1.0), 1.0)
            before, sliding = felt, 0.0
            if not t:
                directions[0, k], directions[1, k] = direction, felt
            for late in FRICTION_LAGS:
                at = place - late * lags[k] * rate
                speed = (_at(line, at + stride / 2, k) - _at(line, at - stride / 2, k)) * per_second
                sliding += min(max(speed / (TURNING_SPEED * bounds[k]), -1.0), 1.0) / 3
            context[k, t, 0], context[k, t, 1] = direction, sliding
            if takes_speeds:
                context[k, t, 0], context[k, t, 1] = 0.0, math.tanh(aim / (SLOW * bounds[k]))
            if known:
                bend = _at(line, place + stride, k) - 2 * aim + _at(line, place - stride, k)
                bend = min(max(bend * per_second**2, -LARGEST_ACCELERATION), LARGEST_ACCELERATION)
                context[:, t, 2 + k], context[:, t, 2 + n + k] = math.sin(aim), math.cos(aim)
                context[:, t, 2 + 2 * n + k] = bend * is_smooth


class SharedPath(Stateful):
    """`delay` is how far the aims are behind the baseline, in measurements."""

    SAVED = ("_past", "_directions", "delay", "_wanted", "_is_fresh")

    def __init__(self, settings: Settings) -> None:
        n, self._stride = settings.n_outputs, settings.drive_stride
        self._past = np.zeros((math.ceil(MEMORY_S * settings.rate_hz) + 2 * self._stride + 2, n))
        self._directions = np.zeros((2, n))
        self.peaks, self.limits = np.zeros((4, n)), np.zeros((n, 3))
        self.restart()
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._settings, self._rate = settings, settings.rate_hz
        self._bounds = output_bounds(settings)
        is_arm = settings.n_outputs > 1 and not settings.stop_at_zero
        longest = math.inf if settings.max_delay_s is None else settings.max_delay_s
        self._longest = longest * self._rate if is_arm else 0.0

    def restart(self) -> None:
        self._is_fresh = True
        self.stop_delaying()

    def stop_delaying(self) -> None:
        self.delay = self._wanted = 0.0

    @property
    def present(self) -> Array:
        return self._past[-1 - round(self.delay)]

    def record(self, reference: Array) -> None:
        if self._is_fresh:
            self._past[:], self._directions[1] = reference, reference
            self._is_fresh = False
        self._past[:-1], self._past[-1] = self._past[1:], reference

    def line(self, ahead: Array, known: int, given: Array) -> tuple[Array, int]:
        """Its past and these rows from now on, of which so many are `known`; and now's place.

        It sets `peaks`, and the `limits`: those that are `given`, or that suit a previewed path.
        """
        line, now = np.concatenate([self._past[:-1], ahead]), len(self._past) - 1
        _survey(line, now + known, self._rate * (known > 1), given, self.limits, self.peaks)
        return line, now

    def choose_delay(
        self, line: Array, lags: Array | None, trust: Array, needs: Array, backlog: float
    ) -> None:
        """Call once for each sample of the model. With no `lags`, there is to be none.

        The reference is late by `backlog` measurements already, which `max_delay_s` counts too.
        """
        now, wanted = len(self._past) - 1, 0.0
        if self._longest and lags is not None:
            wanted = _wanted_delay(self.peaks, self.limits, lags * self._rate, trust, needs)
            wanted = min(wanted, max(self._longest - backlog, 0.0), now - 1.0)
        if wanted != self.delay:
            is_free = _is_at_rest(line, now - self.delay, now - wanted, self.limits)
            if not is_free:
                wanted = max(wanted, self.delay - CATCHING_UP * DELAY_CHANGE_S * self._rate)
            share = 1.0 if is_free else min(self._stride / (DELAY_CHANGE_S * self._rate), 1.0)
            self.delay = min(self.delay + share * (wanted - self.delay), self._longest)
        self._wanted = wanted

    def aims(
        self, line: Array, ahead: Array, model: DriveModel, is_smooth: bool
    ) -> tuple[Array, Array]:
        """The aims and the regressors, so many measurements `ahead`. The acceleration of a path
        that is not smooth is mostly noise, and is left out.
        """
        places, n = ahead + (len(self._past) - 1 - self._wanted), line.shape[1]
        if self.delay != self._wanted:
            places -= (self.delay - self._wanted) * np.exp(ahead / (-DELAY_CHANGE_S * self._rate))
        aims, context = np.empty((n, len(ahead))), np.empty((n, len(ahead), model.context.shape[1]))
        kind = self._stride, self._rate, self._bounds, self._settings.stop_at_zero, is_smooth
        _aim(line, places, model.lags, *kind, self._directions, aims, context)
        return aims, context
