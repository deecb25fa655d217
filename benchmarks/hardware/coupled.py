"""Plants whose channels depend on one another."""

import numpy as np

from fce_dpc_ros.arrays import Array

from ..robots.outside import Outside


class Catamaran(Outside):
    """Speed and heading at 10 Hz, by two propellers whose thrust is quadratic, and weak astern."""

    NOISE = 3e-3

    def start(self, number: int) -> Array:
        sizes = np.random.default_rng([number, 5]).uniform(0.7, 1.3, 3)
        self._mass, self._inertia, self._thrust = sizes * [60, 12, 70]
        self._speed, self._heading, self._turn, self._spin = 0.0, 0.0, 0.0, np.zeros(2)
        return np.zeros(2)

    def move(self, command: Array) -> Array:
        self._spin += 0.4 * (command - self._spin)
        left, right = (self._thrust * self._spin**2 * np.where(self._spin > 0, 1, -0.6)).tolist()
        self._speed += (
            0.1 * (left + right - (15 + 20 * abs(self._speed)) * self._speed) / self._mass
        )
        moment = 0.35 * (right - left) - (10 + 15 * abs(self._turn)) * self._turn
        self._turn += 0.1 * moment / self._inertia
        self._heading += 0.1 * self._turn
        return np.array([self._speed, self._heading])


class Tanks(Outside):
    """Johansson's four tanks at 1 Hz: two pumps' volts to two levels, in cm from their rest."""

    NOISE, REST_VOLTS = 0.02, 3.0
    AREAS, OUTLETS = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])

    def start(self, number: int) -> Array:
        first, second = np.random.default_rng([number, 6]).uniform(0.58, 0.75, 2)
        self._pumps = 3.3 * np.array([[first, 0], [0, second], [0, 1 - second], [1 - first, 0]])
        flows = self._pumps.sum(axis=1) * self.REST_VOLTS
        flows[:2] += flows[2:]
        self._levels = (flows / self.OUTLETS) ** 2 / (2 * 981)
        self._rest = self._levels[:2].copy()
        return np.zeros(2)

    def move(self, command: Array) -> Array:
        drained = self.OUTLETS * np.sqrt(2 * 981 * self._levels)
        flows = self._pumps @ command - drained + np.append(drained[2:], [0, 0])
        self._levels = np.maximum(self._levels + flows / self.AREAS, 0)
        return self._levels[:2] - self._rest
