"""Small plants and loops, written apart from the package's own."""

import numpy as np

from fce_dpc_ros import Controller

from .reuse import reused

LIMITS = {"input_min": [-5], "input_max": [5]}


class Lag:
    """x ← pole·x + (1 − pole)·gain·(u + load), after a dead time, with measurement noise."""

    def __init__(self, pole=0.8, gain=2.0, delay=0, noise=0.01, seed=0, slew=np.inf):
        self.pole, self.gain, self.noise, self.load = pole, np.atleast_2d(gain), noise, 0.0
        self.state = np.zeros(len(self.gain))
        self.queue = [np.zeros(self.gain.shape[1])] * delay
        self.slew, self.driven = slew, 0.0
        self.random = np.random.default_rng([seed, 9])

    def measure(self):
        return self.state + self.noise * self.random.standard_normal(len(self.state))

    def apply(self, command):
        self.driven = np.clip(command, self.driven - self.slew, self.driven + self.slew)
        self.queue.append(self.driven)
        drive = self.gain @ (self.queue.pop(0) + self.load)
        self.state = self.pole * self.state + (1 - self.pole) * drive


class Inertia(Lag):
    """x″ = gain·(u + load) − stiffness·x, per sample."""

    def __init__(self, gain, stiffness=0.0, noise=0.002, seed=0):
        super().__init__(gain=gain, noise=noise, seed=seed)
        self.stiffness, self.speed = stiffness, 0.0

    def apply(self, command):
        push = self.gain @ (np.array(command) + self.load) - self.stiffness * self.state
        self.state, self.speed = self.state + self.speed + push / 2, self.speed + push


class Pi:
    def __init__(self, p=0.3, i=0.03):
        self.p, self.i, self.integral = p, i, 0.0

    def step(self, output, reference):
        error = reference - output
        self.integral = self.integral + self.i * error
        return self.p * error + self.integral


def closed_loop_log(controller, plant, references, loads=0.0):
    """Rows [u, y, reference]."""
    rows = []
    for reference, plant.load in np.broadcast(references, loads):
        output = plant.measure()
        plant.apply(command := controller.step(output, np.array([reference])))
        rows.append([*command, *output, reference])
    return np.array(rows)


def follow(controller, plant, references):
    """One channel, with a set-point a sample; return the true outputs and the commands."""
    return np.reshape([run(controller, plant, [each], 1) for each in references], (-1, 2)).T


def run(controller, plant, reference, steps):
    """Close the loop; return the true outputs and the commands."""
    states, commands = [], []
    for _ in range(steps):
        states.append(plant.state)
        commands.append(controller.step(plant.measure(), reference))
        plant.apply(commands[-1])
    return np.array(states), np.array(commands)


def settled(plant=None, reference=(1.0,), **parameters):
    """A controller that has warmed up and reached its reference, and its plant."""
    if plant is None:
        return _settled_on_a_lag(reference, **parameters)
    controller = Controller.from_parameters({**LIMITS, **parameters})
    run(controller, plant, reference, 350)
    return controller, plant


@reused
def _settled_on_a_lag(reference, **parameters):
    return settled(Lag(), reference, **parameters)


def open_loop_log(plant, steps, seed=0):
    """Outputs and inputs under random levels, each held for three samples."""
    levels = np.random.default_rng(seed).uniform(-1, 1, (steps, plant.gain.shape[1]))
    inputs, outputs = levels.repeat(3, axis=0)[:steps], []
    for command in inputs:
        outputs.append(plant.measure())
        plant.apply(command)
    return np.array(outputs), inputs
