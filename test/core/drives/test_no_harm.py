"""Drives that are not as the model expects, and a few of the benchmark's random ones."""

import numpy as np
import pytest

from support.population import verdict
from support.servo import Servo, follow
from support.surprises import CASES, jogged, path, trained, wandering


@pytest.mark.parametrize("name", CASES)
def test_a_surprise_does_no_harm(name):
    assert CASES[name]() < 1


def test_random_drives_come_to_no_harm_and_lose_most_of_their_error(share_of):
    verdicts = [verdict(seed) for seed in share_of(range(20_000, 20_012))]
    assert not any(any(each.harms) for each in verdicts)
    assert np.exp(np.log([each.ratio for each in verdicts]).mean()) < 0.25


def test_the_reason_for_holding_back_from_a_jogger_is_given():
    controller, reasons = Servo().controller(), set()
    step = controller.step
    controller.step = lambda *sample: (step(*sample), reasons.add(controller.reason))[0]
    jogged(controller)
    assert any("made from its measurement" in each for each in reasons)


def test_a_correction_that_does_not_help_fades_and_says_so():
    servo = Servo(dead_s=1.2)
    controller = servo.controller()
    for target in wandering(40):
        follow(servo, np.array([target]), controller, False)
        if "did not help" in controller.reason:
            break
    assert controller.status == "baseline" and controller.alarms()["handbacks"] == 1
    assert abs(follow(servo, np.full(100, target), controller, False).command[-1] - target) < 1e-3


@pytest.mark.parametrize("saved_after", [0.5, 1, 2])
def test_what_a_blocked_joint_does_is_in_no_checkpoint(tmp_path, saved_after):
    servo, controller = trained()
    before, quick = controller.model.step_response(30), path(3, size=3)
    for k in range(50 + round(100 * saved_after)):
        servo.is_blocked = k >= 50
        servo.advance(controller.step([servo.read()], quick[k : k + 100, None]).item())
    controller.save(tmp_path / "model.fce")
    loaded = type(controller).load(tmp_path / "model.fce")
    loaded.clear_history()
    np.testing.assert_allclose(loaded.model.step_response(30), before, atol=0.1)
    assert abs(loaded.model.load) < 0.01
