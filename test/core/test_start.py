"""The gentle start, and the baseline."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, ParameterError, Status
from fce_dpc_ros.core.laws.over_pid.pid import Pid
from fce_dpc_ros.settings.validation import resolve
from support.plants import LIMITS, Inertia, Lag, Pi, closed_loop_log, follow, run

PI = {**LIMITS, "baseline_p": 0.3, "baseline_i": 2.0}
PD = {**LIMITS, "baseline_p": 6.0, "baseline_i": 1.0, "baseline_d": 1.0}


def upright(seed=0):
    return Inertia(0.002, stiffness=-0.006, noise=0.001, seed=seed)


def statuses(controller, plant, reference, steps):
    seen, states, commands = [], [], []
    for _ in range(steps):
        state, command = run(controller, plant, reference, 1)
        seen.append(controller.status)
        states.append(state.item())
        commands.append(command.item())
    return seen, np.array(states), np.array(commands)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "plant", [lambda s: Inertia(8e-4, seed=s), lambda s: Lag(0.9999, 100, seed=s)]
)
def test_a_drifting_plant_is_kept_near_its_start(plant, seed):
    controller = Controller.from_parameters({**LIMITS, "input_initial": 0.5, "seed": seed})
    free, held = plant(seed), plant(seed)
    for _ in range(200):
        free.apply([0.5])
    states, _ = run(controller, held, [0.0], 200)
    assert abs(states).max() < 0.35 * abs(free.state).item()
    assert controller.status is Status.CONTROLLING and abs(states[-1]) < 0.05


def test_a_clear_response_needs_only_a_small_and_short_signal():
    controller = Controller.from_parameters(LIMITS)
    seen, _, commands = statuses(controller, Lag(noise=1e-4), [0.0], 200)
    warm_up = seen.index(Status.CONTROLLING)
    assert warm_up < 100 and abs(commands[:warm_up]).max() <= 0.3


@pytest.mark.parametrize("seed", range(4))
def test_a_plant_that_falls_stops_the_warm_up_and_a_baseline_is_recommended(seed):
    controller = Controller.from_parameters({**LIMITS, "input_safe": 0.1, "seed": seed})
    plant = Inertia(0.002, stiffness=-0.04, noise=0.001, seed=seed)
    seen, _, commands = statuses(controller, plant, [0.0], 70)
    assert seen[-1] is Status.RUNAWAY and commands[-1] == 0.1 and "baseline_p" in controller.reason
    controller.resume()
    assert statuses(controller, Lag(), [0.0], 300)[0][-1] is Status.CONTROLLING


def test_the_first_moves_of_many_free_joints_are_no_runaway():
    for seed in range(30):
        parameters = {"n_inputs": 7, "n_outputs": 7, "input_min": -5, "input_max": 5, "seed": seed}
        controller = Controller.from_parameters(parameters)
        run(controller, Inertia(0.02 * np.eye(7), noise=0.001, seed=seed), np.zeros(7), 40)
        assert controller.status is Status.WARMING_UP, seed


def test_the_baseline_is_the_documented_pid_and_does_not_wind_up():
    settings = resolve({**PD, "input_initial": 0.5, "rate_hz": 100, "input_max": 50})
    pid, time = Pid(settings, 0.01), np.arange(1, 101) / 100
    commands = [pid.step(settings, np.array([0.2 * t])).item() for t in time]
    assert commands[-1] == pytest.approx(0.5 + 6 * 0.2 + 0.1 + 0.2, abs=2e-3)
    for _ in range(1000):
        pid.step(settings, np.array([100.0]))
    assert [pid.step(settings, np.zeros(1)).item() for _ in range(50)][-1] < 1.5


@pytest.mark.parametrize("seed", range(4))
def test_a_baseline_holds_an_unstable_plant_until_the_model_takes_over_without_a_bump(seed):
    controller = Controller.from_parameters({**PD, "seed": seed})
    seen, states, commands = statuses(controller, upright(seed), [0.1], 500)
    taken = seen.index(Status.CONTROLLING)
    assert set(seen[:taken]) == {Status.BASELINE} and set(seen[taken:]) == {Status.CONTROLLING}
    assert commands[0] == pytest.approx(0.6, abs=0.05)
    assert abs(commands[taken] - commands[taken - 1]) <= 0.05 * 10
    assert abs(states).max() < 0.6 and abs(states[-100:] - 0.1).max() < 0.005


def test_a_failing_model_hands_back_without_a_bump_and_tries_again_later(monkeypatch):
    controller, plant = Controller.from_parameters(PI), Lag()
    run(controller, plant, [1.0], 300)
    last = run(controller, plant, [1.0], 1)[1].item()
    with monkeypatch.context() as patch:
        patch.setattr("fce_dpc_ros.core.planning.qp.Solver.solve", lambda *_: None)
        seen, _, commands = statuses(controller, plant, [1.0], 2)
    assert seen[-1] is Status.BASELINE and "solver" in controller.reason
    assert abs(commands - last).max() < 0.6
    seen, states, _ = statuses(controller, plant, [1.0], 400)
    assert 140 < seen.count(Status.BASELINE) < 200 and seen[-1] is Status.CONTROLLING
    assert abs(states - 1).max() < 0.7


def test_a_baseline_that_tracks_better_gets_the_command_back_and_keeps_it_ever_longer():
    parameters = {**LIMITS, "baseline_p": 1.5, "baseline_i": 20.0, "move_weight": 1e4}
    controller, plant, spells = Controller.from_parameters(parameters), Lag(), []
    for time in range(2500):
        run(controller, plant, [(-1.0) ** (time // 40)], 1)
        spells.append(controller.status is Status.BASELINE)
    assert np.mean(spells) > 0.8 and 2 <= controller.alarms()["handbacks"] <= 5


@pytest.mark.parametrize("factor", [5, 0.2])
def test_a_sudden_change_of_gain_is_survived_under_a_baseline(factor):
    controller, plant = Controller.from_parameters(PI), Lag()
    run(controller, plant, [1.0], 400)
    plant.gain = plant.gain * factor
    states, _ = follow(controller, plant, np.array([1.0, -1.0, 1.0, 0.5]).repeat(150))
    assert abs(states[-50:] - 0.5).mean() < 0.1 and not controller.stopped


@pytest.mark.parametrize(
    "gains, plant",
    [
        ((-0.3, -2.0, 0), Lag()),
        ((-0.2, 0, 0), Lag()),
        ((-6, -1, -1), Inertia(0.002)),
    ],
)
def test_a_baseline_of_the_wrong_sign_is_stopped_and_named(gains, plant):
    names = "baseline_p", "baseline_i", "baseline_d"
    controller = Controller.from_parameters({**LIMITS, **dict(zip(names, gains, strict=True))})
    seen, _, commands = statuses(controller, plant, [1.0], 400)
    assert seen[-1] is Status.RUNAWAY and "wrong sign" in controller.reason and commands[-1] == 0


@pytest.mark.parametrize(
    "gains, plant", [((4.0, 0, 0), Lag(delay=3)), ((6.0, 30.0, 0), Inertia(0.002))]
)
def test_a_baseline_that_oscillates_runs_on(gains, plant):
    names = "baseline_p", "baseline_i", "baseline_d"
    controller = Controller.from_parameters({**LIMITS, **dict(zip(names, gains, strict=True))})
    _, _, commands = statuses(controller, plant, [1.0], 400)
    assert not controller.stopped and commands[-100:].any()


def test_a_baseline_needs_an_input_for_each_output():
    with pytest.raises(ParameterError, match="^baseline_p: .* 2 inputs and 1 outputs"):
        Controller.from_parameters({"n_inputs": 2, "baseline_i": 1})


@pytest.mark.parametrize("steps", [5, 50, 90, 300])
def test_a_controller_with_a_baseline_restores_exactly(tmp_path, steps):
    original, plant = Controller.from_parameters(PI), Lag()
    run(original, plant, [1.0], steps)
    original.save(tmp_path / "model.fce")
    restored = Controller.load(tmp_path / "model.fce")
    for _ in range(200):
        output = plant.measure()
        plant.apply(command := original.step(output, [2.0]))
        assert restored.step(output, [2.0]) == command


@pytest.mark.parametrize("seed", range(3))
def test_watching_a_pid_at_one_set_point_gives_no_model_until_its_reference_moves(seed):
    controller, pi, plant = Controller.from_parameters(LIMITS), Pi(), Lag(pole=0.9, seed=seed)
    rows = np.arange(1200)
    for command, output, _ in closed_loop_log(pi, plant, 0 * rows, 0.3 * np.sin(rows / 70)):
        controller.observe([output], [command])
    assert controller.model is None and "only holds a set-point" in controller.learner.problem
    for command, output, _ in closed_loop_log(pi, plant, rows // 50 % 2):
        controller.observe([output], [command])
    assert (controller.model.step_response(10) > 0).all()
