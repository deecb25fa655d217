"""A correction that cannot help a PID gets out of its way."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, Status
from support.field import rms
from support.pid_loops import MOUNT_GAINS, JoltedLag, pointed
from support.plants import Lag


class Pi:
    def __init__(self, parameters):
        self._given, self._integral = parameters, 0.0

    def step(self, output, reference):
        error = np.subtract(reference, output)
        self._integral += self._given["baseline_i"] * error / self._given["rate_hz"]
        return self._given["baseline_p"] * error + self._integral


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("play", [0.0, 0.01])
def test_it_eases_out_on_a_slow_target_and_comes_back_for_a_quick_one(play, seed):
    controller = Controller.from_parameters(MOUNT_GAINS | {"max_correction": 0.2, "seed": seed})
    targets = 1e-4 * np.arange(3600)
    targets[3000:] += 0.05 * (1 - np.cos(np.arange(600) / 20))
    ours, alone = (pointed(each, targets, play, seed) for each in (controller, Pi(MOUNT_GAINS)))
    slow, quick = slice(2400, 3000), slice(3300, None)
    assert rms(ours[0, slow]) < 1.1 * rms(alone[0, slow])
    assert rms(np.diff(ours[1, slow])) < 1.1 * rms(np.diff(alone[1, slow]))
    assert rms(ours[0, quick]) < 0.7 * rms(alone[0, quick])
    assert controller.status is Status.CONTROLLING


@pytest.mark.parametrize("delay", [20, 40])
def test_after_a_dead_time_has_grown_each_new_try_is_a_small_one(delay):
    gains = MOUNT_GAINS | {"baseline_p": 0.2, "baseline_i": 0.4, "rate_hz": 50}
    controller, plant, errors = Controller.from_parameters(gains), Lag(0.9, 1.0, noise=1e-3), []
    for time in range(3000):
        target = 0.25 * (time >= 500)
        if time == 500:
            plant.queue = [np.zeros(1)] * delay
        plant.apply(controller.step(plant.measure(), [target]))
        errors.append(plant.state.item() - target)
    # A try with the whole bound swings by more than the step.
    assert controller.alarms()["handbacks"] and abs(np.array(errors[1300:])).max() < 0.1


@pytest.mark.parametrize("seed", [7, 11])
def test_it_fades_under_jolts_that_it_can_only_chase(seed):
    loop = JoltedLag(seed)
    controller = Controller.from_parameters(loop.parameters)
    errors, commands = loop.run(controller)
    pi_errors, pi_commands = loop.run(Pi(loop.parameters))
    assert controller.alarms()["handbacks"]
    # Left on, it has 1.4 times the PI's squared error, and 2.7 to 4.8 times its activity.
    assert np.mean(errors**2) < 1.25 * np.mean(pi_errors**2)
    assert abs(np.diff(commands)).mean() < 2.2 * abs(np.diff(pi_commands)).mean()
