"""Contact, rests, rough streams and outer loops."""

import numpy as np
import pytest

from fce_dpc_ros import Controller
from support import servo, work
from support.situations import CASES, cell_with
from support.workcell import Surface, follow

DEPTH = 0.01


@pytest.mark.parametrize("name", CASES)
def test_a_situation_does_no_harm(name):
    assert CASES[name]() < 1


@pytest.mark.parametrize("kind", work.KINDS)
def test_random_work_does_no_harm(kind, share_of):
    verdicts = [work.verdict(kind, seed) for seed in share_of((20_000, 20_001))]
    assert not any(each.is_harmed for each in verdicts)
    assert kind == "an outer loop" or min(each.error for each in verdicts) < 0.7


def pressing(frequencies=(30.0,), normal=(1.0,), **changes):
    """After a move in free space, a second one ends `DEPTH` inside a surface."""
    cell = cell_with(frequency=frequencies)
    cell.surface = Surface(np.array(normal), 0.4, 40.0)
    time = cell.times(11)
    height = 0.3 * (work.smooth_step(time / 1.5) - work.smooth_step((time - 2.5) / 1.5))
    height += (0.4 + DEPTH) * work.smooth_step((time - 5) / 1.5)
    reference = np.outer(height, normal)
    controller = cell.controller(**changes)
    return cell, controller, reference, follow(cell, reference, controller, is_previewed=True)


def test_contact_is_named_and_teaches_nothing():
    cell, controller, reference, log = pressing(joint_names=["wrist"])
    assert set(log.status[:600]) == {"controlling"} and set(log.status[-250:]) == {"contact"}
    assert "wrist" in controller.reason and controller.correction()["contact"] == [True]
    assert log.force[-1] == pytest.approx(DEPTH, rel=0.3)
    assert controller.correction()["load"] == pytest.approx([-0.005], abs=0.002)

    way_back = reference[-1] * (1 - work.smooth_step(cell.times(2.5) / 1.5))[:, None]
    log = follow(cell, way_back, controller, is_previewed=True)
    assert log.status[-1] == "controlling" and abs(log.position - way_back)[70:].max() < 0.002


def test_a_joint_goes_on_to_its_goal_when_the_obstacle_is_taken_away():
    cell, controller, reference, _ = pressing()
    cell.surface = cell.surface._replace(stiffness=0.0)
    log = follow(cell, reference[-200:], controller, is_previewed=True)
    assert log.status[-1] == "controlling"
    assert log.position[-1] == pytest.approx(reference[-1], abs=0.001)


def test_a_timeout_that_is_given_also_ends_contact():
    _, controller, _, log = pressing(response_timeout_s=2)
    assert "contact" in log.status and controller.stopped[0] == "no_response"


def test_with_a_bound_of_zero_the_force_is_the_machines_own():
    cell, controller, reference, _ = pressing()
    controller.update_parameters({"max_correction": 0})
    log = follow(cell, reference[-100:], controller, is_previewed=True)
    np.testing.assert_array_equal(log.command[20:], reference[-80:])


def test_an_arm_in_contact_continues_exactly_from_a_checkpoint():
    cell, controller, reference, _ = pressing((30.0, 20.0), (0.8, 0.6))
    assert controller.correction()["mode"] == ["blocked", "blocked"]
    twin = Controller.from_state(controller.state())
    for row in reference[-1] * np.linspace(1, 0.5, 150)[:, None]:
        reading = cell.read()
        command = controller.step(reading, row)
        np.testing.assert_array_equal(twin.step(reading, row), command)
        cell.advance(command)


def test_a_payload_is_taken_up_before_the_joint_has_ever_moved():
    cell = cell_with()
    loads = 0.01 * (cell.times(6) > 3)[:, None]
    log = follow(cell, np.zeros(loads.shape), cell.controller(), False, loads)
    assert abs(log.position[300:]).max() > 0.004 and abs(log.position[450:]).max() < 0.002


def test_a_payload_is_taken_up_whenever_in_a_rest_it_arrives():
    for arrives_s in np.arange(1.6, 2.8, 0.15):
        cell = cell_with(rate=50)
        time = cell.times(5)
        reference = 0.4 * work.smooth_step(time / 1.5)[:, None]
        log = follow(cell, reference, cell.controller(), True, 0.015 * (time > arrives_s)[:, None])
        assert abs(log.position - reference)[-1] < 0.003, arrives_s


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_a_long_rest_is_not_taken_for_ringing(seed):
    joint = servo.Servo(sag=0.015, noise=2e-4, seed=seed)
    run = servo.follow(joint, 0.4 * work.smooth_step(np.arange(4000) / 150), joint.controller())
    assert run.statuses == {"controlling"}
    assert np.ptp(run.command[400:]) < 0.001 and abs(run.error[-1]) < 0.002


def test_friction_that_has_yet_to_be_learnt_is_not_taken_for_contact():
    cell = cell_with(rate=30, frequency=(22.0,), friction=0.01, sag=0.012)
    log = follow(cell, np.zeros((90, 1)), cell.controller(), is_previewed=True)
    assert set(log.status) == {"controlling"}


def test_a_joint_that_friction_held_at_the_start_is_corrected_on_its_first_move():
    cell = cell_with(rate=30, frequency=(22.0,), friction=0.025, sag=0.012)
    reference = 0.5 * work.smooth_step((cell.times(5) - 2) / 3)[:, None]
    log = follow(cell, reference, cell.controller(), is_previewed=True)
    assert log.status[55] == "contact" and set(log.status[100:]) == {"controlling"}
    assert abs(log.position - reference)[105:135].mean() < 0.01  # Alone, it is over 0.04.


def test_tightness_trades_shaking_for_lag_on_a_rough_stream():
    gentle, tight = (work.verdict("a rough stream", 0, tightness=each) for each in (0.5, 0.9))
    assert tight.error < 0.8 * gentle.error and tight.symptom > 1.1 * gentle.symptom


@pytest.mark.parametrize("is_spike", [True, False])
def test_the_outlier_threshold_keeps_out_a_spike_and_lets_in_a_load(is_spike):
    cell = cell_with(rate=50)
    controller = cell.controller(outlier_threshold=5)
    reference = 0.3 * (1 - np.cos(1.5 * cell.times(12)))[:, None]
    errors = []
    for k in range(550):
        cell.load[:] = 0.02 * (k >= 450 and not is_spike)
        errors.append(abs(cell.position - reference[k]).item())
        if k == 450:
            before = controller.alarms()["outliers"]
        reading = cell.read() + 0.01 * (k == 450 and is_spike)
        cell.advance(controller.step(reading, reference[k : k + 50]))
    assert max(errors[450 if is_spike else 520 :]) < 0.002
    assert controller.alarms()["outliers"] > before or not is_spike
