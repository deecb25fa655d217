"""The limits on a command. A stop brakes by them, a plan keeps to them, and they clamp last."""

import math

import numpy as np

from ..arrays import Array
from ..compiled import Matrix, Vector, helper, kernel
from ..settings.parameters import MAX_MAGNITUDE, Settings


@kernel
def _limit(wanted: Matrix, last: Vector, limits: Matrix, commands: Matrix) -> None:
    for k in range(len(last)):
        low, high, move, before = limits[0, k], limits[1, k], limits[2, k], last[k]
        for t in range(len(wanted)):
            value = before if math.isnan(wanted[t, k]) else wanted[t, k]
            before = min(max(min(max(value, before - move), before + move), low), high)
            commands[t, k] = before


@helper
def _stoppable(distance: float, braking: float) -> float:
    """The largest move after which it can stop within this distance."""
    if braking == np.inf:
        return distance
    return math.sqrt(braking * braking / 4 + 2 * braking * max(distance, 0.0)) - braking / 2


@kernel
def keep_rates(corrections: Matrix, baseline: Matrix, limits: Matrix) -> None:
    """Change the corrections so that they take the command past no limit that the baseline alone
    would keep. The first two rows of both are past. `limits` is as `Limits.per_sample` gives it.
    """
    for k in range(len(limits)):
        bound, top_speed, top_acceleration = limits[k]
        braking, wanted = top_acceleration / 2, corrections[1, k]
        for t in range(2, len(corrections)):
            last, rate = corrections[t - 1, k], baseline[t, k] - baseline[t - 1, k]
            bend = rate - baseline[t - 1, k] + baseline[t - 2, k]
            speed, acceleration = max(top_speed, abs(rate)), max(top_acceleration, abs(bend))
            move, gap, wanted = corrections[t, k] - wanted, wanted - last, corrections[t, k]
            # It must be able to stop short of its bound, and of what it is catching up with.
            move += math.copysign(min(abs(gap), _stoppable(abs(gap), braking)), gap)
            move = min(move, _stoppable(bound - last, 2 * braking))
            move = max(move, -_stoppable(bound + last, 2 * braking))
            free = last - corrections[t - 2, k] - bend
            move = min(max(move, free - acceleration), free + acceleration)
            corrections[t, k] = last + min(max(move, -speed - rate), speed - rate)


class Limits:
    """The range overrides `input_max_move`. `velocity` and `acceleration` are in the outputs'
    units, as a path is, and infinite where none is given.
    """

    def __init__(self, settings: Settings) -> None:
        lowest = np.maximum(settings.input_min, -MAX_MAGNITUDE)
        highest = np.minimum(settings.input_max, MAX_MAGNITUDE)
        self._limits = np.array([lowest, highest, settings.input_max_move])
        self._gain = np.abs(settings.feedforward)
        self._gain[self._gain == 0] = 1.0
        moves = np.minimum(
            np.multiply(settings.max_velocity, settings.period), settings.input_max_move
        )
        self._rates = np.array([moves, np.multiply(settings.max_acceleration, settings.period**2)])
        self.velocity = moves * settings.rate_hz / self._gain
        self.acceleration = settings.max_acceleration / self._gain
        self.has_rates = bool(np.isfinite(self._rates).any())

    def per_sample(self, bound: Array) -> Array:
        """A row per input, in the outputs' units: this bound, the largest move, and its change."""
        return np.transpose([bound, *self._rates] / self._gain).copy()

    def apply(self, wanted: Array, last: Array) -> Array:
        return self.apply_to_rows(wanted[None], last)[0]

    def apply_to_rows(self, wanted: Array, last: Array) -> Array:
        commands = np.empty(wanted.shape)
        _limit(np.ascontiguousarray(wanted), last, self._limits, commands)
        return commands
