"""Estimates the motion behind a stream of set-points that is noisy, slow, stalling or uneven.

Each channel has a bank of Kalman filters for its position p, speed v and acceleration a:

    da/dt = −ω₀² v − d a + white noise,    set-point = p + white noise

Each of the `MOTIONS` gives ω₀ and d, and has a filter for each of the `BANDWIDTHS`. One more member
just holds the set-point. The members are weighted by how well they have lately predicted
`SCORED_AHEAD_S` ahead. Three things are not filtered:

    a repeat  is no news while the stream has lately caught up after gaps that long. Then it is.
    a stop    is a repeat that is news, and is far from the prediction. The motion ends at once.
    a jump    is a new set-point far from the prediction. It moves p alone, so a step stays a step.
              A second one like it is a corner, and changes v.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...arrays import Array
from ...compiled import Array3, Array4, Matrix, Vector, add_scaled, dot, helper, kernel
from ...records import Record, Table, table
from ...storage.stateful import Stateful


class Motion(NamedTuple):
    frequency: float  # ω₀, in rad/s
    damping: float  # d, in 1/s


MOTIONS = (
    Motion(frequency=0.0, damping=0.5),  # It goes on, as a ramp does.
    Motion(frequency=3.0, damping=0.5),  # It sways.
    Motion(frequency=0.0, damping=25.0),  # Its accelerations are brief, as in a hand's reach.
)
BANDWIDTHS = (3.0, 5.0, 8.0, 13.0, 22.0, 40.0, 100.0)  # rad/s
PER_MOTION = len(BANDWIDTHS)
HOLD = len(MOTIONS) * PER_MOTION  # the index of the member that holds the set-point

SCORED_AHEAD_S = 0.1
MEMORY_S = 3.0  # of the scores
NOISE_MEMORY_S = 0.75
GAP_MEMORY_S = 12.0
SELECTIVITY = 6  # A member's weight is its mean squared error to the power of minus this.
MOST_UNEVENNESS = 4.0  # of one set-point, in mean squared errors of the best forecast

JUMP_DEVIATIONS = 5.0
LEAST_DEVIATION = 1e-3  # of the innovation, in the channel's scale
LONGEST_GAP_S = 0.25  # A set-point that is repeated for longer is at rest.
GAP_MARGIN = 1.5
ROUNDING = 2.5  # A change of fewer of the stream's smallest steps says nothing about its gaps.

POSITION = 0
SPEED = 1
ACCELERATION = 2


class Channel(Record):
    """What one channel's filters share. Sizes are in the set-point's units."""

    scale: float  # a size that matters, such as the bound of a correction
    setpoint: float  # the latest
    repeats: int  # of that set-point
    speed_at_change: float  # the estimate when it was new
    age: int  # the measurements since the filters were updated
    unbroken: int  # the measurements since a jump or a stop
    usual_repeats: float  # the most after which the stream has lately caught up
    smallest_change: float  # the stream's resolution
    variance: float  # of the innovation
    unevenness: float  # the mean square of the set-point's distance from the motion
    jump: float  # at the latest measurement, or zero
    last_jump_speed: float  # the jump over its time, if the latest update was one, or zero


class Dynamics(NamedTuple):
    """The first index is the member. A set-point's noise has a variance of 1."""

    transition: Array3  # over one measurement
    drift: Array3  # the covariance that the state gains in that time
    ahead: Matrix  # takes the state to p, `SCORED_AHEAD_S` later
    period: float


class Bank(NamedTuple):
    """The first index is the channel, and the second the member."""

    channels: Table[Channel]
    states: Array3  # p, v and a
    covariances: Array4
    squared_errors: Matrix  # the running mean
    forecasts: Array3  # a ring of what each member expected
    weights: Matrix


def _dynamics(period: float, measurements_ahead: int) -> Dynamics:
    transition = np.tile(np.eye(3), (HOLD + 1, 1, 1))
    drift = np.zeros((HOLD + 1, 3, 3))
    of_a_jerk = np.array([period**2 / 6, period / 2, 1.0])
    for member in range(HOLD):
        motion = MOTIONS[member // PER_MOTION]
        rates = np.array([[0, 1, 0], [0, 0, 1], [0, -(motion.frequency**2), -motion.damping]])
        transition[member] = expm(rates * period)
        bandwidth = BANDWIDTHS[member % PER_MOTION]
        drift[member] = bandwidth**6 * period**2 * np.outer(of_a_jerk, of_a_jerk)
    ahead = np.linalg.matrix_power(transition, measurements_ahead)[:, POSITION].copy()
    return Dynamics(transition, drift, ahead, period)


@helper
def _move_on(transition: Matrix, state: Vector) -> None:
    """x ← F x"""
    position = dot(transition[POSITION], state)
    speed = dot(transition[SPEED], state)
    state[ACCELERATION] = dot(transition[ACCELERATION], state)
    state[SPEED] = speed
    state[POSITION] = position


@helper
def _spread(transition: Matrix, drift: Matrix, covariance: Matrix, product: Matrix) -> None:
    """P ← F P Fᵀ + Q. `product` is room for F P."""
    for i in range(3):
        for j in range(3):
            product[i, j] = 0.0
            for inner in range(3):
                product[i, j] += transition[i, inner] * covariance[inner, j]
    for i in range(3):
        for j in range(i + 1):
            covariance[i, j] = drift[i, j]
            for inner in range(3):
                covariance[i, j] += product[i, inner] * transition[j, inner]
            covariance[j, i] = covariance[i, j]


@helper
def _filter(state: Vector, covariance: Matrix, innovation: float) -> None:
    """The Kalman update. The first row of P is used throughout, so it changes last."""
    variance = covariance[POSITION, POSITION] + 1.0
    for i in range(2, -1, -1):
        gain = covariance[POSITION, i] / variance
        state[i] += gain * innovation
        for j in range(3):
            covariance[i, j] -= gain * covariance[POSITION, j]


@helper
def _follow_jump(channel: Channel, states: Matrix, jump: float, seconds: float) -> None:
    jump_speed = jump / seconds
    is_corner = jump_speed * channel.last_jump_speed > 0
    for state in states[:HOLD]:
        state[POSITION] = 0.0
        state[ACCELERATION] = 0.0
        if is_corner:
            state[SPEED] += math.copysign(min(abs(jump_speed), abs(channel.last_jump_speed)), jump)
    channel.jump = jump
    channel.last_jump_speed = jump_speed
    channel.unbroken = 0


@helper
def _note_change(channel: Channel, setpoint: float, period: float) -> None:
    """Learn how long the stream's gaps are, from those after which it has caught up."""
    change = abs(setpoint - channel.setpoint)
    gap_s = (channel.repeats + 1) * period
    channel.smallest_change = min(channel.smallest_change, change)
    channel.usual_repeats *= math.exp(-min(gap_s, LONGEST_GAP_S) / GAP_MEMORY_S)
    has_caught_up = change > abs(channel.speed_at_change) * gap_s / 2
    is_rounding = change < ROUNDING * channel.smallest_change
    if gap_s <= LONGEST_GAP_S and has_caught_up and not is_rounding:
        channel.usual_repeats = max(channel.usual_repeats, channel.repeats)
    channel.setpoint = setpoint
    channel.repeats = 0


@helper
def _mixed(states: Matrix, weights: Vector, entry: int) -> float:
    total = 0.0
    for member, weight in enumerate(weights):
        total += weight * states[member, entry]
    return total


@helper
def _update(bank: Bank, k: int, seconds: float, period: float) -> None:
    """Take channel k's set-point for news, `seconds` after the last."""
    channel = bank.channels[k]
    states = bank.states[k]
    innovation = -_mixed(states, bank.weights[k], POSITION)
    variance = channel.variance + (LEAST_DEVIATION * channel.scale) ** 2
    largest = JUMP_DEVIATIONS**2 * variance
    if channel.repeats == 0:
        gain = min(seconds / NOISE_MEMORY_S, 1.0)
        channel.variance += gain * (min(innovation**2, largest) - channel.variance)

    is_surprise = innovation**2 > largest
    has_stopped = channel.repeats * period > LONGEST_GAP_S or (is_surprise and channel.repeats > 0)
    if is_surprise and not has_stopped:
        _follow_jump(channel, states, innovation, seconds)
    else:
        channel.last_jump_speed = 0.0
    for member in range(HOLD):
        _filter(states[member], bank.covariances[k, member], -states[member, POSITION])
    states[HOLD, POSITION] = 0.0
    if has_stopped:
        states[:] = 0.0
        channel.unbroken = 0


@helper
def _score(bank: Bank, k: int, position: float, slot: int, seconds: float) -> None:
    channel = bank.channels[k]
    squared_errors = bank.squared_errors[k]
    floor = (LEAST_DEVIATION * channel.scale / JUMP_DEVIATIONS) ** 2
    for member in range(HOLD + 1):
        squared = (position - bank.forecasts[k, member, slot]) ** 2 + floor
        squared_errors[member] += (squared - squared_errors[member]) * min(seconds / MEMORY_S, 1.0)

    weights = bank.weights[k]
    least = squared_errors.min()
    for member in range(HOLD + 1):
        weights[member] = (least / squared_errors[member]) ** SELECTIVITY
    weights /= weights.sum()


@helper
def _note_unevenness(channel: Channel, offset: float, least_error: float, period: float) -> None:
    """A rare stall counts for little, since it shakes the drive alone only now and then."""
    squared = min(offset**2, MOST_UNEVENNESS * least_error)
    channel.unevenness += (squared - channel.unevenness) * min(period / MEMORY_S, 1.0)


@kernel
def _take(
    bank: Bank, dynamics: Dynamics, setpoints: Vector, late_s: float, slot: int, offsets: Vector
) -> None:
    """p counts from the latest set-point, so that rounding cannot move one that rests."""
    period = dynamics.period
    product = np.empty((3, 3))
    for k, setpoint in enumerate(setpoints):
        channel = bank.channels[k]
        states = bank.states[k]
        for member in range(HOLD + 1):
            transition = dynamics.transition[member]
            _move_on(transition, states[member])
            _spread(transition, dynamics.drift[member], bank.covariances[k, member], product)
            states[member, POSITION] -= setpoint - channel.setpoint
        channel.age += 1
        channel.unbroken += 1
        channel.jump = 0.0

        is_new = setpoint != channel.setpoint
        if is_new:
            _note_change(channel, setpoint, period)
        else:
            channel.repeats += 1
        most_repeats = min(GAP_MARGIN * channel.usual_repeats, LONGEST_GAP_S / period)
        if is_new or channel.repeats > most_repeats:
            # The filters are moved on to the set-point's own time for the update, and then back.
            travel = _mixed(states, bank.weights[k], SPEED) * late_s
            states[:HOLD, POSITION] += travel
            _update(bank, k, channel.age * period, period)
            if channel.unbroken > 0:
                states[:HOLD, POSITION] -= travel
            if channel.unbroken > bank.forecasts.shape[2]:
                _score(bank, k, setpoint - travel, slot, channel.age * period)
            channel.age = 0

        for member in range(HOLD + 1):
            bank.forecasts[k, member, slot] = setpoint + dot(dynamics.ahead[member], states[member])
        offsets[k] = _mixed(states, bank.weights[k], POSITION)
        if channel.unbroken > bank.forecasts.shape[2]:
            _note_unevenness(channel, offsets[k], bank.squared_errors[k].min(), period)
        if is_new:
            channel.speed_at_change = _mixed(states, bank.weights[k], SPEED)


@kernel
def _forecast(bank: Bank, dynamics: Dynamics, changes: Matrix) -> None:
    """The members of one motion share their dynamics, so they are mixed first."""
    state = np.empty(3)
    for k in range(len(bank.channels)):
        for first in range(0, HOLD, PER_MOTION):
            state[:] = 0.0
            for member in range(first, first + PER_MOTION):
                add_scaled(state, bank.weights[k, member], bank.states[k, member])
            state[POSITION] = 0.0
            for row in range(len(changes)):
                changes[row, k] += state[POSITION]
                _move_on(dynamics.transition[first], state)


class StreamFilter(Stateful):
    """Call `take` at each measurement, whether or not the set-point is new.

    Attributes:
        offset: where the motion is now, from the latest set-point.
    """

    SAVED = (
        *("_channels", "_states", "_covariances", "_squared_errors", "_forecasts", "_weights"),
        *("_count", "offset"),
    )

    def __init__(self, scales: Array, period: float) -> None:
        n = len(scales)
        members = HOLD + 1
        measurements_ahead = max(round(SCORED_AHEAD_S / period), 1)
        self._dynamics = _dynamics(period, measurements_ahead)
        self._channels = table(Channel, n)
        self._channels["smallest_change"] = np.inf
        self._states = np.zeros((n, members, 3))
        self._covariances = np.zeros((n, members, 3, 3))
        # Until they are scored, the members that follow the set-points most closely count most.
        handicaps = BANDWIDTHS[-1] / np.array([*BANDWIDTHS * len(MOTIONS), 1.0])
        self._squared_errors = np.outer((LEAST_DEVIATION * scales) ** 2, handicaps)
        self._forecasts = np.zeros((n, members, measurements_ahead))
        weights = handicaps**-SELECTIVITY
        self._weights = np.tile(weights / weights.sum(), (n, 1))
        self._count = 0  # of the measurements since a restart
        self.offset = np.zeros(n)
        self.use(scales)

    def use(self, scales: Array) -> None:
        """For each channel, a size that matters."""
        self._channels["scale"] = scales

    def restart(self) -> None:
        """The next set-point does not follow on from the last. What was learnt is kept."""
        self._count = 0

    @property
    def _bank(self) -> Bank:
        return Bank(
            channels=self._channels,
            states=self._states,
            covariances=self._covariances,
            squared_errors=self._squared_errors,
            forecasts=self._forecasts,
            weights=self._weights,
        )

    def take(self, setpoints: Array, late_s: float = 0.0) -> None:
        """They belong to a time `late_s` after the measurement's, which is within half a period."""
        if self._count == 0:
            self._start_at(setpoints)
        slot = self._count % self._forecasts.shape[2]
        _take(self._bank, self._dynamics, setpoints.copy(), late_s, slot, self.offset)
        self._count += 1

    def _start_at(self, setpoints: Array) -> None:
        self._states[:] = 0.0
        self._channels["setpoint"] = setpoints
        for field in ("repeats", "speed_at_change", "age", "unbroken", "last_jump_speed"):
            self._channels[field] = 0

    @property
    def speed(self) -> Array:
        """Per second."""
        return np.einsum("km,km->k", self._weights, self._states[:, :, SPEED])

    @property
    def roughness(self) -> Array:
        """The RMS error of the best forecast, over that of holding the set-point: from 0 to 1.

        The set-points' own noise and stairs are not counted, since a drive alone gets those too.
        """
        excess = self._squared_errors.min(axis=1) - self._channels["unevenness"]
        return np.sqrt(excess.clip(min=0.0) / self._squared_errors[:, HOLD])

    @property
    def jump(self) -> Array:
        """By how much each channel jumped at the latest measurement."""
        return self._channels["jump"]

    def changes(self, length: int) -> Array:
        """The forecast of the motion from now, with a row for each measurement. The first is 0."""
        changes = np.zeros((length, len(self.offset)))
        _forecast(self._bank, self._dynamics, changes)
        return changes
