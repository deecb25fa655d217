"""Predicts a stream of set-points from its own past, by an autoregression that it learns.

A hand's motion is smooth and has a tremor. A polynomial extrapolates that tremor as if it were a
trend, where an autoregression learns to look past it.
"""

import math

import numpy as np

from ...arrays import Array
from ...compiled import Array3, Matrix, Vector, dot, kernel
from ...storage.stateful import Stateful

STREAM_ORDER = 16  # changes of the set-point, one for each sample of the model
PRIOR_CHANGES = 3  # until more is known, the stream goes on at the mean of so many
STREAM_VARIANCE = 0.1  # the prior's, of each coefficient
STREAM_FORGETTING = 1e-5  # 1 − α²
STREAM_SURPRISE = 6.0  # deviations; a larger error of prediction is a step or a sudden stop
STREAM_FLOOR = 1e-3  # the least deviation, in the model's units
STREAM_NOISE_RATE = 0.03  # per sample
CAUTION = 3.0  # times the doubt about a prediction, which is added to its noise in an update
STOPPING = 0.3  # of the largest recent change
MAX_SPEEDUP, RECENT_CHANGES = 2.0, 3  # of a predicted change over the largest of so many


@kernel
def _learn(
    mean: Matrix, covariance: Array3, changes: Matrix, noise: Vector, latest: Vector, new: Vector
) -> None:
    """One step of the invariant Kalman filter for each channel. Then `new` joins `changes`, as far
    as it is believed, and replaces the `latest`.
    """
    order = mean.shape[1]
    direction = np.empty(order)
    for k in range(len(new)):
        past, error = changes[k], new[k] - dot(mean[k], changes[k])
        for i in range(order):
            direction[i] = dot(covariance[k, i], past)
        variance = dot(direction, past) + noise[k]
        surprise = error * error / variance
        before, latest[k] = latest[k], new[k]
        if before or new[k]:  # A rest says nothing of how rough the next move will be.
            noise[k] *= 1 + STREAM_NOISE_RATE * (min(surprise, 9.0) - 1)
            noise[k] = max(noise[k], STREAM_FLOOR**2)
        if not surprise < STREAM_SURPRISE**2:
            # Only a speed that two changes in a row share is believed, so a step stays a step.
            past[:] = min(abs(new[k]), abs(before)) * np.sign(new[k]) * (new[k] * before > 0)
            continue
        # Until the noise is known, a full step would fit the first few changes exactly.
        variance += CAUTION * dot(direction, past)
        for i in range(order):
            mean[k, i] += direction[i] * error / variance
            for j in range(order):
                kept = covariance[k, i, j] - direction[i] * direction[j] / variance
                covariance[k, i, j] = kept + STREAM_FORGETTING * (STREAM_VARIANCE * (i == j) - kept)
        for i in range(order - 1, 0, -1):
            past[i] = past[i - 1]
        past[0] = new[k]


@kernel
def _extrapolate(mean: Matrix, changes: Matrix, stride: int, path: Matrix) -> None:
    """Fill `path` after its first row, with lines between the predicted samples."""
    order, horizon = mean.shape[1], (len(path) - 1) // stride
    series = np.empty(horizon + order)  # newest first
    for k in range(len(mean)):
        series[horizon:], largest = changes[k], np.abs(changes[k]).max()
        fastest = MAX_SPEEDUP * np.abs(changes[k, :RECENT_CHANGES]).max()
        slowest, ends = np.inf, False
        for t in range(horizon):
            change = dot(mean[k], series[horizon - t :])
            change = min(max(change, -fastest), fastest)
            series[horizon - t - 1] = change
            # A move that has nearly stopped may have ended, so it is not taken to set out again.
            onwards = change * np.sign(changes[k, 0])
            ends |= slowest < onwards and slowest < STOPPING * largest
            slowest, change = min(slowest, onwards), change * (not ends)
            for row in range(t * stride, (t + 1) * stride):
                path[row + 1, k] = path[row, k] + change / stride


class Forecast(Stateful):
    """Call `path` once for each sample of the model, and in between if it is not `is_due`."""

    SAVED = ("_mean", "_covariance", "_changes", "_noise", "_last", "_latest")

    def __init__(self, channels: int) -> None:
        self._mean, self._changes = np.zeros((2, channels, STREAM_ORDER))
        self._mean[:, :PRIOR_CHANGES] = 1 / PRIOR_CHANGES
        self._covariance = np.tile(STREAM_VARIANCE * np.eye(STREAM_ORDER), (channels, 1, 1))
        self._noise, self._last = np.full(channels, STREAM_FLOOR**2), np.full(channels, np.nan)
        self._latest = np.zeros(channels)

    def restart(self) -> None:
        self._changes[:], self._latest[:], self._last = 0.0, 0.0, self._last * np.nan

    def path(self, setpoint: Array, horizon: int, stride: int, is_due: bool = True) -> Array:
        """A row per measurement from the present one. All are in the model's scale."""
        if is_due and not math.isnan(self._last[0]):
            change = setpoint - self._last
            _learn(self._mean, self._covariance, self._changes, self._noise, self._latest, change)
        self._last = setpoint if is_due else self._last
        path = np.empty((horizon * stride + 1, len(setpoint)))
        path[0] = setpoint
        _extrapolate(self._mean, self._changes, stride, path)
        return path
