"""What every controller is given: a scenario, the input limits and the input to start from."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.settings.parameter_file import read_parameter_file, shipped_config
from fce_dpc_ros.sim.plants import LinearPlant, hold_ramp_hold
from fce_dpc_ros.sim.scenarios import SCENARIOS, Scenario

SUITE = ("paper_quiet", "paper_noisy", "flexible", "tclab", "motor", "arm", "dead_time")
FAMILIES = ("lag", "slow", "delay", "resonant", "integrator", "inverse")


class Task(NamedTuple):
    scenario: Scenario
    low: np.ndarray
    high: np.ndarray
    initial: np.ndarray

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            "n_inputs": len(self.low),
            "n_outputs": len(self.scenario.rest),
            "input_min": self.low,
            "input_max": self.high,
            "input_initial": self.initial,
        }


class DrawnPlant(LinearPlant):
    """A linear plant whose gain ramps or jumps, and which takes a load step at sample 650."""

    def __init__(
        self,
        poles: list[float],
        gains: list[float],
        change: float,
        abrupt: bool,
        load: float,
        seed: int,
        noise: float,
    ) -> None:
        self.poles, self.gains = poles, gains
        self.change, self.abrupt, self.load = change, abrupt, load
        super().__init__(seed, noise)

    def coefficients(self, time: int) -> tuple[list[float], list[float]]:
        progress = float(time >= 450) if self.abrupt else hold_ramp_hold(time)
        factor = self.change**progress
        return self.poles, [factor * gain for gain in self.gains]

    def disturbance(self, time: int) -> float:
        return self.load * sum(self.gains) if time >= 650 else 0.0


def _drawn_task(number: int) -> Task:
    random = np.random.default_rng([number, 2])

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def lag(low: float, high: float) -> float:
        return np.exp(-1 / between(low, high))

    family = FAMILIES[number % len(FAMILIES)]
    mode = np.exp(between(0.15, 1) * (1j - between(0.03, 0.3)))
    poles, zeros, delay = {
        "lag": ([lag(2, 20), lag(0.3, 3)], [], random.integers(2)),
        "slow": ([lag(30, 120), lag(1, 10)], [], random.integers(3)),
        "delay": ([lag(3, 25)], [], random.integers(4, 15)),
        "resonant": ([mode, mode.conjugate()], [-0.9], random.integers(3)),
        "integrator": ([1.0, lag(1, 15)], [-0.9], random.integers(2)),
        "inverse": ([lag(4, 15), lag(2, 6)], [1 / lag(1.5, 5)], 0),
    }[family]
    denominator, numerator = np.poly(poles).real, np.atleast_1d(np.poly(zeros))
    static = 0.08 * (1 - poles[1]) if family == "integrator" else denominator.sum()
    gains = [0.0] * delay + (numerator * static / numerator.sum()).tolist()
    change = between(1.5, 3) if random.random() < 0.6 else between(0.5, 0.7)
    size = between(0.03, 0.4)
    abrupt, load = random.random() < 0.5, size * random.uniform(-0.6, 0.6)
    plant = partial(DrawnPlant, (-denominator[1:]).tolist(), gains, change, abrupt, load)
    levels = tuple((size * level,) for level in (1, -0.3, 0.7, -1))
    scenario = Scenario(plant, size * between(1e-3, 0.1), levels, 100, (0,))
    return Task(scenario, np.array([-1.0]), np.array([1.0]), np.zeros(1))


@cache
def find_task(name: str) -> Task:
    """A shipped scenario by its name, or a drawn plant by its number."""
    if name.isdigit():
        return _drawn_task(int(name))
    config = read_parameter_file(shipped_config(name))
    low, high = np.array(config["input_min"]), np.array(config["input_max"])
    return Task(SCENARIOS[name], low, high, np.array(config.get("input_initial", 0 * low)))
