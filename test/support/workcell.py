"""Random joints with position loops of their own, which may meet a flat surface.

Friction, weight and the surface's force count as the displacement that each would cause.
"""

import math
from collections import deque
from typing import NamedTuple

import numba
import numpy as np

from fce_dpc_ros import Controller

from .field import ARM

PHYSICS_HZ = 1000
SURFACE_DAMPING_S = 0.005


class Joints(NamedTuple):
    frequency: np.ndarray  # rad/s
    damping: np.ndarray
    friction: np.ndarray
    sag: np.ndarray


class Surface(NamedTuple):
    """The joints are inside it where normal · position > distance."""

    normal: np.ndarray
    distance: float
    stiffness: float  # over that of the joints


@numba.njit
def _simulate(joints, surface, goal, position, speed, seconds, steps):
    step = seconds / steps
    force = 0.0
    for _ in range(steps):
        depth = (surface.normal * position).sum() - surface.distance
        approach = (surface.normal * speed).sum()
        force = 0.0
        if depth > 0:
            force = max(surface.stiffness * (depth + SURFACE_DAMPING_S * approach), 0.0)
        for k in range(len(position)):
            frequency = joints.frequency[k]
            held_back = joints.sag[k] * math.cos(position[k]) + force * surface.normal[k]
            pull = frequency * (goal[k] - position[k] - held_back)
            sliding = speed[k] + step * frequency * (pull - 2 * joints.damping[k] * speed[k])
            braking = step * frequency**2 * joints.friction[k]
            speed[k] = math.copysign(max(abs(sliding) - braking, 0.0), sliding)
            position[k] += step * speed[k]
    return force


def log_uniform(random, lowest, highest, size=None):
    return np.exp(random.uniform(math.log(lowest), math.log(highest), size))


class Workcell:
    """`load` displaces the joints, and `resolution` is that to which their commands are rounded."""

    def __init__(self, random, count=1):
        self.rate = int(random.choice([30, 50, 100, 125]))
        self.joints = Joints(
            frequency=log_uniform(random, 15, 50, count),
            damping=log_uniform(random, 0.6, 1.5, count),
            friction=log_uniform(random, 3e-4, 5e-3, count),
            sag=random.uniform(0, 0.02, count),
        )
        self.dead_s = random.uniform(0, 0.06)
        self.noise = log_uniform(random, 1e-5, 3e-4)
        self.surface = Surface(np.zeros(count), 1.0, 0.0)
        self.resolution = 0.0
        self.load = np.zeros(count)
        self.position = -self.joints.sag
        self.force = 0.0
        self._speed = np.zeros(count)
        self._queue = deque()
        self._random = random

    def read(self):
        return self.position + self.noise * self._random.standard_normal(len(self.position))

    def advance(self, command):
        if self.resolution:
            command = self.resolution * np.rint(command / self.resolution)
        self._queue.append(command)
        has_arrived = len(self._queue) > round(self.dead_s * self.rate)
        goal = self._queue.popleft() if has_arrived else np.zeros(len(command))
        timing = 1 / self.rate, math.ceil(PHYSICS_HZ / self.rate)
        motion = self.position, self._speed
        self.force = _simulate(self.joints, self.surface, goal - self.load, *motion, *timing)

    def controller(self, **changes):
        count = len(self.position)
        sizes = {"rate_hz": self.rate, "n_inputs": count, "n_outputs": count, "takes": "position"}
        return Controller.from_parameters(ARM | sizes | changes)

    def times(self, seconds):
        return np.arange(round(seconds * self.rate)) / self.rate


class Log(NamedTuple):
    """With a row for each sample."""

    position: np.ndarray
    command: np.ndarray
    force: np.ndarray
    status: np.ndarray


def follow(cell, reference, controller, is_previewed, loads=None):
    """With no controller, the reference is the command. The arrays have a row for each sample."""
    ahead = cell.rate if is_previewed else 1
    padded = np.vstack([reference, reference[-1:].repeat(ahead, axis=0)])
    rows = []
    for k, command in enumerate(reference):
        reading = cell.read()
        status = ""
        if controller:
            command = controller.step(reading, padded[k : k + ahead])
            status = controller.status.value
        rows.append((cell.position.copy(), command, cell.force, status))
        if loads is not None:
            cell.load = loads[k]
        cell.advance(command)
    return Log(*map(np.array, zip(*rows, strict=True)))
