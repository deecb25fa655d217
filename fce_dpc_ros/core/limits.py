"""The limits on a command, and three ways to keep them.

    `keep_rates`    holds a plan of corrections to the rate limits
    `follow`        makes commands that follow wanted ones within an `Envelope`, and brake in time
    `Limits.apply`  clamps each command to the hard limits, last of all

A *move* is the change of a signal from one sample to the next, Δ. Its own change is Δ².
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import Matrix, Vector, clamp, helper, kernel
from ..errors import DataError
from ..settings.parameters import MAX_MAGNITUDE, POSITION, Settings

NO_BRAKING = 0.01  # Less than this share of the usual braking counts as none.
# The share of the acceleration that a stop may take even where the path itself leaves it nothing.
LEAST_BRAKING = 0.01


@kernel
def _clamp_rows(wanted: Matrix, last: Vector, limits: Matrix, commands: Matrix) -> None:
    """`limits` has three rows: the lowest command, the highest, and the largest move."""
    for k in range(len(last)):
        lowest, highest, largest_move = limits[:, k]
        command = last[k]
        for t in range(len(wanted)):
            if not math.isnan(wanted[t, k]):
                command = clamp(wanted[t, k], command - largest_move, command + largest_move)
            command = clamp(command, lowest, highest)
            commands[t, k] = command


@helper
def _stoppable_move(distance: float, braking: float) -> float:
    """The largest move m from which a signal can stop within the distance.

    Its moves shrink by `braking` each sample, so it goes about m² / (2 braking) + m / 2.
    """
    if braking == np.inf:
        return distance
    return math.sqrt(braking * braking / 4 + 2 * braking * max(distance, 0.0)) - braking / 2


@kernel
def keep_rates(corrections: Matrix, baseline: Matrix, limits: Matrix) -> None:
    """Change a plan of corrections c, so that the command u = b + c keeps to the rate limits.

        |Δu| ≤ max(largest move, |Δb|),    |Δ²u| ≤ max(largest change of a move, |Δ²b|)

    Where c has to fall behind the plan, it catches up again without passing the plan or its bound.

    Args:
        corrections: c, shape (2 + k, m). The first two rows are past, and stay as they are.
        baseline: b, with at least as many rows.
        limits: as `Limits.per_sample` gives them.
    """
    for k in range(len(limits)):
        bound, largest_move, largest_change = limits[k]
        planned_before = corrections[1, k]
        for t in range(2, len(corrections)):
            planned = corrections[t, k]
            last = corrections[t - 1, k]
            own_move = baseline[t, k] - baseline[t - 1, k]
            own_change = own_move - baseline[t - 1, k] + baseline[t - 2, k]

            # Make the plan's move, and close any gap to the plan at half the acceleration.
            gap = planned_before - last
            closing = min(abs(gap), _stoppable_move(abs(gap), largest_change / 2))
            move = planned - planned_before + math.copysign(closing, gap)

            move = min(move, _stoppable_move(bound - last, largest_change))
            move = max(move, -_stoppable_move(bound + last, largest_change))

            coasting = last - corrections[t - 2, k] - own_change  # the move that gives Δ²u = 0
            allowed_change = max(largest_change, abs(own_change))
            move = clamp(move, coasting - allowed_change, coasting + allowed_change)

            allowed_move = max(largest_move, abs(own_move))
            move = clamp(move, -allowed_move - own_move, allowed_move - own_move)
            corrections[t, k] = last + move
            planned_before = planned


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
    available = braking  # in the row at hand
    slowed = 0.0  # by how much the rate has fallen after so many steps
    saved = 0.0  # and by how much that has shortened the way
    steps = 1
    while slowed < rate:
        if steps + 1 >= len(baseline) and available <= NO_BRAKING * braking:
            return slowed
        if steps + 1 < len(baseline):
            own = baseline[steps + 1] - 2 * baseline[steps] + baseline[steps - 1]
            available = clamp((1 - LEAST_BRAKING) * acceleration + side * own, 0.0, braking)
        slowed += available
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

            # Make the wanted move, and close any gap at half the acceleration.
            gap = wanted[t - 1, k] - last
            move = wanted[t, k] - wanted[t - 1, k] + _approach(gap, acceleration / 2)

            # Brake in time for the bound on the correction.
            correction = last - baseline[t - 1, k]
            rate = move - own_move
            for side in (1.0, -1.0):
                distance = bound - side * correction
                rate = side * _approach_bound(
                    side * rate, distance, side, baseline[t - 1 :, k], acceleration, braking_share
                )
            move = own_move + rate

            # Then for the range, and last come the rate limits.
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
    """The hard limits on a command: its range, and `input_max_move`. The range wins a conflict.

    Attributes:
        velocity, acceleration: the rate limits in the outputs' units per s and per s², as a path
            needs them. They are infinite where none is given.
        has_rates: whether any rate limit is given.
    """

    def __init__(self, settings: Settings) -> None:
        lowest = np.maximum(settings.input_min, -MAX_MAGNITUDE)
        highest = np.minimum(settings.input_max, MAX_MAGNITUDE)
        self._limits = np.array([lowest, highest, settings.input_max_move])
        self._gain = np.abs(settings.feedforward)
        self._gain[self._gain == 0] = 1.0

        envelope = Envelope.given(settings, settings.period)
        self._rates = np.array([envelope.move, envelope.move_change])
        self.velocity = envelope.move * settings.rate_hz / self._gain
        self.acceleration = settings.max_acceleration / self._gain
        self.has_rates = bool(np.isfinite(self._rates).any())

    def per_sample(self, bound: Array) -> Array:
        """A row for each input, in the outputs' units: the bound, the largest |Δu|, and |Δ²u|."""
        return np.transpose([bound, *self._rates] / self._gain).copy()

    def apply(self, wanted: Array, last: Array) -> Array:
        """The allowed command that is nearest to `wanted`. NaN repeats the `last` one."""
        return self.apply_to_rows(wanted[None], last)[0]

    def apply_to_rows(self, wanted: Array, last: Array) -> Array:
        """`apply` to each row in turn, shape (k, m)."""
        commands = np.empty(wanted.shape)
        _clamp_rows(np.ascontiguousarray(wanted), last, self._limits, commands)
        return commands


def check_pose(settings: Settings, pose: Array) -> None:
    """Raise a `DataError` if a joint stands so far outside its range that any command is a jump.

    It may be outside by its bound, as one is that sags at its limit. Invalid readings pass.
    """
    if not all(settings.feedforward):
        return
    holding = settings.initial + pose * settings.feedforward  # the command that keeps this pose
    excess = np.maximum(holding - settings.input_max, settings.input_min - holding)
    is_outside = excess > np.multiply(settings.output_bounds, np.abs(settings.feedforward))
    for k in np.flatnonzero(is_outside & (abs(pose) < MAX_MAGNITUDE)):
        if settings.kinds[k] == POSITION:
            raise DataError(
                f"{settings.names[k]} is at {pose[k]:g}, outside its limits of "
                f"{settings.input_min[k]:g} to {settings.input_max[k]:g}, so the first command "
                "would be a jump; move it inside them, or check the limits and their units"
            )
