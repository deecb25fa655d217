"""Loops in which a correction has little to add to a PI. Each gives rows of errors and commands."""

import numpy as np

from .plants import Lag

MOUNT_GAINS = {"input_min": -1, "input_max": 1, "baseline_p": 2.0, "baseline_i": 1.0, "rate_hz": 20}


def pointed(policy, targets, play, seed):
    """A mount takes rates, through gears with play, and a camera sees it two frames late."""
    random, motor, seen, rows = np.random.default_rng(seed), 0.0, [0.0] * 3, []
    for target in targets:
        command = policy.step([seen[-3] + 3e-4 * random.standard_normal()], [target]).item()
        rows.append((seen[-1] - target, command))
        motor += command / 20
        seen.append(np.clip(seen[-1], motor - play / 2, motor + play / 2))
    return np.transpose(rows)


class JoltedLag:
    """A lag with a dead time. Its output is knocked to a new offset every few dead times, which is
    sooner than any controller can make up for. `parameters` hold a well-tuned PI for it.
    """

    QUIET_SAMPLES = 400
    JOLTED_SAMPLES = 2000

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        pole = random.uniform(0.8, 0.96)
        delay = int(random.integers(2, 6))
        self._plant = pole, 1.0, delay, 2e-3, seed

        time_constant = 1 / (1 - pole)  # samples
        gain = random.uniform(0.3, 0.9) * time_constant / (2 * (delay + 1.5))
        self.parameters = {
            "input_min": -1,
            "input_max": 1,
            "rate_hz": 50,
            "baseline_p": gain,
            "baseline_i": 50 * gain / time_constant,
            "seed": seed,
        }

        hold = int(random.uniform(1.5, 3.5) * (delay + 1))
        levels = random.uniform(0.01, 0.06) * random.standard_normal(self.JOLTED_SAMPLES)
        jolts = np.repeat(levels, hold)[: self.JOLTED_SAMPLES]
        self._offsets = np.append(np.zeros(self.QUIET_SAMPLES), jolts)

    def run(self, policy):
        """The first jolts, which the model has yet to learn from, are left out."""
        plant = Lag(*self._plant)
        rows = []
        for offset in self._offsets:
            command = policy.step(plant.measure() + offset, [0.0])
            rows.append((plant.state.item() + offset, command.item()))
            plant.apply(command)
        return np.transpose(rows[2 * self.QUIET_SAMPLES :])
