"""The correction to a baseline, and the bound on it."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, DataError, ParameterError, Status
from fce_dpc_ros.core.laws.over_pid.benefit import BenefitMonitor
from fce_dpc_ros.core.laws.over_pid.effort import CorrectionEffort
from fce_dpc_ros.core.laws.over_pid.pid import Pid
from fce_dpc_ros.core.laws.over_pid.rollout import Rollout
from fce_dpc_ros.core.planning.predictor import Predictor
from support.plants import LIMITS, Inertia, Lag, Pi, closed_loop_log, follow, open_loop_log, run

BASE = {"input_min": -1, "input_max": 1, "baseline_feedforward": 1, "max_correction": 0.1}
PI = {**LIMITS, "baseline_p": 0.3, "baseline_i": 2.0}


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_on_any_readings_references_gaps_and_changes(seed):
    """The baseline has no memory here, so the test can work it out for itself."""
    random, n = np.random.default_rng(seed), 1 + seed % 3
    p, feedforward, offset = random.uniform(0.1, 0.5, (3, n))
    bound, limit = random.uniform(0.05, 1, n), 5.0
    gains = {"baseline_p": p, "baseline_feedforward": feedforward, "input_initial": offset}
    guards = {"outlier_threshold": 0, "response_timeout_s": 0, "dither_std": seed % 2}
    sizes = {"n_inputs": n, "n_outputs": n, "max_correction": bound, "seed": seed}
    limits = {"input_min": -5, "input_max": 5}
    controller = Controller.from_parameters({**limits, **gains, **guards, **sizes})
    plant, reference, checked = Lag(gain=np.eye(n), seed=seed), np.zeros(n), 0
    for time in range(700):
        output, event = plant.measure(), random.integers(60 if time > 150 else 10**6)
        if event == 0:
            output = random.choice([np.nan, 1e6, -3.0, 1e200], n)
        elif event == 1:
            reference = random.normal(0, 3, n)
        elif event == 2:
            controller.skip(random.integers(1, 30))
        elif event == 3:
            bound, limit = random.uniform(0, 1, n), random.uniform(1, 5)
            changes = {"max_correction": bound, "input_max": limit, "tightness": random.random()}
            controller.update_parameters(changes)
        elif event == 4:
            plant.gain = plant.gain * random.choice([0, -1, 3, 1 / 3])
        plant.apply(command := controller.step(output, reference))
        if controller.status is not Status.INVALID_MEASUREMENT and not controller.stopped:
            baseline = (offset + feedforward * reference + p * (reference - output)).clip(-5, limit)
            assert (abs(command - baseline) <= bound + 1e-9).all()
            checked += 1
    assert checked > 400


def test_the_baseline_keeps_its_own_integral():
    controller, plant = Controller.from_parameters({**PI, "max_correction": 0.2}), Lag()
    own, furthest = Pi(0.3, 2.0 / 50), 0
    for time in range(900):
        output, reference = plant.measure(), np.array([time // 150 % 2 * 2.0])
        plant.apply(command := controller.step(output, reference))
        furthest = max(furthest, abs(command - own.step(output, reference)).item())
    assert furthest == pytest.approx(0.2)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_planned_correction_is_the_plan_less_the_pid_on_its_outputs(channels):
    sizes = {"n_inputs": channels, "n_outputs": channels, "input_min": -50, "input_max": 50}
    more = {"baseline_d": 0.01, "baseline_feedforward": 0.2}
    controller, random = (
        Controller.from_parameters({**PI, **sizes, **more}),
        np.random.default_rng(0),
    )
    run(controller, Lag(gain=2 * np.eye(channels)), np.ones(channels), 300)
    model, settings, pid = controller.model, controller.settings, Pid(controller.settings, 0.02)
    pid.terms[:] = random.normal(0, 0.1, pid.terms.shape)
    reference, plan = random.normal(1, 0.1, (9, channels)), random.normal(0, 0.1, 8 * channels)
    prediction = Predictor(model.structure, 8, 1).predict(
        model.estimator.coefficients(), model.history.window, model.scaled(reference[1:])
    )
    start = Rollout(pid, reference, pid.terms[2].copy(), np.zeros(channels))
    rows = start.corrections(model, prediction, 1).reshape(channels, 8, 9)
    found = (rows[..., :-1] @ plan.reshape(channels, 8, 1) + rows[..., -1:])[..., 0].T
    outputs = prediction.outputs(plan).reshape(8, -1) * model.output_scale + model.output_centre
    seen = np.vstack([model.present_output, outputs])
    baseline = [pid.step(settings, reference[t] - seen[t], reference[t]) for t in range(8)]
    inputs = model.unscaled_input(plan.reshape(channels, 8).T)
    np.testing.assert_allclose(found * model.input_scale, inputs - baseline, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_slipping_base_reaches_each_speed_and_gets_exact_zeros(seed):
    controller = Controller.from_parameters({**BASE, "stop_at_zero": True, "seed": seed})
    base = Lag(0.8, 0.85, delay=1, noise=0.003, seed=seed)
    assert not run(controller, base, None, 50)[1].any()
    for speed in (0.3, 0, 0.5, -0.2, 0, 0.1):
        states, commands = run(controller, base, [speed], 400)
        assert abs(commands - speed).max() <= (0.1 + 1e-12 if speed else 0)
        assert states[-100:].mean() == pytest.approx(speed, abs=base.noise if speed else 1e-9)


def test_diagnostics_say_when_the_bound_limits_the_tracking():
    controller, base = Controller.from_parameters(BASE), Lag(0.8, 0.85, noise=0.003)
    run(controller, base, [0.3], 600)
    assert controller.correction()["limiting"] is None
    run(controller, base, [0.8], 400)
    figures = controller.correction()
    assert figures["limiting"] == 0 and figures["correction_at_bound"][0] > 0.5
    assert figures["correction"] == pytest.approx([0.1], abs=1e-3)


def test_a_drive_that_takes_positions_is_held_where_it_is():
    more = {"input_min": -3, "input_max": 3, "input_max_move": 0.05, "hold_on_fault": True}
    controller, servo = Controller.from_parameters({**BASE, **more}), Lag(0.8, 1.0, noise=1e-4)
    servo.state = np.array([1.2])
    controller.step([np.nan])
    assert controller.safe_command is None
    _, commands = run(controller, servo, None, 300)
    assert abs(commands - 1.2).max() < 0.1
    assert controller.step([np.nan]) == commands[-1] == controller.safe_command


def test_friction_is_foreseen_from_the_reference():
    class Sticky(Inertia):
        def apply(self, command):
            super().apply(command - 0.5 * np.tanh(self.speed / 2e-4) - 20 * self.speed)

    path, errors = np.r_[np.zeros(300), 0.4 * (1 - np.cos(np.arange(2500) / 40))], []
    for foresees in (True, False):
        controller = Controller.from_parameters(LIMITS)
        vars(controller.settings)["learns_friction"] = foresees
        errors.append(
            np.std((follow(controller, Sticky(0.001, noise=1e-4), path)[0] - path)[1500:])
        )
    assert errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize("seed", range(3))
def test_the_test_signal_outgrows_stiction_with_no_larger_move(seed):
    class Stuck(Lag):
        def apply(self, command):
            super().apply(command - command.clip(-0.45, 0.45))

    controller = Controller.from_parameters({**PI, "baseline_p": 0.05, "seed": seed})
    plant, signal = Stuck(noise=0.002, seed=seed), [0.0]
    while not controller.model and len(signal) < 500:
        signal += controller.correction()["correction"]
        run(controller, plant, [0.0], 1)
    assert controller.model and 0.45 < np.abs(signal).max() < 0.7001
    assert abs(np.diff(signal)).max() < 0.7001


@pytest.mark.parametrize("seed", range(3))
def test_the_integral_takes_over_before_the_correction_reaches_its_bound(seed):
    controller = Controller.from_parameters({**PI, "max_correction": 0.2, "seed": seed})
    plant, parts = Lag(seed=seed), []
    run(controller, plant, [0.0], 300)
    for reference in np.linspace(0, 0.8, 2000):
        run(controller, plant, [reference], 1)
        parts += controller.correction()["correction"]
    assert np.percentile(np.abs(parts), 98) < 0.95 * 0.2


def test_moves_that_answer_a_clear_error_do_not_soften_the_correction():
    controller, weights = Controller.from_parameters(PI), []
    run(controller, Lag(), [0.0], 300)
    for error in (0.0, 1.0):
        effort = CorrectionEffort(controller.settings)
        for time in range(100):
            penalty = effort.penalty(controller.model, np.array([error]), 0.0, 0.0)
            effort.record_moves([0.005 * (-1) ** time], 1)
        weights += penalty.weights.tolist()
    assert weights[0] > 1000 * weights[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_pid_on_a_long_dead_time_is_not_mistaken_for_the_plant(seed):
    gains = {"baseline_p": 2.8, "baseline_i": 5.0, "baseline_d": 2.2}
    controller = Controller.from_parameters(
        {"input_min": -1, "input_max": 1, **gains, "seed": seed}
    )
    plant = Lag(0.991, 1.0, delay=64, noise=1e-4, seed=seed)
    states, _ = run(controller, plant, [0.0], 2000)
    assert controller.status is Status.CONTROLLING and abs(states[-500:]).max() < 0.005
    assert controller.model.structure.order * controller.stride >= 64


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("delay, symptom", [(20, "pushing away"), (40, "swinging")])
def test_a_correction_whose_model_has_gone_wrong_gives_way(delay, symptom, seed):
    gains = {"baseline_p": 0.1, "baseline_i": 0.1, "seed": seed}
    controller, reasons = Controller.from_parameters({**PI, **gains}), []
    run(controller, Lag(0.9, seed=seed), [0.0], 300)
    plant = Lag(0.9, delay=delay, seed=seed)  # longer than the model's lags can hold
    for _ in range(3000):
        run(controller, plant, [0.5], 1)
        reasons.append(controller.reason)
    assert any(symptom in reason for reason in reasons)
    assert np.mean([bool(reason) for reason in reasons]) > 0.5


@pytest.mark.parametrize("overshoot, harmful", [(0.001, False), (0.2, True)])
def test_a_correction_that_is_slightly_overdone_on_a_precise_sensor_is_kept(overshoot, harmful):
    controller = Controller.from_parameters({**PI, "max_correction": 0.2})
    run(controller, Lag(noise=1e-5), [0.0], 300)
    model, monitor = controller.model, BenefitMonitor(controller.settings)
    pid, model.latest_output = Pid(controller.settings, 0.02), np.array([overshoot])
    for _ in range(50):
        monitor.review(controller.settings, model, pid, np.zeros(1), np.array([0.14]))
    assert ("pushing away" in monitor.fade_reason) == harmful


def test_steps_that_take_the_correction_to_its_bound_are_no_swinging():
    controller = Controller.from_parameters({**BASE, "warmup_amplitude": 0.014})
    base = Lag(0.8, 0.8, noise=0.003)
    follow(controller, base, np.r_[np.full(300, 0.2), np.tile([0.8, -0.8], 8).repeat(60)])
    assert controller.correction()["correction_at_bound"][0] > 0.3
    assert not controller.alarms()["handbacks"]


def test_a_model_from_a_log_leads_into_the_correction():
    learner = Controller.from_parameters(LIMITS)
    learner.learn_from(*open_loop_log(Lag(), 400))
    controller = Controller.from_state(learner.state(), Controller.from_parameters(PI).settings)
    states, _ = run(controller, Lag(), [1.0], 60)
    assert controller.status is Status.CONTROLLING and abs(states[-30:] - 1).max() < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_a_log_of_a_pid_at_one_set_point_is_refused(seed):
    rows = np.arange(1500)
    log = closed_loop_log(Pi(), Lag(0.9, seed=seed), 0 * rows, 0.3 * (rows // 170 % 2))
    with pytest.raises(DataError, match="set-point|does not respond"):
        Controller.from_parameters(LIMITS).learn_from(log[:, 1], log[:, 0])


@pytest.mark.parametrize(
    "parameters, text",
    [
        ({"baseline_feedforward": 1}, "max_correction: must be given"),
        ({"max_correction": 1}, "max_correction: bounds the distance from a baseline"),
        ({"stop_at_zero": True, "input_min": 1}, "stop_at_zero: needs 0"),
        ({"hold_on_fault": True, "input_safe": 0}, "hold_on_fault: sends the last"),
    ],
)
def test_settings_that_would_promise_nothing_are_refused(parameters, text):
    with pytest.raises(ParameterError, match=f"^{text}"):
        Controller.from_parameters(parameters)
