"""The limits on a command. A stop brakes by them, a plan keeps to them, and they clamp last."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import Matrix, Vector, helper, kernel
from ..settings.parameters import MAX_MAGNITUDE, Settings

NO_ROOM = 0.01  # as a share of the usual braking
# The share of the acceleration that a stop may take even where the path itself leaves it nothing.
LEAST_ROOM = 0.01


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


class Envelope(NamedTuple):
    """What a command c may do. Each field has one value per input, in the inputs' units."""

    lowest: Array
    highest: Array
    move: Array  # the largest |Δc|, from one sample to the next
    move_change: Array  # the largest |Δ²c|
    correction: Array  # the largest distance from the baseline

    @classmethod
    def given(cls, settings: Settings, period: float) -> "Envelope":
        """The limits as they are set, for samples that are `period` seconds apart."""
        return cls(
            np.array(settings.input_min),
            np.array(settings.input_max),
            np.minimum(np.multiply(settings.max_velocity, period), settings.input_max_move),
            np.multiply(settings.max_acceleration, period**2),
            np.array(settings.correction_bound),
        )

    def including(self, rows: Array) -> "Envelope":
        """With a range that is wide enough for these commands."""
        return self._replace(
            lowest=np.minimum(self.lowest, rows.min(axis=0)),
            highest=np.maximum(self.highest, rows.max(axis=0)),
        )

    def loosest(self, other: "Envelope") -> "Envelope":
        """The envelope that allows whatever either of the two does."""
        upper = np.maximum(self[1:], other[1:])
        return Envelope(np.minimum(self.lowest, other.lowest), *upper)


@helper
def _approach(distance: float, braking: float) -> float:
    """The largest move m with m + (m − braking) + (m − 2 braking) + … ≤ distance.

    A negative distance gives the move that comes back by as much.
    """
    if braking == np.inf or abs(distance) == np.inf:
        return distance
    steps = math.floor(math.sqrt(0.25 + 2 * abs(distance) / braking) - 0.5)
    return math.copysign(abs(distance) / (steps + 1) + braking * steps / 2, distance)


@helper
def _approach_bound(
    rate: float, distance: float, side: float, baseline: Vector, acceleration: float, share: float
) -> float:
    """Reduce the correction's `rate` towards its bound, until it can stop within `distance`.

    `side` is +1 for the upper bound and −1 for the lower, and `baseline` starts one row back.
    In each later row the correction may brake with what the baseline and any later stop leave of
    `acceleration`, and with at most a `share` of it. The last row of a preview is taken to last.
    """
    braking = share * acceleration
    if distance < 0 or distance == np.inf or braking == np.inf:
        return min(rate, _approach(distance, braking))
    rate = min(rate, distance)
    room = braking
    slowed = 0.0  # by how much the rate has fallen after so many steps
    saved = 0.0  # and by how much that has shortened the way
    steps = 1
    while slowed < rate:
        if steps + 1 >= len(baseline) and room <= NO_ROOM * braking:
            return slowed
        if steps + 1 < len(baseline):
            own = baseline[steps + 1] - 2 * baseline[steps] + baseline[steps - 1]
            room = min(max((1 - LEAST_ROOM) * acceleration + side * own, 0.0), braking)
        slowed += room
        saved += slowed
        steps += 1
        rate = min(rate, (distance + saved) / steps)
    return rate


@kernel
def _follow(
    wanted: Matrix, baseline: Matrix, limits: Matrix, braking_share: float, commands: Matrix
) -> None:
    for k in range(commands.shape[1]):
        lowest, highest, speed, acceleration, bound = limits[:, k]
        for t in range(2, len(commands)):
            last = commands[t - 1, k]
            last_move = last - commands[t - 2, k]
            own_move = baseline[t, k] - baseline[t - 1, k]
            own_change = own_move - (baseline[t - 1, k] - baseline[t - 2, k])

            gap = wanted[t - 1, k] - last
            move = wanted[t, k] - wanted[t - 1, k] + _approach(gap, acceleration / 2)

            correction = last - baseline[t - 1, k]
            rate = move - own_move
            for side in (1.0, -1.0):
                distance = bound - side * correction
                rate = side * _approach_bound(
                    side * rate, distance, side, baseline[t - 1 :, k], acceleration, braking_share
                )
            move = own_move + rate

            move = min(move, _approach(highest - last, acceleration))
            move = max(move, _approach(lowest - last, acceleration))
            move = min(move, max(speed, own_move))
            move = max(move, min(-speed, own_move))
            move = min(move, last_move + max(acceleration, own_change))
            move = max(move, last_move + min(-acceleration, own_change))
            commands[t, k] = last + move


def follow(
    wanted: Array, past: Array, baseline: Array, limits: Envelope, braking_share: float = 1.0
) -> Array:
    """The commands that follow `wanted` as closely as the limits allow.

    Each command c, with its baseline b, keeps to these. A later line wins over an earlier one:

        |c − b| ≤ correction,   lowest ≤ c ≤ highest,
        |Δc| ≤ move,            |Δ²c| ≤ move_change,   or else to what Δb and Δ²b themselves do.

    The command brakes before it meets the bound or the range, so the lines do not conflict.

    Args:
        wanted: shape (2 + k, m). Like `baseline` and the result, it starts two samples ago.
        past: the last two commands, shape (2, m).
        baseline: at least as many rows as `wanted`. Any more are a preview.
        braking_share: of the acceleration, on which the correction may count for braking.
    """
    commands = np.empty(wanted.shape)
    commands[:2] = past
    _follow(wanted, baseline, np.array(limits), braking_share, commands)
    return commands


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
