"""A drive with every quirk that the field reports name, and a way to run one."""

import math
from collections import deque
from dataclasses import dataclass
from types import SimpleNamespace

import numba
import numpy as np

from fce_dpc_ros import Controller

from .field import ARM, BASE


@numba.njit
def _move(state, goal, step, count, top, acceleration, frequency, damping, sag, band, play):
    aim, pace, motor, speed, shaft = state
    for _ in range(count):
        gap = abs(goal - aim)
        allowed = min(top, gap / step, math.sqrt(2 * min(acceleration, 1e12) * gap))
        change = math.copysign(allowed, goal - aim) - pace
        pace += math.copysign(min(abs(change), acceleration * step), change)
        aim += step * pace
        pull = aim - motor - sag * math.cos(motor)
        pull = math.copysign(max(abs(pull) - band, 0.0), pull)
        speed += step * frequency * (frequency * pull - 2 * damping * speed)
        motor += step * speed
        shaft = min(max(shaft, motor - play / 2), motor + play / 2)
    return aim, pace, motor, speed, shaft


@dataclass
class Servo:
    """A queue, a profile within its own limits, a second-order loop, and play, in that order."""

    rate: int = 100
    takes_speeds: bool = False
    frequency: float = 40.0  # rad/s
    damping: float = 1.0
    dead_s: float = 0.01
    gain: float = 1.0
    top: float = math.inf
    acceleration: float = math.inf
    band: float = 0.0  # of the command if that is a speed, and else of the error
    play: float = 0.0
    sag: float = 0.0
    noise: float = 2e-5
    quantum: float = 0.0
    renewed: int = 1  # samples for which a reading is repeated
    seed: int = 0
    is_blocked: bool = False

    def __post_init__(self):
        self._random, self._reads = np.random.default_rng(self.seed), 0
        self.put_at(0.0)

    def put_at(self, value):
        self._state, self.value = (value, 0.0, value, 0.0, value), value
        self._queue = deque([value] * round(self.dead_s * self.rate))

    def read(self):
        if not self._reads % self.renewed:
            seen = self.value + self.noise * self._random.standard_normal()
            self._seen = self.quantum * round(seen / self.quantum) if self.quantum else seen
        self._reads += 1
        return self._seen

    def advance(self, command):
        if self.is_blocked:
            return self.put_at(self.value)
        self._queue.append(command)
        goal, count, band = self._queue.popleft(), math.ceil(1000 / self.rate), self.band
        if self.takes_speeds:
            goal, band = self.gain * goal * (abs(goal) >= band), 0.0
        traits = self.top, self.acceleration, self.frequency, self.damping, self.sag, band
        step = 1 / self.rate / count
        self._state = _move(self._state, goal, step, count, *map(float, (*traits, self.play)))
        self.value = self._state[-1]

    def controller(self, **changes):
        usual = (BASE if self.takes_speeds else ARM) | {"input_min": -3, "input_max": 3}
        return Controller.from_parameters(usual | {"rate_hz": self.rate} | changes)


def follow(servo, path, controller=None, previewed=True):
    """With no controller, the path is the command."""
    rows, ahead, statuses = np.empty((2, len(path))), servo.rate if previewed else 1, set()
    for k, command in enumerate(path.tolist()):
        reading = servo.read()
        if controller:
            preview = path[k : k + ahead, None] if k + 1 < len(path) else path[[k] * ahead, None]
            command = controller.step([reading], preview).item()
            statuses.add(controller.status.value)
        rows[:, k] = servo.value, command
        servo.advance(command)
    time = np.arange(len(path)) / servo.rate
    figures = {"value": rows[0], "command": rows[1], "error": rows[0] - path}
    return SimpleNamespace(time=time, statuses=statuses, controller=controller, **figures)


def with_and_without(traits, path, previewed=True, **changes):
    ours, alone = Servo(**traits), Servo(**traits)
    return follow(ours, path, ours.controller(**changes), previewed), follow(alone, path)
