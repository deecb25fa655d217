"""The rival: the PID with the least error, picked with hindsight, whose activity is bounded."""

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.core.laws.over_pid.pid import DERIVATIVE_FILTER

from .scoring import run, score
from .tasks import Task

# Candidates in the first and in each later generation, and the number of generations.
SEARCH = {True: (2000, 300, 9), False: (80, 30, 7)}
JOINT_TRIALS = 80


class Pid:
    """`gains` has the rows p, i and d per sample, the derivative's filter time in samples, and the
    share of the reference that the derivative acts on. It does not wind up.
    """

    def __init__(self, task: Task, gains: Array) -> None:
        self._low, self._high, self._mixing = task.low, task.high, task.mixing
        self._p, self._i, self._d, smoothing, self._share = gains
        self._pull, self._integral = 1 / (1 + smoothing), task.initial + 0 * self._p
        self._last: Array | None = None
        self._slope = 0 * self._p

    def step(self, output: Array, reference: Array) -> Array:
        error, watched = reference[0] - output, self._share * reference[0] - output
        if self._last is not None:
            self._slope = self._slope + self._pull * (watched - self._last - self._slope)
        self._last, step = watched, self._i * error
        wanted = self._p * error + self._integral + step + self._d * self._slope
        command = np.minimum(np.maximum(wanted, self._low), self._high)
        self._integral = self._integral + step * ((wanted - command) * error <= 0)
        if self._mixing is None:
            return command
        return (self._mixing @ command).clip(self._low, self._high)


def _gains(task: Task, points: Array, as_baseline: bool) -> Array:
    """Points are logarithms, along their first axis."""
    unit = (task.high - task.low) / task.span
    p, i, d, smoothing, share = np.exp(points.clip(-25, 25))
    rate = task.rate
    if as_baseline:
        smoothing, share = np.minimum(DERIVATIVE_FILTER * d * rate / p, 2), 1 + 0 * share
    return np.array([p * unit, i * unit / rate, d * unit * rate, smoothing, share.clip(max=1)])


def _figures(task: Task, points: Array, as_baseline: bool) -> tuple[Array, Array]:
    """Error and activity, for points of shape (5, candidates, channels)."""
    if not task.in_bulk:
        policies = (Pid(task, _gains(task, point, as_baseline)) for point in points.swapaxes(0, 1))
        scores = np.array([score(task, *run(task, policy, 0)) for policy in policies])
        return scores[:, 0], scores[:, 1]
    plant, pid = (
        task.plant(0, points.shape[1]),
        Pid(task, _gains(task, points[..., 0], as_baseline)),
    )
    error = moves = last = np.zeros(points.shape[1])
    for sample, (target, sent) in enumerate(zip(task.target, task.sent, strict=True)):
        command = pid.step(plant.output, sent)
        if sample >= task.lead_in:
            error, moves = error + (plant.truth - target) ** 2, moves + abs(command - last)
        plant.advance(last := command)
    scored = len(task.target) - task.lead_in
    return error / scored, 100 * moves / scored / (task.high - task.low)


def _tune_joints(task: Task, bound: float) -> Array:
    """Every joint tries its own changes in the same run, and keeps those that helped it."""
    random, bandwidth = np.random.default_rng(0), 0.08  # rad a sample
    p = task.inertias * (bandwidth * task.hz) ** 2
    best = np.array([p, p * bandwidth / 4, 1.6 * p / bandwidth])
    least, whole = np.full(len(p), np.inf), (np.inf, best)
    for attempt in range(JOINT_TRIALS):
        p, i, d = tried = best * np.exp(random.normal(0, 0.25, best.shape) * (attempt > 0))
        gains = np.array([p, i, d, np.minimum(DERIVATIVE_FILTER * d / p, 2), 1 + 0 * p])
        outputs, commands = run(task, Pid(task, gains), 0)
        errors = ((outputs - task.target)[task.lead_in :] ** 2).mean(axis=0)
        activity = 100 * abs(np.diff(commands, axis=0)).mean(axis=0) / (task.high - task.low)
        errors[activity > bound] = np.inf
        best, least = np.where(errors < least, tried, best), np.minimum(errors, 1.02 * least)
        whole = min(whole, (errors.sum(), gains), key=lambda pair: pair[0])
    return whole[1]


def tune(task: Task, bound: float, as_baseline: bool = False) -> Array:
    """A cross-entropy search, from a wide random start. A baseline has only p, i and d."""
    if task.inertias is not None:
        return _tune_joints(task, bound)
    first, later, generations = SEARCH[task.in_bulk]
    random, channels = np.random.default_rng(0), len(task.low)
    low, high = np.log([[0.01, 1e-4, 0.01, 0.05, 0.02], [100, 10, 1000, 10 * task.rate, 20]])
    points = random.uniform(low, high, (first, 5)).T[..., None].repeat(channels, axis=2)
    elite, losses = points[:, :0], np.empty(0)
    for _ in range(generations):
        with np.errstate(all="ignore"):
            error, activity = _figures(task, points, as_baseline)
        excess = np.where(activity > bound, 30 + np.log(np.maximum(activity, 1e-9)), 0.0)
        losses = np.append(losses, np.nan_to_num(np.log(error) + excess, nan=np.inf))
        best = np.argsort(losses)[: max(later // 10, 6)]
        elite, losses = np.hstack([elite, points])[:, best], losses[best]
        # Differences between good points follow the valley that they lie in.
        base, one, other = (elite[:, random.integers(len(best), size=later)] for _ in range(3))
        points = (
            (base + elite[:, :1]) / 2 + 0.8 * (one - other) + random.normal(0, 0.12, base.shape)
        )
    return _gains(task, elite[:, 0], as_baseline)
