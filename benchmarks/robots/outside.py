"""Plants that others wrote: python3 -m pip install .[outside]."""

from abc import ABC, abstractmethod
from functools import cache, partial
from typing import Any

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.errors import require

from . import signals
from .tasks import LEAD_IN, Task

STEPS = 700
CHANGE_AT = LEAD_IN + STEPS // 2


def _gymnasium(name: str) -> Any:
    environment = require("gymnasium", "This plant").make(name).unwrapped
    environment.reset(seed=0)
    return environment


class Outside(ABC):
    """Adds a sensor's noise to a simulator."""

    NOISE = 1e-3

    def __init__(self, seed: int, copies: int, **options: Any) -> None:
        self._random, self.samples = np.random.default_rng([seed, 1]), 0
        self._sense(self.start(**options))

    @abstractmethod
    def start(self, *_: Any, **__: Any) -> Any: ...

    @abstractmethod
    def move(self, command: Array) -> Any: ...

    def advance(self, command: Array) -> None:
        self.samples += 1
        self._sense(self.move(command))

    def _sense(self, truth: Any) -> None:
        self.truth = np.array(truth, dtype=float).ravel()
        self.output = self.truth + self.NOISE * self._random.standard_normal(len(self.truth))


class Joints(Outside):
    """A Gymnasium arm in MuJoCo, from torques to the joints' angles about `pose`."""

    def start(self, name: str, pose: Array) -> Array:
        self._arm, self._pose = _gymnasium(name), pose
        position = self._arm.data.qpos.copy()
        position[: len(pose)] = pose
        self._arm.set_state(position, 0 * self._arm.data.qvel)
        return 0 * pose

    def move(self, command: Array) -> Array:
        self._arm.do_simulation(command, self._arm.frame_skip)
        return self._arm.data.qpos[: len(self._pose)] - self._pose


class Pendulum(Outside):
    def start(self, angle: float) -> float:
        self._pendulum, self._angle = _gymnasium("Pendulum-v1"), angle
        self._pendulum.state = np.array([angle, 0.0])
        return 0.0

    def move(self, command: Array) -> float:
        self._pendulum.step(command)
        return self._pendulum.state[0] - self._angle


class CartPole(Outside):
    """The pole's angle, from a force that pulls the cart backwards. The rail has no end."""

    def start(self) -> float:
        self._cart = _gymnasium("CartPole-v1")
        self._cart.state, self._cart.x_threshold = np.zeros(4), np.inf
        self._cart.theta_threshold_radians = np.inf
        return 0.0

    def move(self, command: Array) -> float:
        self._cart.force_mag = command[0]
        self._cart.step(0)
        return self._cart.state[2]


class Drone(Outside):
    """RotorPy's Crazyflie at 50 Hz: height from thrust, in weights. It picks up a payload."""

    NOISE = 2e-3

    def start(self) -> float:
        parameters = require("rotorpy.vehicles.crazyflie_params", "The drone").quad_params
        one_step = {"method": "RK23", "first_step": 0.02, "rtol": 1.0, "atol": 1e3}
        self._drone = require("rotorpy.vehicles.multirotor", "The drone").Multirotor(
            {**parameters, "motor_noise_std": 0.0},
            control_abstraction="cmd_motor_thrusts",
            integrator_kwargs=one_step,
        )
        self._share = self._drone.mass * self._drone.g / 4
        hover = np.full(4, np.sqrt(self._share / self._drone.k_eta))
        self._state = {**self._drone.initial_state, "rotor_speeds": hover}
        return 0.0

    def move(self, command: Array) -> float:
        if self.samples == CHANGE_AT:
            self._drone.mass, self._drone.weight = (
                1.15 * self._drone.mass,
                1.15 * self._drone.weight,
            )
        thrusts = {"cmd_motor_thrusts": np.full(4, self._share * command[0])}
        self._state = self._drone.step(self._state, thrusts, 0.02)
        return self._state["x"][2]


class Motor(Outside):
    """gym-electric-motor's DC motor at 1 kHz: speed from voltage, as shares of their limits."""

    def start(self) -> float:
        make = require("gym_electric_motor", "The motor").make
        self._system = make(
            "Cont-SC-PermExDc-v0", visualization=(), tau=1e-3
        ).unwrapped.physical_system
        return self._system.reset()[0]

    def move(self, command: Array) -> float:
        return self._system.simulate(command)[0]


_PUSHER_POSE = np.array([0.0, 0.2, 0.0, -1.1, 0.0, -0.55, 0.0])
# plant, channels, limits, input_initial, amplitude, period
_TASKS = {
    "Reacher": (partial(Joints, name="Reacher-v5", pose=np.zeros(2)), 2, (-1, 1), 0, 0.6, 100),
    "Pendulum": (partial(Pendulum, angle=np.pi), 1, (-2, 2), 0, 0.25, 100),
    "RotorPy": (Drone, 1, (0, 2), 1, 0.5, 200),
    "RotorPy, 5% off": (Drone, 1, (0, 2), 1.05, 0.5, 200),
    "electric motor": (Motor, 1, (-1, 1), 0, 0.3, 200),
    "seven joints": (partial(Joints, name="Pusher-v5", pose=_PUSHER_POSE), 7, (-2, 2), 0, 0.3, 120),
    "upright Pendulum": (partial(Pendulum, angle=0.0), 1, (-2, 2), 0, 0.15, 100),
    "CartPole": (CartPole, 1, (-10, 10), 0, 0.1, 150),
}
UNSTABLE = ("upright Pendulum", "CartPole")
STABLE = tuple(name for name in _TASKS if name not in UNSTABLE)


@cache
def outside_task(name: str) -> Task:
    plant, channels, (low, high), initial, size, period = _TASKS[name]
    time, ones = np.arange(-LEAD_IN, STEPS), np.ones(channels)
    waves = [signals.sines(time, period * (1 + 0.13 * k)) for k in range(channels)]
    target = size * np.column_stack(waves)
    limits = low * ones, high * ones, initial * ones
    return Task(plant, *limits, target, target, LEAD_IN, 2 * size, in_bulk=False, activity_bound=3)
