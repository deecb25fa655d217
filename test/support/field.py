"""Machines from field reports, each of which can run under a controller or its baseline alone."""

import math
from collections import deque
from types import SimpleNamespace

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.settings.validation import resolve
from fce_dpc_ros.sim.verdict import BaselineAlone

JOINT = {"rate_hz": 100, "input_min": -20, "input_max": 20, "max_correction": 5}
JOINT |= {"baseline_p": 30, "baseline_i": 20, "baseline_d": 4}
ARM = {"rate_hz": 100, "input_min": -3, "input_max": 3, "hold_on_fault": True}
ARM |= {"baseline_feedforward": 1, "max_correction": 0.08}
BASE = {"rate_hz": 50, "input_min": -1, "input_max": 1, "stop_at_zero": True}
BASE |= {"baseline_feedforward": 1, "max_correction": 0.1}
POSES = np.array([0, 0.5, 0.1, -0.4, 0.3, 0.8, 0.2])


def moves(time, travel=1.5, rest=1.5):
    """Smooth moves from pose to pose."""
    number, since = divmod(max(time, 0), travel + rest)
    start, end = POSES.take([int(number), int(number) + 1], mode="wrap")
    share = min(since / travel, 1)
    return start + (end - start) * share**3 * (10 - 15 * share + 6 * share**2)


def drive(controller, machine, reference, seconds, seed=0):
    """A machine has a `value`, its `noise`, and `advance(command, time, period)`."""
    period, random, rows = controller.settings.period, np.random.default_rng(seed), []
    for time in np.arange(0, seconds, period):
        reading = machine.value + machine.noise * random.standard_normal()
        tick = getattr(machine, "tick", 0)
        command = controller.step(
            [tick * round(reading / tick) if tick else reading], [reference(time)]
        )
        ours = isinstance(controller, Controller)
        correction = controller.correction()["correction"][0] if ours else 0.0
        status = controller.status.value if ours else ""
        rows.append((time, reference(time), machine.value, command[0], correction, status))
        machine.advance(command[0], time, period)
    names = "time", "reference", "value", "command", "correction", "status"
    log = SimpleNamespace(**dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)))
    log.error, log.controller = log.value - log.reference, controller
    return log


def both(parameters, make_machine, reference, seconds, seed=0):
    """The run under the controller, and the same under its baseline alone."""
    settings = resolve({**parameters, "seed": seed})
    controllers = Controller(settings), BaselineAlone(settings)
    return [drive(each, make_machine(), reference, seconds, seed) for each in controllers]


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


class Link:
    """A link under gravity that takes a torque. It may be braked at first, or meet a wall."""

    noise = 1e-4

    def __init__(self, inertia=0.25, weight=3.0, braked_until=0.0, wall=lambda time: math.inf):
        self.inertia, self.weight, self.braked_until, self.wall = (
            inertia,
            weight,
            braked_until,
            wall,
        )
        self.value = self.speed = self.torque = 0.0

    def advance(self, command, time, period):
        for _ in range(5 * int(time >= self.braked_until)):
            depth = self.value - self.wall(time)
            contact = max(3000 * depth + 20 * self.speed, 0) if depth > 0 else 0
            friction = 0.3 * (self.speed + math.tanh(self.speed / 0.02))
            net = self.torque - self.weight * math.cos(self.value) - friction - contact
            self.speed += period / 5 * net / self.inertia
            self.value += period / 5 * self.speed
        self.torque = command


class Follower:
    """A drive that follows its command after a delay and a lag, within limits of its own."""

    def __init__(self, lag=0.05, delay=lambda time: 0.01, gain=1.0, noise=2e-5, **limits):
        self.lag, self.delay, self.gain, self.noise = lag, delay, gain, noise
        usual = {"dead_band": 0, "slew": math.inf, "enabled": lambda time: True, "every": 0}
        self.limits = SimpleNamespace(**usual | limits)
        self.value, self.target, self.sent = 0.0, 0.0, deque(maxlen=1000)
        self.taken, self.taken_at = 0.0, -math.inf

    def advance(self, command, time, period):
        limits = self.limits
        self.sent.appendleft(command)
        if time - self.taken_at > limits.every - period / 2:
            late = min(round(self.delay(time) / period), len(self.sent) - 1)
            self.taken, self.taken_at = self.sent[late], time
        wanted, step = self.taken * (abs(self.taken) >= limits.dead_band), limits.slew * period
        self.target += min(max(wanted - self.target, -step), step)
        pull = 1 - math.exp(-period / self.lag) if self.lag else 1.0
        self.value += pull * (self.gain * self.target - self.value) * limits.enabled(time)


class ProfiledServo:
    """A 12-bit servo that goes to each goal by a trapezoidal profile of its own."""

    tick = 2 * math.pi / 4096
    noise = 0.15 * tick

    def __init__(self, top_speed, acceleration):
        self.top_speed, self.acceleration = top_speed, acceleration
        self.value = self.planned = self.speed = self.goal = 0.0

    def advance(self, command, time, period):
        step = period / 10
        for _ in range(10):
            gap, change = self.goal - self.planned, self.acceleration * step
            braking = math.sqrt(2 * self.acceleration * abs(gap))
            wanted = math.copysign(min(self.top_speed, braking, abs(gap) / (3 * step)), gap)
            self.speed = min(max(wanted, self.speed - change), self.speed + change)
            self.planned += step * self.speed
            self.value += step / 0.03 * (self.planned - self.value)
        self.goal = self.tick * round(command / self.tick)


def base(**changes):
    usual = {"lag": 0.12, "delay": lambda time: 0.04, "gain": 0.9, "noise": 0.004}
    return Follower(**usual | changes)
