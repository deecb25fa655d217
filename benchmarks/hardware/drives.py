"""Single drives with friction and encoders, in SI units. Copies run side by side, to tune PIDs."""

import math
from typing import NamedTuple

import numba
import numpy as np

from fce_dpc_ros.arrays import Array

from ..robots.plants import between

SUBSTEPS = 8
VOLTS = 12.0
ENCODER_STEP = 2 * math.pi / 4096


class Gearbox(NamedTuple):
    """A DC motor and its load, seen from the output shaft."""

    inertia: float
    torque_per_volt: float
    damping: float  # viscous friction and back EMF
    weight: float  # the torque of the load when it is level
    coulomb: float
    breakaway: float  # further friction near rest
    stribeck_speed: float
    per_load: float  # friction per unit of torque through the gears


def draw_gearbox(random: np.random.Generator, loaded: bool) -> Gearbox:
    stall, free_speed = between(random, 1.5, 9), between(random, 4, 9)
    damping = stall / free_speed
    return Gearbox(
        inertia=damping * between(random, 0.03, 0.2),
        torque_per_volt=stall / VOLTS,
        damping=damping,
        weight=loaded * stall * between(random, 0.05, 0.25),
        coulomb=stall * between(random, 0.01, 0.06),
        breakaway=stall * between(random, 0.005, 0.03),
        stribeck_speed=between(random, 0.1, 0.6),
        per_load=between(random, 0.03, 0.15),
    )


@numba.njit(cache=True)
def _turn(box: Gearbox, angle: Array, speed: Array, volts: Array, duration: float) -> None:
    step = duration / SUBSTEPS
    for c in range(len(angle)):
        for _ in range(SUBSTEPS):
            motor, load = box.torque_per_volt * volts[c], -box.weight * math.sin(angle[c])
            slow = math.exp(-abs(speed[c]) / box.stribeck_speed)
            most = box.coulomb + slow * box.breakaway + box.per_load * abs(motor - load) / 2
            # Friction is whatever stops the shaft within the step, up to that bound.
            free = speed[c] + step * (motor + load - box.damping * speed[c]) / box.inertia
            speed[c] = math.copysign(max(abs(free) - step * most / box.inertia, 0.0), free)
            angle[c] += step * speed[c]


class Servo:
    """From volts to an angle, which a 12-bit encoder reads. A command acts a sample late."""

    def __init__(self, box: Gearbox, hz: float, seed: int, copies: int) -> None:
        self._box, self._period, self._random = box, 1 / hz, np.random.default_rng([seed, 1])
        self._angle, self._speed, self._pending = np.zeros((3, copies))
        self._sense()

    def advance(self, command: Array) -> None:
        self._drive(self._pending)
        self._pending = command.copy()
        self._sense()

    def _drive(self, volts: Array) -> None:
        _turn(self._box, self._angle, self._speed, volts, self._period)

    def _sense(self) -> None:
        self.truth = self._angle.copy()
        counts = self.truth / ENCODER_STEP + 0.2 * self._random.standard_normal()
        self.output = ENCODER_STEP * np.rint(counts)


class PositionServo(Servo):
    """Takes angles, through a PD of its own. `effort` is its motor's, as a share of the range."""

    def __init__(self, box: Gearbox, hz: float, bandwidth: float, seed: int, copies: int) -> None:
        self._p = bandwidth * box.damping / box.torque_per_volt
        self._d = 0.7 * bandwidth * box.inertia / box.torque_per_volt
        super().__init__(box, hz, seed, copies)

    def _drive(self, target: Array) -> None:
        volts = (self._p * (target - self.output) - self._d * self._speed).clip(-VOLTS, VOLTS)
        self.effort = volts / (2 * VOLTS)
        super()._drive(volts)


class GearMotor(Servo):
    """From a PWM duty to a speed, which is the ticks counted in a sample."""

    def __init__(self, box: Gearbox, hz: float, ticks: float, seed: int, copies: int) -> None:
        self._tick, self._counted = 2 * math.pi / ticks, np.zeros(copies)
        super().__init__(box, hz, seed, copies)

    def _drive(self, duty: Array) -> None:
        super()._drive(VOLTS * np.rint(255 * duty) / 255)

    def _sense(self) -> None:
        count = np.floor(self._angle / self._tick + 0.5 + 0.1 * self._random.standard_normal())
        self.truth, self.output = self._speed.copy(), (count - self._counted) * self._tick
        self.output, self._counted = self.output / self._period, count


class Base:
    """Takes a speed, which its wheels reach after a lag. The ground gives it 15% less."""

    GRIP, NOISE = 0.85, 0.003

    def __init__(self, lag: float, hz: float, seed: int, copies: int) -> None:
        self._pull, self._random = 1 - math.exp(-1 / (lag * hz)), np.random.default_rng([seed, 1])
        self.truth, self.output, self._pending = np.zeros((3, copies))

    def advance(self, command: Array) -> None:
        self.truth = self.truth + self._pull * (self.GRIP * self._pending - self.truth)
        self._pending = command.copy()
        self.output = self.truth + self.NOISE * self._random.standard_normal()
