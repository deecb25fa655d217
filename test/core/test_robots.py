"""Loads, streams, sample rates, drivers and angles, under the default preset."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, ParameterError, Status
from fce_dpc_ros.core.estimation.stride import Averager, strided
from fce_dpc_ros.core.reference.stream import Stream
from support.plants import LIMITS, Inertia, Lag, follow, open_loop_log, run, settled


def static_gain(model):
    return (model.step_response(60)[-1] * model.output_scale / model.input_scale).item()


@pytest.mark.parametrize("seed", range(5))
def test_a_load_is_not_taken_for_a_change_of_gain(seed):
    controller, plant = settled(Lag(noise=0.002, seed=seed), seed=seed)
    run(controller, plant, [1.0], 300)
    plant.load, gains, states, commands = 2.0, [], [], []
    for _ in range(60):
        state, command = run(controller, plant, [1.0], 1)
        gains.append(static_gain(controller.model))
        states.append(state.item())
        commands.append(command.item())
    assert min(gains) > 1.5 and max(gains) < 2.5
    assert abs(np.array(states[8:]) - 1).max() < 0.1 and max(commands) < 1.5


def test_a_drifting_load_is_anticipated():
    controller, plant = settled(Lag(noise=0.005, delay=2))
    errors = []
    for time in range(400):
        plant.load = 0.003 * time
        errors.append(run(controller, plant, [1.0], 1)[0].item() - 1)
    # Even if the load were known, holding it over the dead time would miss by 0.006.
    assert abs(np.mean(errors[200:])) < 0.006


@pytest.mark.parametrize("every", [1, 4])
def test_a_stream_is_followed_without_lag_unless_that_is_switched_off(every):
    wave = 2 * np.sin(np.arange(500) / 25)
    errors = {}
    for predict in (True, False):
        controller, plant = settled(Lag(delay=2, noise=0.002), [0.0], predict_reference=predict)
        states, _ = follow(controller, plant, wave[::every].repeat(every))
        errors[predict] = np.mean((states - wave)[100:] ** 2)
    assert errors[True] < 0.01 * errors[False]


@pytest.mark.parametrize("dwell", [12, 20, 60])
def test_a_step_stays_a_step(dwell):
    steps = np.array([1.0, -1.0, 0.5, 1.5, -0.5, 1.0, -1.0, 1.0, -1.0, 1.0]).repeat(dwell)
    predicting, holding = (
        follow(*settled(predict_reference=predict), steps)[1] for predict in (True, False)
    )
    np.testing.assert_allclose(predicting, holding, atol=1e-9)


def test_a_preview_wins_over_the_stream():
    controller, plant = settled(Lag(noise=0.0002), [0.0], dither_std=0)
    for time in range(60):
        states, _ = run(controller, plant, np.full((2, 1), 0.02 * time), 1)
    # The preview says that the reference stands still, so the output is a sample behind.
    assert states.item() == pytest.approx(0.02 * 58, abs=0.008)


def test_a_ramp_that_stops_dead_is_overshot_by_a_sample_or_two_of_its_slope():
    controller, plant = settled(Lag(noise=0.001), [0.0])
    states, _ = follow(controller, plant, np.minimum(0.03 * np.arange(150), 2.1))
    assert states.max() < 2.1 + 2 * 0.03


@pytest.mark.parametrize("sensor, joystick", [(0.05, 0.0), (0.001, 0.1)])
def test_noise_on_either_signal_does_not_make_the_command_buzz(sensor, joystick):
    controller, plant = settled(Lag(pole=0.9, noise=sensor))
    noisy = 1 + joystick * np.random.default_rng(0).standard_normal(600)
    states, commands = follow(controller, plant, noisy)
    assert abs(np.diff(commands[200:])).mean() < 0.02 * 10
    assert abs(states[200:] - 1).mean() < 0.05


def test_a_given_move_weight_or_bank_is_used_as_it_is():
    controller, _ = settled(move_weight=[0.1], bank_forgetting=[1e-6, 1e-3])
    assert controller.model.estimator.filter.mean.shape[0] == 2
    gentle = Controller.from_state(controller.state())
    gentle.update_parameters({"tightness": 0})
    assert gentle.step([0.5], [1.0]) == controller.step([0.5], [1.0])
    controller.update_parameters({"move_weight": None})
    assert gentle.step([0.5], [1.0]) != controller.step([0.5], [1.0])


def step_error(rate, plant):
    controller = Controller.from_parameters(LIMITS)
    levels = np.array([0.0, 0.0, 0.0, 0.0, 2.0, -1.0]).repeat(100 * rate)
    states, commands = follow(controller, plant, levels)
    assert controller.status is Status.CONTROLLING and len(commands) == len(levels)
    return np.mean((states - levels)[400 * rate :] ** 2), controller


@pytest.mark.parametrize(
    "plant",
    [
        lambda rate: Lag(pole=0.95 ** (1 / rate), delay=rate, noise=0.02),
        lambda rate: Inertia(0.002 / rate**2, noise=0.005),
    ],
    ids=["lag", "inertia"],
)
def test_a_plant_sampled_thirty_times_faster_gets_a_stride_and_as_little_error(plant):
    (natural, _), (fast, controller) = step_error(1, plant(1)), step_error(30, plant(30))
    assert controller.stride > 1 and fast < 1.25 * natural


def test_a_strided_model_restores_exactly_in_mid_stride_and_plans_every_period(tmp_path):
    original, plant = Controller.from_parameters(LIMITS), Lag(pole=0.998, noise=0.02)
    run(original, plant, [1.0], 3001)
    stride, phase = original.stride, original.model.phase
    assert stride > 1 and len(original.planned_inputs()) == min(11 * stride - phase - 1, 256)
    original.save(tmp_path / "model.fce")
    restored = Controller.load(tmp_path / "model.fce")
    for output in np.random.default_rng(0).normal(1, 0.02, 100):
        assert restored.step([output], [1.0]) == original.step([output], [1.0])


def test_a_slow_log_gets_a_stride_too():
    plant, controller = Lag(pole=0.999, noise=0.02), Controller.from_parameters(LIMITS)
    inputs, outputs = open_loop_log(Lag(), 400)[1].repeat(20, axis=0), []
    for command in inputs:
        outputs.append(plant.measure())
        plant.apply(command)
    controller.learn_from(outputs, inputs)
    assert controller.stride > 4
    assert abs(run(controller, plant, [1.0], 1000)[0][500:] - 1).max() < 0.05


@pytest.mark.parametrize("stride", [2, 5])
def test_averaging_a_log_equals_averaging_as_it_comes(stride):
    log = np.random.default_rng(0).standard_normal((4 * stride + 1, 3))
    averager, rows = Averager(stride, 2, 1), []
    for before, now in zip(log, log[1:], strict=False):
        averager.acting[:] = before[2:]
        if averager.add(now[:2]):
            rows.append(averager.take())
    outputs, inputs = map(np.array, zip(*rows, strict=True))
    np.testing.assert_allclose(strided(log, 2, stride)[:, :2], outputs)
    np.testing.assert_allclose(strided(log, 2, stride)[:-1, 2:], inputs[1:])


@pytest.mark.parametrize("slew", [0.08, 0.2, np.inf])
def test_a_drivers_limit_is_found_and_kept_to(slew):
    controller, plant = Controller.from_parameters(LIMITS), Lag(pole=0.9, slew=slew)
    states, commands = follow(controller, plant, np.array([0, 0, 0, 3, -3, 3.0]).repeat(120))
    assert controller.model.slew[0] == pytest.approx(slew, rel=0.15)
    assert abs(np.diff(commands[-240:])).mean() < 0.2 and abs(states[-30:] - 3).max() < 0.1


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def test_an_angle_takes_the_short_way_round_and_may_turn_for_ever():
    controller = Controller.from_parameters({**LIMITS, "output_wrap": 2 * np.pi})
    angle, random, path = 3.0, np.random.default_rng(0), []
    targets = np.r_[np.full(300, 3.0), np.full(100, -3.0), -3.0 + 0.1 * np.arange(1500)]
    for target in targets:
        path.append(angle)
        seen = wrapped(angle + 0.002 * random.standard_normal())
        angle += 0.05 * controller.step([seen], [wrapped(target)]).item()
    assert min(path[300:400]) > 2.95 and path[399] == pytest.approx(2 * np.pi - 3, abs=0.02)
    assert abs(path[-1000:] - targets[-1000:] - 2 * np.pi).max() < 0.02


def test_an_angle_cannot_have_soft_limits():
    with pytest.raises(ParameterError, match="^output_wrap: "):
        Controller.from_parameters({"output_wrap": 6.28, "output_max": 1})


@pytest.mark.parametrize("seed", range(20))
def test_a_stream_that_pauses_or_changes_its_rate_is_never_predicted_far_off(seed):
    random, stream, now, value = np.random.default_rng(seed), Stream(), 0, 0.0
    for _ in range(12):
        now += random.integers(35)
        every, change = random.choice([1, 1, 2, 5, 12]), random.choice([-1.0, 1.0])
        for _ in range(random.integers(1, 30)):
            now, value = now + every, value + change
            stream.observe(value, now)
            if stream.is_moving(now):
                assert abs(stream.ahead(now, np.zeros(1))[0] - value) < 4
