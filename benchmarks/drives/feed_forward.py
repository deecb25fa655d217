"""What a good engineer would add to a drive: speed, acceleration and friction terms for each
joint, and an integral. All are fitted to the very job, and kept within the same bound.
"""

import json
from pathlib import Path

import numpy as np

from fce_dpc_ros.arrays import Array

from .jobs import BOUND, STREAMS, UNSCORED_S, Job, run

CACHE = Path("results/drives")
# The rows of the gains: speed (s), acceleration (s²), friction (rad), the integral (1/s), and the
# time constant (s) that smooths the derivatives of a stream.
FIRST_GAINS = np.array([0.05, 0.0, 0.0, 1.0, 0.02])[:, None]
NUDGES = np.array([2e-3, 5e-5, 2e-4, 0.3, 2e-3])[:, None]
LOWEST, HIGHEST = np.array([[0, -1, -1, 0, 0], [1, 1, 1, 40, 1]])[..., None]
ITERATIONS = 5


class FeedForward:
    def __init__(self, gains: Array, hz: int) -> None:
        self._gains, self._hz, self._last = gains, hz, None
        self._speed, self._acceleration, self._integral = np.zeros((3, gains.shape[1]))

    def __call__(self, output: Array, rows: Array) -> Array:
        lead, inertia, friction, integral, smoothing = self._gains
        hz, last, self._last = self._hz, rows[0] if self._last is None else self._last, rows[0]
        if len(rows) > 1:
            speed, acceleration = (
                (rows[1] - rows[0]) * hz,
                (rows[2] - 2 * rows[1] + rows[0]) * hz**2,
            )
        else:
            pull = 1 / (1 + smoothing * hz)
            speed = self._speed + pull * ((rows[0] - last) * hz - self._speed)
            acceleration = self._acceleration + pull * (
                (speed - self._speed) * hz - self._acceleration
            )
        self._speed, self._acceleration = speed, acceleration
        self._integral = (self._integral + integral * (rows[0] - output) / hz).clip(-BOUND, BOUND)
        terms = lead * speed + inertia * acceleration + friction * np.tanh(speed / 0.02)
        return rows[0] + (terms + self._integral).clip(-BOUND, BOUND)


def _fitted(job: Job) -> Array:
    """Gauss-Newton for each joint, with all joints nudged in the same runs."""

    def errors(gains: Array) -> Array:
        return run(job, FeedForward(gains, job.hz)).errors[UNSCORED_S * job.hz :]

    gains = FIRST_GAINS.repeat(job.path().shape[1], axis=1)
    free, present = np.eye(5)[: 5 if job.name in STREAMS else 4, :, None], errors(gains)
    for _ in range(ITERATIONS):
        slopes = np.array([errors(gains + NUDGES * each) - present for each in free]).T
        fits = zip(slopes, present.T, strict=True)
        steps = np.transpose([np.linalg.lstsq(a, -b, rcond=1e-6)[0] for a, b in fits])
        step = NUDGES * np.pad(steps, ((0, 5 - len(free)), (0, 0)))
        trials = np.array([(gains + share * step).clip(LOWEST, HIGHEST) for share in (0, 0.3, 1)])
        costs = [(each**2).sum(axis=0) for each in (present, *map(errors, trials[1:]))]
        best = np.take_along_axis(trials, np.argmin(costs, axis=0)[None, None], 0)[0]
        if ((found := errors(best)) ** 2).sum() < costs[0].sum():
            gains, present = best, found
    return gains


def tuned_gains(job: Job) -> Array:
    """They are kept in `CACHE`."""
    path = CACHE / f"{job.arm}; {job.name}; {job.number}; gains.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(_fitted(job).tolist()))
    return np.array(json.loads(path.read_text()))


def tuned(job: Job) -> tuple[Array, Array]:
    """The figures of the tuned feed-forward, and of the arm alone. They are kept in `CACHE`."""
    path = CACHE / f"{job.arm}; {job.name}; {job.number}.json"
    if not path.exists():
        policies = FeedForward(tuned_gains(job), job.hz), lambda _, rows: rows[0]
        path.write_text(json.dumps([run(job, each).figures(job.hz).tolist() for each in policies]))
    rival, alone = np.array(json.loads(path.read_text()))
    return rival, alone
