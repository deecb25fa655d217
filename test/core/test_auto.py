"""The default preset, on plants that it is told nothing about."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, DataError, Status
from fce_dpc_ros.settings.parameter_file import read_parameter_file, shipped_config
from fce_dpc_ros.sim.loop import Experiment
from fce_dpc_ros.sim.scenarios import SCENARIOS
from support.plants import LIMITS, Lag, open_loop_log, run, settled


def motor_cost(output_gain=1.0, output_shift=0.0, input_gain=1.0, input_shift=0.0):
    low, high = sorted(input_gain * volts + input_shift for volts in (-24, 24))
    controller = Controller.from_parameters(
        {"input_min": low, "input_max": high, "input_initial": input_shift}
    )
    experiment = Experiment(SCENARIOS["motor"], seed=0, preview=False)
    while not experiment.finished:
        seen = (
            output_gain * y + output_shift for y in (experiment.plant.output, experiment.reference)
        )
        experiment.apply((controller.step(*seen) - input_shift) / input_gain)
    return experiment.result().squared_error.mean()


@pytest.mark.parametrize("side", ["input", "output"])
@pytest.mark.parametrize(
    "change", [("gain", 1e-4), ("gain", 1e4), ("gain", -1), ("shift", 1000)], ids=str
)
def test_units_offsets_and_sign_do_not_matter(side, change):
    assert motor_cost(**{f"{side}_{change[0]}": change[1]}) == pytest.approx(motor_cost(), rel=0.05)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "paper"])
def test_each_shipped_plant_is_controlled_from_its_config(name):
    if package := {"arm": "mujoco", "streamed_arm": "mujoco", "tclab": "tclab"}.get(name):
        pytest.importorskip(package)
    scenario, controller = (
        SCENARIOS[name],
        Controller.from_parameters(read_parameter_file(shipped_config(name))),
    )
    result = Experiment(scenario, seed=1, preview=True).run(controller)
    assert controller.status is Status.CONTROLLING
    assert np.median(result.squared_error) ** 0.5 < 0.1 * np.ptp(scenario.levels, axis=0).max()


@pytest.mark.parametrize("seed", range(3))
def test_a_load_step_leaves_no_offset(seed):
    controller, plant = settled(Lag(seed=seed), seed=seed)
    plant.load = 1.5
    states, _ = run(controller, plant, [1.0], 300)
    assert abs(states[100:].mean() - 1.0) < plant.noise


@pytest.mark.parametrize("noise", [0.0, 1e-6, 1e-3, 0.03, 0.1])
def test_no_level_of_noise_needs_retuning(noise):
    controller, plant = settled(Lag(noise=noise, delay=1))
    states, _ = run(controller, plant, [2.0], 200)
    assert np.sqrt(np.mean((states[40:] - 2.0) ** 2)) < 0.03 + noise


@pytest.mark.parametrize("delay", [5, 22])
def test_order_and_horizon_make_room_for_dead_time(delay):
    controller, plant = settled(Lag(delay=delay))
    assert controller.model.structure.order > delay and controller.horizon > delay + 5
    assert abs(run(controller, plant, [-1.0], 150)[0][-50:] + 1).max() < 0.1


def test_more_inputs_than_outputs_follow_the_input_reference():
    parameters = {
        "n_inputs": 2,
        "input_min": -5,
        "input_max": 5,
        "input_weight": [0, 1],
        "input_reference": [0, 0.7],
    }
    controller, plant = settled(Lag(gain=[[2.0, 1.0]]), **parameters)
    states, commands = run(controller, plant, [1.0], 100)
    assert states.mean() == pytest.approx(1.0, abs=0.02)
    assert commands[:, 1].mean() == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("weights, expected", [([1, 0], 1.0), ([0, 1], -1.0), ([1, 1], 0.0)])
def test_more_outputs_than_inputs_are_traded_by_their_weights(weights, expected):
    controller, plant = settled(
        Lag(gain=[[2.0], [2.0]]), [1.0, -1.0], n_outputs=2, output_weight=weights
    )
    assert run(controller, plant, [1.0, -1.0], 200)[0][100:].mean() == pytest.approx(
        expected, abs=0.15
    )


def test_a_preview_moves_the_output_on_time():
    controller, plant = settled(Lag(delay=3))
    reference, states = np.r_[np.ones(20), np.full(20, 1.5)], []
    for time in range(30):
        states.append(run(controller, plant, reference[time:, None], 1)[0].item())
    np.testing.assert_allclose(
        states[:19] + states[21:], np.delete(reference[:30], [19, 20]), atol=0.1
    )


def test_soft_limits_keep_a_margin_that_grows_with_the_confidence():
    levels = []
    for confidence in (0.5, 0.99):
        controller, plant = settled(
            Lag(noise=0.03), [3.0], output_max=[2.0], output_confidence=confidence
        )
        states, _ = run(controller, plant, [3.0], 300)
        levels.append(states.mean())
    assert states.max() < 2.0 and 1.7 < levels[1] < levels[0] - 0.04


@pytest.mark.parametrize("pole, gain", [(0.3, 20.0), (0.9, -8.0), (0.999, 100.0)])
def test_the_warm_up_backs_off_at_the_output_limits(pole, gain):
    free, _ = run(Controller.from_parameters(LIMITS), Lag(pole, gain), [0.0], 200)
    limit = 0.4 * abs(free).max()
    controller = Controller.from_parameters({**LIMITS, "output_min": -limit, "output_max": limit})
    assert abs(run(controller, Lag(pole, gain), [0.0], 220)[0]).max() < limit
    assert controller.status is Status.CONTROLLING


def test_a_warm_up_of_given_length_is_bounded_and_hands_over_smoothly():
    controller = Controller.from_parameters(
        {"input_min": [0], "input_max": [100], "input_initial": [30], "warmup_steps": 200}
    )
    _, commands = run(controller, Lag(), [150.0], 203)
    assert set(commands[:200, 0]) == {20.0, 40.0}
    assert (abs(np.diff(commands[199:, 0])) <= [1.6, 6.3, 14.1]).all()


def test_with_no_reference_the_present_output_is_held():
    controller, plant = settled(reference=None, input_initial=[1.5])
    assert run(controller, plant, None, 100)[0].mean() == pytest.approx(3.0, abs=0.3)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_plant_that_does_not_respond_is_reported_and_left_alone(noise):
    controller, plant = settled(Lag(gain=0.0, noise=noise), input_safe=[-1])
    assert abs(run(controller, plant, [1.0], 20_000)[1]).max() <= 1
    assert controller.status is Status.NO_RESPONSE
    assert "output 0 did not respond" in controller.learner.problem
    assert (run(controller, plant, [1.0], 100)[1] == -1).all()


@pytest.mark.parametrize("time", [100, 400], ids=["in the warm-up", "in control"])
def test_a_single_outlier_disturbs_nothing(time):
    controller, plant = Controller.from_parameters(LIMITS), Lag()
    run(controller, plant, [1.0], time)
    plant.apply(controller.step(plant.measure() + 500, [1.0]))
    states, _ = run(controller, plant, [1.0], 450 - time)
    assert abs(states[-50:] - 1).max() < 0.05
    assert controller.report().noise_variance[0] < 1e-3


def test_the_noise_estimate_and_alpha_follow_the_plant():
    controller, plant = settled()
    before = controller.report()
    plant.gain = plant.gain * 3
    run(controller, plant, [2.0], 10)
    assert 1 - controller.report().alpha[0] > 10 * (1 - before.alpha[0])
    plant.noise *= 5
    run(controller, plant, [2.0], 1000)
    assert 12 < controller.report().noise_variance[0] / before.noise_variance[0] < 60


@pytest.mark.parametrize("seed", range(3))
def test_a_sensor_that_turns_noisy_is_not_taken_for_a_changing_plant(seed):
    controller, plant = settled(Lag(noise=0.001, delay=2, seed=seed), seed=seed)
    plant.noise = 0.05
    run(controller, plant, [1.0], 200)
    assert controller.report().noise_variance[0] > 0.4 * plant.noise**2
    assert abs(run(controller, plant, [-1.0], 100)[0][40:] + 1).max() < 0.2


def test_a_start_from_a_log_with_gaps_needs_no_warm_up():
    controller, plant = Controller.from_parameters(LIMITS), Lag()
    outputs, inputs = open_loop_log(plant, 300)
    outputs[100:110] = np.nan
    controller.learn_from(outputs, inputs)
    assert abs(run(controller, plant, [1.0], 40)[0][20:] - 1).max() < 0.05


@pytest.mark.parametrize("gain, rows, text", [(2.0, 8, "too few"), (0.0, 300, "does not respond")])
def test_a_useless_log_is_refused(gain, rows, text):
    controller = Controller.from_parameters(LIMITS)
    with pytest.raises(DataError, match=text):
        controller.learn_from(*open_loop_log(Lag(gain=gain), rows))
    assert controller.model is None


def test_an_unstable_plant_is_learnt_under_another_controller_then_taken_over():
    controller, plant = Controller.from_parameters(LIMITS), Lag(pole=1.05, gain=-4.0)
    for target in np.random.default_rng(0).uniform(-1, 1, 30).repeat(10):
        output = plant.measure()
        controller.observe(output, command := target - output)
        plant.apply(command)
    assert abs(run(controller, plant, [2.0], 100)[0][40:] - 2).max() < 0.05


def test_the_input_really_applied_is_what_is_learnt():
    controller, plant, applied = Controller.from_parameters(LIMITS), Lag(), None
    for _ in range(300):
        applied = 0.5 * controller.step(plant.measure(), [1.0], applied)
        plant.apply(applied)
    model = controller.model
    response = model.structure.step_response(model.estimator.moments()[0], 60)[-1]
    assert (response * model.output_scale / model.input_scale).item() == pytest.approx(2.0, rel=0.1)


def test_a_users_prior_controls_from_the_first_sample_and_stays_invariant():
    prior = {"order": 1, "prior_mean": [1.05, 0.2], "prior_covariance": [1e-4, 0, 0, 1e-4]}
    start = {"warmup_steps": 0, "noise_variance": 1e-4, "output_scale": 3.0, "offset_variance": 0}
    controller = Controller.from_parameters({**LIMITS, **prior, **start, "bank_forgetting": [0.5]})
    for _ in range(50):
        controller.observe([0.0], [0.0])
    mean, covariance = controller.model.estimator.moments()
    np.testing.assert_allclose(mean, [[1.05, 0.2 / 3]])
    np.testing.assert_allclose(covariance[0], np.diag([1e-4, 1e-4 / 9]), atol=1e-18)
    assert abs(run(controller, Lag(pole=1.05, gain=-4.0), [1.0], 60)[0][20:] - 1).max() < 0.05


@pytest.mark.thorough
def test_after_100000_unexcited_steps_the_covariance_is_sound_and_a_step_is_tracked():
    controller, plant = settled(Lag(noise=0.0), dither_std=0)
    run(controller, plant, [1.0], 100_000)
    controller.finish()
    bank = controller.model.estimator.filter
    assert np.linalg.eigvalsh(bank.covariance).min() > 0
    # Moving the centre correlates the constant with the lags, so the prior bounds each on its own.
    room = bank.prior.covariance - bank.covariance
    for block in (slice(-2), slice(-2, None)):
        assert np.linalg.eigvalsh(room[..., block, block]).min() > -1e-9
    states, _ = run(controller, plant, [-1.0], 100)
    assert abs(states[50:] + 1).max() < 0.02 and states.min() > -2
