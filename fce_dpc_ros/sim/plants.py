"""Simulated plants. Each takes an input, holds it for one period and returns the next measurement.

`time` counts samples from the start of the scored run. It is negative during the lead-in, in
which the plant does not change.
"""

import contextlib
import io
import math
from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from ..arrays import Array
from ..errors import require


def hold_ramp_hold(time: int) -> float:
    """The paper's schedule s_t: 0, up over samples 101-400, 1, down over 501-800, 0. It repeats."""
    sample = time % 1000 + 1 if time >= 0 else 0
    return max(0.0, min((sample - 100) / 300, 1.0, (800 - sample) / 300))


class Plant(ABC):
    """`noise` is a standard deviation; `output` is the latest measurement."""

    DESCRIPTION = ""  # its URDF, if it has one
    output: Array

    def __init__(self, seed: int, noise: float) -> None:
        # A stream of its own, so that a controller with the same seed is not correlated with it.
        self.random = np.random.default_rng([seed, 1])
        self.noise = noise

    @abstractmethod
    def advance(self, command: Array, time: int) -> None:
        """Apply `command` and move on to the measurement at `time`."""

    def sense(self, *true_outputs: float) -> Array:
        return np.array([y + self.noise * self.random.standard_normal() for y in true_outputs])


class LinearPlant(Plant):
    """x_t = Σ a_k x_{t−k} + Σ b_k u_{t−k} + disturbance, measured as offset + x_t + noise."""

    offset = 0.0

    def __init__(self, seed: int, noise: float) -> None:
        super().__init__(seed, noise)
        poles, gains = self.coefficients(-1)
        self.states = deque([0.0] * len(poles), len(poles))  # newest first
        self.inputs = deque([0.0] * len(gains), len(gains))
        self.output = self.measure()

    @abstractmethod
    def coefficients(self, time: int) -> tuple[list[float], list[float]]:
        """The a_k and b_k, from lag 1."""

    def disturbance(self, time: int) -> float:
        return 0.0

    def measure(self) -> Array:
        return self.sense(self.offset + self.states[0])

    def advance(self, command: Array, time: int) -> None:
        self.inputs.appendleft(float(command[0]))
        poles, gains = self.coefficients(time)
        terms = zip(poles + gains, [*self.states, *self.inputs], strict=True)
        self.states.appendleft(sum(c * value for c, value in terms) + self.disturbance(time))
        self.output = self.measure()


class PaperPlant(LinearPlant):
    """A_t y_t = B_t u_{t−1} + 2 n_t, moving between a low-pass and a resonant system."""

    def coefficients(self, time: int) -> tuple[list[float], list[float]]:
        s = hold_ramp_hold(time)
        zero = (1 - s) * (-0.1 + 0.1j) + s * (0.1 + 0.95j)
        pole = (1 - s) * (0.9 + 0.01j) + s * (0.6 + 0.6j)
        return [2 * pole.real, -(abs(pole) ** 2)], [1.0, -2 * zero.real, abs(zero) ** 2]

    def disturbance(self, time: int) -> float:
        return 2 * self.noise * self.random.standard_normal()

    def measure(self) -> Array:
        return np.array([self.states[0]])


class FlexibleTransmission(LinearPlant):
    """Two lightly damped modes, three samples of delay and a non-minimum-phase zero."""

    def coefficients(self, time: int) -> tuple[list[float], list[float]]:
        return [1.41833, -1.58939, 1.31608, -0.88642], [0.0, 0.0, 0.28261, 0.50666]


class DeadTimeProcess(LinearPlant):
    """First order, five samples of dead time, an offset of 300 and a gain that drifts to ×3."""

    offset = 300.0
    POLE = 0.9

    def coefficients(self, time: int) -> tuple[list[float], list[float]]:
        gain = 0.5 * (1 + 2 * min(max(time / 1000, 0.0), 1.0))
        return [self.POLE], [0.0] * 5 + [gain * (1 - self.POLE)]


class DcMotor(Plant):
    """Speed (rad/s) from volts, with friction, inertia ×4 over samples 300-650, a load at 550."""

    PERIOD, SUBSTEPS = 0.01, 4
    TORQUE_CONSTANT, RESISTANCE = 0.1, 2.0
    INERTIA, VISCOUS, COULOMB, LOAD = 5e-4, 2e-4, 0.02, 0.2

    def __init__(self, seed: int, noise: float) -> None:
        super().__init__(seed, noise)
        self._speed = 0.0
        self.output = self.sense(0.0)

    def advance(self, command: Array, time: int) -> None:
        inertia = self.INERTIA * (4 if 300 <= time < 650 else 1)
        load = self.LOAD if time >= 550 else 0.0
        volts = min(max(float(command[0]), -24.0), 24.0)
        for _ in range(self.SUBSTEPS):
            current = (volts - self.TORQUE_CONSTANT * self._speed) / self.RESISTANCE
            friction = self.VISCOUS * self._speed + self.COULOMB * math.tanh(self._speed)
            torque = self.TORQUE_CONSTANT * current - friction - load
            self._speed += torque / inertia * self.PERIOD / self.SUBSTEPS
        self.output = self.sense(self._speed)


class LoadedDrive(DcMotor):
    """The same motor, whose load comes and goes every 150 samples."""

    def advance(self, command: Array, time: int) -> None:
        super().advance(command, 1000 if time >= 0 and time // 150 % 2 else 0)


class Drone(Plant):
    """Height (m) from thrust (weights), at 50 Hz. It takes on a fifth more mass at sample 500."""

    PERIOD, GRAVITY, ROTOR_POLE, DRAG = 0.02, 9.81, 0.7, 0.1

    def __init__(self, seed: int, noise: float) -> None:
        super().__init__(seed, noise)
        self._height, self._speed, self._thrust = 1.0, 0.0, 1.0
        self.output = self.sense(self._height)

    def advance(self, command: Array, time: int) -> None:
        self._thrust += (1 - self.ROTOR_POLE) * (float(command[0]) - self._thrust)
        lift = self._thrust / (1.2 if time >= 500 else 1.0) - 1
        self._speed += (self.GRAVITY * lift - self.DRAG * self._speed) * self.PERIOD
        self._height += self._speed * self.PERIOD
        self.output = self.sense(self._height)


class Tclab(Plant):
    """The `tclab` package's two heaters (%) and two temperatures (°C), sampled every 5 s."""

    PERIOD = 5.0

    def __init__(self, seed: int, noise: float) -> None:
        super().__init__(seed, noise)
        with contextlib.redirect_stdout(io.StringIO()):
            self._lab = require("tclab", "The TCLab plant").TCLabModel(synced=False)
        self._lab.tlast = 0.0
        self._measure()

    def _measure(self) -> None:
        # The package's own sensor draws from the global generator, which cannot be seeded per run.
        readings = self.sense(self._lab._T1, self._lab._T2)
        self.output = np.array([self._lab.quantize(reading) for reading in readings])

    def advance(self, command: Array, time: int) -> None:
        self._lab.Q1(float(command[0]))
        self._lab.Q2(float(command[1]))
        self._lab.update(self._lab.tlast + self.PERIOD)
        self._measure()


class WheeledBase(Plant):
    """Forward speed and turn rate from their commands; the left wheel slips from sample 500."""

    HALF_TRACK, WHEEL_POLE = 0.2, 0.8

    def __init__(self, seed: int, noise: float) -> None:
        super().__init__(seed, noise)
        self._wheels = np.zeros(2)
        self.output = self.sense(0.0, 0.0)

    def advance(self, command: Array, time: int) -> None:
        grip = np.array([0.6 if time >= 500 else 0.85, 0.95])
        asked = command[0] + np.array([-1.0, 1.0]) * self.HALF_TRACK * command[1]
        self._wheels += (1 - self.WHEEL_POLE) * (grip * asked - self._wheels)
        left, right = self._wheels
        self.output = self.sense((left + right) / 2, (right - left) / (2 * self.HALF_TRACK))
