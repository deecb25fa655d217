"""What the library does at its start, where the node has rules of its own."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, DataError
from fce_dpc_ros.loop.trace import Sample
from support.field import ARM, rms
from support.servo import Servo, follow
from support.surprises import wandering

WRIST = ARM | {"input_min": -110, "input_max": 110, "max_correction": 5, "joint_names": ["wrist"]}


@pytest.mark.parametrize("previewed", [False, True])
def test_in_shadow_a_drive_gets_its_reference_and_is_learnt(previewed):
    path = wandering(15)
    controller = Servo().controller(shadow=True)
    watched = follow(Servo(dead_s=0.04), path, controller, previewed)
    assert (watched.command == path).all() and watched.statuses == {"observing"}
    assert controller.correction()["lag_ms"][0] == pytest.approx(95, abs=10)

    controller.shadow = False
    controller.clear_history()
    corrected = follow(Servo(dead_s=0.04), path, controller, previewed)
    assert rms(corrected.error[300:]) < 0.2 * rms(watched.error[300:])


def test_in_shadow_a_pid_gives_its_own_command_with_no_test_signal():
    gains = {"baseline_p": 0.8, "baseline_i": 2.0, "input_min": -5, "input_max": 5}
    controller = Controller.from_parameters(gains | {"shadow": True})
    noise = np.random.default_rng(0).normal(0, 0.002, 600)
    output = integral = 0.0
    for sample in range(600):
        target = sample // 20 % 3 - 1.0
        error = target - output - noise[sample]
        integral += 2.0 * error / 50
        command = controller.step([output + noise[sample]], [target]).item()
        assert command == pytest.approx(0.8 * error + integral)
        output += 0.2 * (command - output)
    assert controller.model is not None


def test_shadow_with_no_baseline_warns_that_step_takes_control():
    controller = Controller.from_parameters({"input_min": -1, "input_max": 1, "shadow": True})
    with pytest.warns(UserWarning, match="call observe"):
        controller.step([0.0], [0.0])
    assert not controller.shadow


def test_a_checkpoint_keeps_shadow_mode_unless_parameters_or_the_node_end_it(tmp_path):
    controller = Controller.from_parameters(WRIST | {"shadow": True})
    controller.step([0.0], [1.0])
    controller.save(file := tmp_path / "model.fce")
    assert Controller.load(file).shadow and not Controller.load(file, WRIST).shadow

    Sample(0.0, np.zeros(1), np.ones((1, 1))).run(controller)
    controller.save(file)
    assert controller.status.value == "controlling" and not Controller.load(file).shadow


def test_with_no_limits_a_wrist_stays_where_it_is():
    controller = Controller.from_parameters(WRIST | {"input_min": None, "input_max": None})
    assert controller.step([150.0], [150.0]).item() == pytest.approx(150)


@pytest.mark.parametrize("pose", [150.0, -116.0])
@pytest.mark.parametrize("shadow", [False, True])
def test_a_first_pose_outside_the_limits_is_an_error_and_not_a_jump(pose, shadow):
    controller = Controller.from_parameters(WRIST | {"shadow": shadow})
    for _ in range(2):
        with pytest.raises(DataError, match=f"wrist is at {pose:g}, outside its limits"):
            controller.step([pose], [pose])
    assert controller.safe_command is None
    assert controller.step([112.0], [112.0]).item() == 110

    controller.forget_command()
    with pytest.raises(DataError, match="outside its limits"):
        controller.step([pose], [0.0])


def test_a_speed_beyond_the_limits_is_no_error():
    base = Servo(takes_speeds=True).controller()
    assert base.step([5.0], [5.0]).item() == 3
