"""Predicts a stream of set-points from its own past, by an autoregression that it learns.

With d the change of the set-point from one sample of the model to the next, for each channel:

    d[t] = Σᵢ aᵢ d[t−i] + noise,    i = 1 … STREAM_ORDER

A hand's motion is smooth and has a tremor. A polynomial extrapolates that tremor as if it were a
trend, where an autoregression learns to look past it. A Kalman filter tracks the coefficients a.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import Array3, Matrix, Vector, clamp, dot, helper, kernel
from ...storage.stateful import Stateful

STREAM_ORDER = 16
PRIOR_CHANGES = 3  # At first, the stream is taken to go on at the mean of this many changes.
STREAM_VARIANCE = 0.1  # the prior's, of each coefficient
STREAM_FORGETTING = 1e-5  # 1 − α²
STREAM_SURPRISE = 6.0  # deviations; a larger innovation is a step or a sudden stop
STREAM_FLOOR = 1e-3  # the least deviation of the noise, in the caller's scale
STREAM_NOISE_RATE = 0.03  # per sample, at which the noise's variance follows the innovations
LARGEST_NOISE_STEP = 9.0  # ε²/Λ is clipped here, so that one sample barely moves that variance
CAUTION = 3.0  # An update adds this many times the prediction's own variance to the noise.

# A predicted change is at most MAX_SPEEDUP times the largest of the last RECENT_CHANGES.
MAX_SPEEDUP = 2.0
RECENT_CHANGES = 3
STOPPING = 0.3  # A move has nearly stopped below this share of its largest recent change.


class Filters(NamedTuple):
    """One autoregression for each channel, which is the first index."""

    mean: Matrix
    covariance: Array3
    changes: Matrix  # the regressors: past changes, newest first
    noise: Vector  # variance
    latest: Vector  # the latest change as it came, even if it was a step


@helper
def _update_noise(variance: float, surprise: float) -> float:
    """`surprise` is ε²/Λ, whose mean is 1 when the variance is right."""
    factor = 1 + STREAM_NOISE_RATE * (min(surprise, LARGEST_NOISE_STEP) - 1)
    return max(variance * factor, STREAM_FLOOR**2)


@helper
def _shared_change(change: float, previous: float) -> float:
    """The part that two changes in a row have in common. That of a step is zero."""
    if change * previous > 0:
        return math.copysign(min(abs(change), abs(previous)), change)
    return 0.0


@helper
def _update_coefficients(
    mean: Vector, covariance: Matrix, direction: Vector, innovation: float, variance: float
) -> None:
    """a ← a + Σ φ ε / Λ,  and Σ as in the invariant Kalman filter. `direction` is Σ φ."""
    for i in range(len(mean)):
        mean[i] += direction[i] * innovation / variance
        for j in range(len(mean)):
            updated = covariance[i, j] - direction[i] * direction[j] / variance
            prior = STREAM_VARIANCE if i == j else 0.0
            covariance[i, j] = updated + STREAM_FORGETTING * (prior - updated)


@kernel
def _learn(filters: Filters, new_changes: Vector) -> None:
    direction = np.empty(STREAM_ORDER)
    for k, change in enumerate(new_changes):
        past = filters.changes[k]
        previous = filters.latest[k]
        filters.latest[k] = change

        innovation = change - dot(filters.mean[k], past)
        for i in range(STREAM_ORDER):
            direction[i] = dot(filters.covariance[k, i], past)
        spread = dot(direction, past)
        variance = spread + filters.noise[k]
        surprise = innovation * innovation / variance
        if change != 0 or previous != 0:  # A rest says nothing of how rough the next move will be.
            filters.noise[k] = _update_noise(filters.noise[k], surprise)
        if not surprise < STREAM_SURPRISE**2:  # Learn nothing, and start the past afresh.
            past[:] = _shared_change(change, previous)
            continue

        # Until the noise is known, a full update would fit the first few changes exactly.
        variance += CAUTION * spread
        _update_coefficients(
            filters.mean[k], filters.covariance[k], direction, innovation, variance
        )
        for i in range(STREAM_ORDER - 1, 0, -1):
            past[i] = past[i - 1]
        past[0] = change


@helper
def _predicted_changes(mean: Vector, past: Vector, horizon: int) -> Vector:
    """The next `horizon` changes, oldest first."""
    series = np.empty(horizon + len(past))  # newest first
    series[horizon:] = past
    fastest = MAX_SPEEDUP * np.abs(past[:RECENT_CHANGES]).max()
    nearly_stopped = STOPPING * np.abs(past).max()

    changes = np.zeros(horizon)
    slowest = np.inf
    for t in range(horizon):
        change = clamp(dot(mean, series[horizon - t :]), -fastest, fastest)
        series[horizon - t - 1] = change
        # A move that has nearly stopped may have ended, so it is not taken to set out again.
        onwards = change * np.sign(past[0])
        if slowest < nearly_stopped and onwards > slowest:
            break
        slowest = min(slowest, onwards)
        changes[t] = change
    return changes


@kernel
def _extrapolate(filters: Filters, stride: int, path: Matrix) -> None:
    """Fill `path` after its first row, with straight lines between the predicted samples."""
    horizon = (len(path) - 1) // stride
    for k in range(path.shape[1]):
        changes = _predicted_changes(filters.mean[k], filters.changes[k], horizon)
        for row in range(horizon * stride):
            path[row + 1, k] = path[row, k] + changes[row // stride] / stride


class Forecast(Stateful):
    """Set-points are in any scale in which `STREAM_FLOOR` is a small change."""

    SAVED = ("_mean", "_covariance", "_changes", "_noise", "_last", "_latest")

    def __init__(self, channels: int) -> None:
        self._mean = np.zeros((channels, STREAM_ORDER))
        self._mean[:, :PRIOR_CHANGES] = 1 / PRIOR_CHANGES
        self._covariance = np.tile(STREAM_VARIANCE * np.eye(STREAM_ORDER), (channels, 1, 1))
        self._changes = np.zeros((channels, STREAM_ORDER))
        self._noise = np.full(channels, STREAM_FLOOR**2)
        self._latest = np.zeros(channels)
        self._last = np.full(channels, np.nan)  # the set-point at the latest sample

    def restart(self) -> None:
        """The next set-point does not follow on from the last. The coefficients are kept."""
        if not math.isnan(self._last[0]):
            self._changes[:] = 0.0
            self._latest[:] = 0.0
            self._last = np.full(len(self._last), np.nan)

    def path(self, setpoint: Array, horizon: int, stride: int, is_due: bool = True) -> Array:
        """The forecast, with a row for each measurement from the present one.

        Args:
            horizon: in samples of the model, each of which is `stride` measurements long.
            is_due: true once for each sample. The forecast then learns from the set-point.
        """
        filters = Filters(self._mean, self._covariance, self._changes, self._noise, self._latest)
        if is_due:
            if not math.isnan(self._last[0]):
                _learn(filters, setpoint - self._last)
            self._last = setpoint
        path = np.empty((horizon * stride + 1, len(setpoint)))
        path[0] = setpoint
        _extrapolate(filters, stride, path)
        return path
