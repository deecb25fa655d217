"""Plants drawn at random. Time is in natural samples, and inputs lie within ±1."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.signal import cont2discrete, tf2ss

from fce_dpc_ros.arrays import Array

FAMILIES = ("speed", "joint", "carriage", "heater", "flexible", "pipe")


def between(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class Design:
    """y = u / denominator(s), after a delay. `size` is the reference's amplitude."""

    denominator: tuple[float, ...]
    delay: int
    size: float
    noise: float
    quantum: float = 0.0
    slew: float = np.inf  # a driver's limit on the change of its command

    def shortest_period(self) -> float:
        """Of a sine of this size that takes at most half of the input's reach."""
        periods = np.geomspace(60, 2000, 60)
        effort = self.size * abs(np.polyval(self.denominator, 2j * np.pi / periods))
        return float(periods[np.argmax(effort <= max(0.5, 1.1 * effort.min()))])


def draw(family: str, random: np.random.Generator) -> Design:
    def within(low: float, high: float) -> float:
        return between(random, low, high)

    inertia, mode = within(10, 30) ** 2 / 4, within(0.15, 0.6)
    denominator, delay, size = {
        "speed": (np.convolve([within(4, 30), 1], [within(0.2, 2), 1]), (0, 2), (0.15, 0.4)),
        "joint": (
            [inertia, inertia / within(8, 100), 0.4 * random.integers(2)],
            (0, 2),
            (0.3, 0.6),
        ),
        "carriage": (within(10, 40) * np.array([within(1, 8), 1, 0]), (0, 2), (0.3, 0.6)),
        "heater": (np.convolve([within(40, 150), 1], [within(2, 10), 1]), (0, 4), (0.1, 0.25)),
        "flexible": ([mode**-2, 2 * within(0.05, 0.3) / mode, 1], (0, 2), (0.15, 0.4)),
        "pipe": ([within(5, 20), 1], (3, 10), (0.15, 0.4)),
    }[family]
    amplitude = within(*size)
    noise = amplitude * within(5e-4, 2e-2)
    return Design(tuple(denominator), int(random.integers(*delay)), amplitude, noise)


class DrawnPlant:
    """`copies` of one plant side by side, with the same noise, so that PIDs are tuned in bulk."""

    def __init__(self, design: Design, rate: int, loads: Array, seed: int, copies: int) -> None:
        system = cont2discrete(tf2ss([1.0], design.denominator), 1 / rate)
        self._a, self._b, self._c = system[0], system[1], system[2][0]
        self._design, self._slew, self._loads = design, design.slew / rate, iter(loads.tolist())
        noise = design.noise * np.random.default_rng([seed, 1]).standard_normal(len(loads) + 1)
        self._noise = iter(noise.tolist())
        self._state, self._driven = np.zeros((len(self._a), copies)), np.zeros(copies)
        self._queue = deque([self._driven] * (design.delay * rate))
        self._sense()

    def advance(self, command: Array) -> None:
        if self._slew < np.inf:
            command = command.clip(self._driven - self._slew, self._driven + self._slew)
        self._driven = command
        self._queue.append(command)
        drive = self._queue.popleft() + next(self._loads)
        self._state = self._a.dot(self._state) + self._b * drive
        self._sense()

    def _sense(self) -> None:
        self.truth = self._c.dot(self._state)
        self.output = self.truth + next(self._noise)
        if quantum := self._design.quantum:
            self.output = quantum * np.rint(self.output / quantum)
