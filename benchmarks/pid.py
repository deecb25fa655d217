"""The best PID for a task, picked with hindsight."""

import itertools

import numpy as np
from scipy.optimize import minimize

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.sim.loop import Experiment

from .tasks import Task

TUNING_SEEDS = 3


class Pid:
    """One loop per channel, with anti-windup and a filtered derivative on the measurement."""

    def __init__(self, task: Task, gains: Array) -> None:
        self.low, self.high, self.integral = task.low, task.high, task.initial.copy()
        self.kp, self.ki, self.kd, self.smoothing = gains
        self.last, self.slope = None, 0.0

    def step(self, output: Array, reference: Array) -> Array:
        error = reference[0] - output
        if self.last is not None:
            self.slope += (output - self.last - self.slope) / (1 + self.smoothing)
        self.last = output
        wanted = self.kp * error + self.integral + self.ki * error - self.kd * self.slope
        command = np.minimum(np.maximum(wanted, self.low), self.high)
        winding_up = (wanted - command) * error > 0
        self.integral = self.integral + self.ki * error * ~winding_up
        return command


def _cost(task: Task, gains: Array, seed: int, give_up: float = np.inf) -> float:
    experiment, pid = Experiment(task.scenario, seed, preview=False), Pid(task, gains)
    total, steps = 0.0, task.scenario.steps
    while not experiment.finished:
        output, reference = experiment.plant.output, experiment.reference
        if experiment.time >= 0:
            error = output - reference[0]
            total += error @ error / steps
            if not total < give_up:
                return np.inf
        experiment.apply(pid.step(output, reference))
    return total


def tune(task: Task) -> list[list[float]]:
    """Search a grid of 1,080 tunings, then refine the best with separate gains per channel."""
    unit = (task.high - task.low) / np.ptp(task.scenario.levels, axis=0)
    best, best_cost = None, np.inf
    for gain, integral_time, derivative_time, smoothing in itertools.product(
        np.geomspace(0.002, 20, 15), np.geomspace(0.1, 1000, 9), (0.01, 1, 3, 9), (0.1, 2)
    ):
        kp = gain * unit
        gains = np.array(
            [kp, kp / integral_time, kp * derivative_time, np.full(len(kp), smoothing)]
        )
        cost = _cost(task, gains, 0, best_cost)
        if cost < best_cost:
            best, best_cost = gains, cost

    def mean_cost(logs: Array) -> float:
        gains = np.exp(logs).reshape(best.shape)
        costs = [_cost(task, gains, seed, 10 * best_cost) for seed in range(TUNING_SEEDS)]
        return min(np.mean(costs), 10 * best_cost)

    start = np.log(best).ravel()
    simplex = np.vstack([start, start + 0.5 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": 25 * len(start)}
    refined = minimize(mean_cost, start, method="Nelder-Mead", options=options)
    return np.exp(refined.x).reshape(best.shape).tolist()
