"""Servos that are read and commanded by name, in simulated time."""

import math
from types import SimpleNamespace

import numpy as np

from fce_dpc_ros import JointCorrector

from .servo import Servo

NAMES = ["pan", "lift", "gripper"]
BOUND = 8.0
STEPS_PER_S = 600


def hand(time):
    """In degrees, for each of the `NAMES`."""
    hertz = np.array([[0.21, 0.17, 0.3], [0.43, 0.52, 0.11]])
    return dict(zip(NAMES, 15 * (np.sin(np.pi * hertz * time) ** 2).sum(axis=0), strict=True))


class NamedArm:
    def __init__(self):
        self.servos = {name: Servo(STEPS_PER_S, dead_s=0.04, quantum=0.088) for name in NAMES}
        self.commands = dict.fromkeys(NAMES, 0.0)
        self._steps = 0

    @property
    def time(self):
        return self._steps / STEPS_PER_S

    def corrector(self, **options):
        options = {"radians_per_unit": math.pi / 180, "clock": lambda: self.time} | options
        return JointCorrector(NAMES, BOUND, **options)

    def read(self):
        return {name: servo.read() for name, servo in self.servos.items()}

    def wait(self, seconds):
        for _ in range(round(seconds * STEPS_PER_S)):
            self._steps += 1
            for name, servo in self.servos.items():
                servo.advance(self.commands[name])

    def follow(self, corrector, intervals, goals=hand):
        """With no corrector, the goals are the commands. Each result has a column for each name."""
        rows = []
        for interval in intervals:
            goal = goals(self.time)
            self.commands = corrector.step(self.read(), goal) if corrector else goal
            rows.append([[goal[n], self.commands[n], self.servos[n].value] for n in NAMES])
            self.wait(interval)
        goal, command, pose = np.transpose(rows, (2, 0, 1))
        return SimpleNamespace(command=command, correction=command - goal, error=pose - goal)


def even(rate_hz, seconds):
    return [1 / rate_hz] * round(rate_hz * seconds)
