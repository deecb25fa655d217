"""Whatever comes in, the command is finite and within its limits, and the status is true."""

import subprocess
import sys

import daqp
import numpy as np
import pytest

from fce_dpc_ros import Controller, DataError, Status
from support.plants import Lag, run, settled

HOSTILE = [np.nan, np.inf, -np.inf, 1e308, -1e308, 1e99, -1e30, 1e8, -1e6, 1e3, 5e-324, 0.0]


@pytest.mark.parametrize("seed", range(40))
def test_no_signal_yields_a_command_outside_the_limits(seed):
    random = np.random.default_rng(seed)
    p, m = random.integers(1, 3, 2)
    low, high, move = -random.uniform(0, 5, m), random.uniform(1, 5, m), random.uniform(0.2, 3, m)
    parameters = {
        **{"preset": ["auto", "paper"][seed % 2], "n_inputs": m, "n_outputs": p, "seed": seed},
        **{"input_min": low, "input_max": high, "input_max_move": move, "dither_std": 0.3},
        **{"warmup_steps": 70, "check_response": False, "output_max": [np.inf, 2.0][seed % 3 == 0]},
    }
    controller, plant = Controller.from_parameters(parameters), Lag(gain=random.normal(size=(p, m)))
    last, rate = np.zeros(m), random.choice([0.02, 0.3, 0.9])

    def spoiled(values, time):
        chosen = random.random(np.shape(values)) < rate * (time > 80 or seed % 4 < 2)
        return np.where(chosen, random.choice(HOSTILE, np.shape(values)), values)

    for time in range(300):
        applied = spoiled(last, time) if seed % 5 == 0 else None
        command = controller.step(
            spoiled(plant.measure(), time), spoiled(np.ones((3, p)), time), applied
        )
        assert ((low <= command) & (command <= high)).all()
        assert (abs(command - last) <= move + 1e-12).all()
        if time % 7 == 0:
            planned = controller.planned_inputs()
            assert ((low <= planned) & (planned <= high)).all()
            assert (abs(np.diff(planned, axis=0, prepend=[command])) <= move + 1e-12).all()
        plant.apply(last := command)


def test_a_nan_measurement_leaves_the_model_untouched_and_control_resumes():
    controller, plant = settled(input_safe=[-1])
    before, learnt = controller.model.estimator.moments(), controller.model.learnt
    plant.apply(command := controller.step([np.nan], [1.0]))
    assert command == [-1] and controller.status is Status.INVALID_MEASUREMENT
    run(controller, plant, [1.0], controller.model.structure.order)
    assert controller.model.learnt == learnt
    np.testing.assert_equal(controller.model.estimator.moments(), before)
    assert abs(run(controller, plant, [1.0], 30)[0][10:] - 1).max() < 0.05
    assert controller.model.learnt == learnt + 30


def test_a_nan_reference_keeps_the_last_valid_one():
    controller, plant = settled()
    assert abs(run(controller, plant, [np.nan], 30)[0] - 1).max() < 0.05
    assert controller.status is Status.INVALID_REFERENCE


@pytest.mark.parametrize("size", [3, 30, 1e3, 1e8])
def test_tracking_resumes_after_a_burst_of_finite_nonsense(size):
    controller, plant = settled()
    for value in size * np.random.default_rng(0).standard_normal(6):
        plant.apply(controller.step([value], [1.0]))
    states, _ = run(controller, plant, [1.0], 600)
    assert abs(states[-100:] - 1).max() < 0.2


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("gap", [1, 4])
def test_the_plan_carries_a_move_through_a_gap(delay, gap):
    def states(gap):
        controller, plant = settled(Lag(delay=delay))
        run(controller, plant, [-1.0], 1)
        planned = controller.planned_inputs()[:gap]
        for command in planned:
            plant.apply(command)
        if gap:
            controller.skip(gap, planned)
            assert controller.planned_inputs().shape == (0, 1)
        return run(controller, plant, [-1.0], 20 - gap)[0]

    assert abs(states(gap) - states(0)[gap:]).max() < 0.15


def test_tracking_resumes_after_a_long_dropout():
    controller, plant = settled()
    for _ in range(50):
        plant.apply(controller.step([np.nan], [1.0]))
    assert abs(run(controller, plant, [1.0], 60)[0][30:] - 1).max() < 0.05


@pytest.mark.parametrize(
    "flag, value", [(-1, 0.0), (1, np.nan)], ids=["infeasible", "NaN as success"]
)
def test_a_failed_solve_holds_then_goes_safe_then_recovers(monkeypatch, flag, value):
    controller, plant = settled(input_safe=[-1])
    last = run(controller, plant, [1.0], 1)[1].item()
    with monkeypatch.context() as patch:
        patch.setattr(
            daqp, "solve", lambda hessian, *_, **__: (np.full(len(hessian), value), 0, flag, {})
        )
        _, commands = run(controller, plant, [50.0], 5)
    assert controller.status is Status.SOLVER_FAILED and controller.report().outlook is None
    assert commands[:, 0].tolist() == [last] * 3 + [-1] * 2
    assert abs(run(controller, plant, [1.0], 40)[0][20:] - 1).max() < 0.05
    assert controller.status is Status.CONTROLLING


def test_limits_that_cannot_all_be_met_give_way_in_order():
    controller, plant = settled(input_max_move=[0.5])
    controller.update_parameters({"output_min": [100.0], "input_max": [0.2]})
    assert run(controller, plant, [1.0], 20)[1][-5:] == pytest.approx(0.2, abs=0.05)
    assert controller.status is Status.CONTROLLING


def test_a_frozen_model_controls_but_does_not_learn():
    controller, plant = settled()
    controller.frozen, before = True, controller.model.estimator.moments()
    assert run(controller, plant, [2.0], 30)[0][-1] == pytest.approx(2.0, abs=0.1)
    np.testing.assert_equal(controller.model.estimator.moments(), before)


@pytest.mark.parametrize(
    "output, reference", [([1, 2], [0]), ([1], [[1, 2]]), ([1], []), ("x", [0])]
)
def test_a_wrong_shape_is_refused(output, reference):
    with pytest.raises(DataError, match="^(y|reference) "):
        Controller.from_parameters({}).step(output, reference)


def test_without_daqp_or_ros_the_paper_runs_and_limits_name_the_install_command():
    script = """
import sys
sys.modules["daqp"] = sys.modules["rclpy"] = None
from fce_dpc_ros.sim.study import Controller, paper_run
print(paper_run("quiet", "warm", "FCE", 0).stage_cost().mean())
Controller.from_parameters({"input_max": [1]})
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=60
    )
    assert float(result.stdout) < 2
    assert "python3 -m pip install daqp" in result.stderr
