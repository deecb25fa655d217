import numpy as np
import pytest

from fce_dpc_ros import Controller, ParameterError
from fce_dpc_ros.settings.parameter_file import read_parameter_file, shipped_config
from fce_dpc_ros.settings.validation import concerns, resolve
from fce_dpc_ros.sim.options import node_parameters
from support.plants import run, settled


@pytest.mark.parametrize(
    "parameters, text",
    [
        ({"horizn": 5}, "horizn: no such parameter; did you mean 'horizon'"),
        ({"preset": "best"}, "preset: .* auto or paper"),
        ({"horizon": 101}, "horizon: .* ≥ 1 and ≤ 100"),
        ({"horizon": 2.5}, "horizon: .* an integer"),
        ({"order": True}, "order: True is not allowed"),
        ({"n_inputs": 13}, "n_inputs: .* ≤ 12"),
        ({"n_inputs": 7, "n_outputs": 7, "order": 29}, "order: at most 28"),
        ({"n_inputs": 7, "horizon": 58}, "horizon: at most 57"),
        ({"n_inputs": 2, "input_min": [0]}, "input_min: has 1 values, needs 2"),
        ({"input_min": [1], "input_max": [1]}, "input_min: .* below input_max"),
        ({"input_max": [float("nan")]}, "input_max: nan is not allowed"),
        ({"input_max": [1e200]}, "input_max: .* too large"),
        ({"input_max": [1], "input_safe": [2]}, "input_safe: .* within"),
        ({"noise_variance": 0}, "noise_variance: .* > 0"),
        ({"rate_hz": "fast"}, "rate_hz: 'fast' is not allowed"),
        ({"rate_hz": 1, "timeout_s": 0.5}, "timeout_s: .* longer than the period"),
        ({"warmup_steps": 0}, "warmup_steps: 0 needs noise_variance and order"),
        ({"warmup_steps": 20, "order": 10}, "warmup_steps: .* at least 41"),
        ({"alpha_min": 0.99999}, "alpha_initial: .* alpha_min"),
        ({"prior_decay": [0.9, 0.3]}, "prior_decay: give .low, high"),
        ({"prior_mean": [1, 1]}, "order: must be given"),
        ({"order": 1, "prior_mean": [1]}, "prior_mean: has 1 values, needs 2"),
        (
            {"order": 1, "prior_covariance": [1, 2, 2, 1]},
            "prior_covariance: .* negative eigenvalue",
        ),
    ],
)
def test_a_bad_parameter_is_refused_by_name(parameters, text):
    with pytest.raises(ParameterError, match=f"^{text}"):
        Controller.from_parameters(parameters)


def test_numbers_are_accepted_in_any_reasonable_form():
    given = {"rate_hz": 50, "input_min": np.array([0, 0]), "input_max": 3, "move_weight": "1e-4"}
    settings = resolve({"n_inputs": 2, "input_safe": [], **given})
    assert (settings.input_max, settings.move_weight) == ((3.0, 3.0), (1e-4, 1e-4))
    assert settings.safe == (0.0, 0.0)


def test_the_paper_preset_has_the_papers_values_and_can_be_overridden():
    s = resolve({"preset": "paper"})
    assert (s.order, s.horizon, s.input_weight, s.beta, s.alpha_initial) == (
        10,
        10,
        (1e-4,),
        0.1,
        0.9999,
    )
    assert s.dither[0] ** 2 == pytest.approx(0.01)
    assert resolve({"preset": "paper", "order": 4}).order == 4


@pytest.mark.parametrize("refused", [{"input_min": [9]}, {"order": 3}, {"nonsense": 1}])
def test_a_refused_change_alters_nothing(refused):
    (changed, plant), (twin, twin_plant) = settled(), settled()
    with pytest.raises(ParameterError):
        changed.update_parameters({"move_weight": [10], **refused})
    np.testing.assert_array_equal(run(changed, plant, [2], 20), run(twin, twin_plant, [2], 20))


def test_a_live_change_takes_effect_at_the_next_step():
    controller, plant = settled()
    controller.update_parameters({"input_max": [0.1], "dither_std": 0})
    assert run(controller, plant, [1.0], 5)[1] == pytest.approx(0.1)


def test_a_parameter_file_is_matched_to_the_node_as_ros_does(tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text(
        "/**:\n  ros__parameters: {seed: 1, order: 2}\n"
        "left:\n  fce_dpc:\n    ros__parameters: {seed: 2}\n"
        "/*/other:\n  ros__parameters: {seed: 3}\n",
        encoding="utf-16",
    )
    assert read_parameter_file(file) == {"seed": 1, "order": 2}
    assert read_parameter_file(file, namespace="/left") == {"seed": 2, "order": 2}
    assert read_parameter_file(file, "other", "right")["seed"] == 3


@pytest.mark.parametrize(
    "text",
    [
        "seed: 1",
        "other:\n  ros__parameters: {seed: 1}",
        "a: [",
        "",
        "/**:\n  ros__parameters:\n    input_max:",
    ],
)
def test_a_parameter_file_that_would_set_nothing_is_refused(tmp_path, text):
    (tmp_path / "robot.yaml").write_text(text)
    with pytest.raises(ParameterError, match="robot.yaml"):
        read_parameter_file(tmp_path / "robot.yaml")


def test_launch_arguments_reach_the_nodes():
    controller, plant = node_parameters(
        {"seed": "7", "noise": "noisy", "regulariser": "off", "steps": "9"}
    )
    assert (controller["seed"], controller["fce_weight"], controller["use_sim_time"]) == (
        7,
        0,
        True,
    )
    assert (plant["seed"], plant["noise"], plant["steps"]) == (7, 0.5, 9)
    controller, plant = node_parameters({"plant": "arm"})
    assert read_parameter_file(shipped_config("arm")).items() <= controller.items()
    assert not plant["lockstep"]


@pytest.mark.parametrize(
    "name, value", [("plant", "x"), ("steps", "-1"), ("regulariser", "maybe"), ("sed", "1")]
)
def test_a_bad_launch_argument_is_refused_by_name(name, value):
    with pytest.raises(ParameterError, match=f"^{name}: "):
        node_parameters({name: value})


@pytest.mark.parametrize(
    "changes, text",
    [
        ({"output_max": 2}, "output_max: this chooses the law for PIDs"),
        ({"order": 4}, "order: this"),
        ({"baseline_p": 1, "max_velocity": 2}, "max_velocity: this has no effect"),
    ],
)
def test_a_setting_that_changes_a_drive_s_law_or_is_ignored_says_so(changes, text):
    drive = {"baseline_feedforward": 1, "max_correction": 0.08, "hold_on_fault": True}
    assert concerns(resolve(drive)) == []
    assert any(text in each for each in concerns(resolve(drive | changes)))
