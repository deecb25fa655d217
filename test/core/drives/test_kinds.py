"""What the drives are comes from the parameters, and never from their number or their bounds."""

import numpy as np
import pytest

from fce_dpc_ros import CheckpointError, Controller, ParameterError
from fce_dpc_ros.core.laws.over_drive.drives import Drives
from fce_dpc_ros.core.laws.over_drive.terms import Angles
from fce_dpc_ros.settings.arm_wiring import TRAJECTORY
from fce_dpc_ros.settings.validation import concerns, resolve
from support.field import rms
from support.joints import Joints, follow, path_through, random_poses

DEGREE = np.pi / 180
HOLDS = {"hold_on_fault": True}


def drives(count, unit=1.0, bound=0.08, **more):
    sizes = {"n_inputs": count, "n_outputs": count, "input_min": -3 / unit, "input_max": 3 / unit}
    return sizes | {"baseline_feedforward": 1, "max_correction": bound / unit} | more


def error_of_wheels(count, unit):
    """Each gets 80% of the speed that it is sent."""
    with pytest.warns(UserWarning, match="^takes is unset"):
        controller = Controller.from_parameters(drives(count, unit, bound=0.2))
    wheels = Joints(50, [0.09] * count, friction=0.0, gain=0.8, noise=0.002)
    path = np.outer(0.35 + 0.15 * np.sin(np.arange(1100) / 25), np.ones(count))
    return rms(follow(controller, wheels, path, range(1000), unit)[0][500:])


def test_two_wheels_of_no_stated_kind_do_as_well_as_one_under_any_bound():
    one = error_of_wheels(1, unit=1.0)
    assert one < 0.003
    assert error_of_wheels(2, unit=1.0) == pytest.approx(one, rel=1e-6)
    assert error_of_wheels(2, unit=0.01) == pytest.approx(one, rel=1e-3)


@pytest.mark.parametrize(
    "given, kinds, is_arm, radians",
    [
        ({}, ("", ""), False, [0, 0]),
        (HOLDS, ("position",) * 2, True, [1, 1]),
        ({"command_type": TRAJECTORY}, ("position",) * 2, True, [1, 1]),
        ({"stop_at_zero": True}, ("speed",) * 2, False, [0, 0]),
        ({"takes": "effort"}, ("effort",) * 2, False, [0, 0]),
        ({"takes": "position", "max_correction": 5}, ("position",) * 2, True, [0, 0]),
        (HOLDS | {"radians_per_unit": [0.5, 0]}, ("position",) * 2, True, [0.5, 0]),
        ({"takes": ["position", "speed"]}, ("position", "speed"), False, [0, 0]),
    ],
)
def test_the_kind_follows_from_what_is_said(given, kinds, is_arm, radians):
    settings = resolve(drives(2) | given)
    assert (settings.kinds, settings.is_arm) == (kinds, is_arm)
    assert Drives.given(settings).radians_per_unit.tolist() == radians
    assert any(each.startswith("takes is unset") for each in concerns(settings)) == (not given)


def test_positions_with_no_safe_pose_are_warned_of():
    (concern,) = concerns(resolve(drives(2, takes="position")))
    assert "a fault sends the position [0.0, 0.0]; set hold_on_fault" in concern
    assert concerns(resolve(drives(2, takes="position", input_safe=0.3))) == []


@pytest.mark.parametrize(
    "given, text",
    [
        ({"takes": "torque"}, "takes: .*position or speed or effort per input"),
        ({"takes": ["speed"] * 3}, "takes: has 3 values, needs 2"),
        ({"takes": "speed", "command_type": TRAJECTORY}, "takes: timed plans carry positions"),
        (HOLDS | {"takes": ["position", "speed"]}, "hold_on_fault: would keep up a speed"),
        ({"radians_per_unit": 1}, "radians_per_unit: is for positions; set takes"),
        (HOLDS | {"radians_per_unit": -1}, "radians_per_unit: -1 is not allowed"),
        ({"joint_names": ["a", "a"]}, "joint_names: give each channel a name of its own"),
        (
            {"joint_names": ["b", "a"], "output_fields": ["position[a]", "position[b]"]},
            "joint_names: output_fields has them in another order",
        ),
        (drives(33), "n_inputs: .* ≤ 32"),
        (drives(14, baseline_p=1), "n_inputs: must be ≤ 12, not 14. Only the law over drives"),
    ],
)
def test_a_contradiction_is_refused_with_its_cure(given, text):
    with pytest.raises(ParameterError, match=f"^{text}"):
        resolve(drives(2) | given)


def test_a_blocked_joint_is_reported_by_its_name_and_a_model_of_other_joints_is_refused(tmp_path):
    parameters = drives(2, joint_names=["hip", "knee"], **HOLDS)
    controller = Controller.from_parameters(parameters)
    path = path_through(np.array([[0, 0], [0.4, 0.4]]), 50)
    follow(controller, Joints(50, [0.05, np.inf]), path, range(len(path)))
    assert controller.reason.startswith("knee ignores the commands")
    controller.save(tmp_path / "model.fce")
    with pytest.raises(CheckpointError, match="saved with joint_names"):
        Controller.load(tmp_path / "model.fce", parameters | {"joint_names": ["knee", "hip"]})


def sagging_arm():
    return Joints(50, [0.05, 0.08], sags=np.array([0.04, 0.03]), friction=0.0)


def test_a_model_that_is_told_its_kind_and_units_later_keeps_what_it_learnt(tmp_path):
    path = path_through(random_poses(0, 10, 2), 50)
    arm = sagging_arm()
    controller = Controller(resolve(drives(2, DEGREE)))
    follow(controller, arm, path, range(1000), DEGREE)
    controller.save(tmp_path / "model.fce")
    told = drives(2, DEGREE, radians_per_unit=DEGREE, max_delay_s=0, **HOLDS)
    loaded = Controller.load(tmp_path / "model.fce", told)
    assert loaded.model.structure.size > controller.model.structure.size
    assert loaded.model.lags == pytest.approx(controller.model.lags, abs=0.005)

    errors = []
    for each in (loaded, Controller.from_parameters(told)):
        twin = sagging_arm()
        twin.position, twin.command = arm.position, arm.command
        errors.append(rms(follow(each, twin, path, range(1000, 1125), DEGREE)[0]))
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("count", [14, 32])
def test_many_drives_lose_most_of_their_error_and_their_model_is_saved(count, tmp_path):
    controller = Controller.from_parameters(drives(count, max_delay_s=0, **HOLDS))
    path = path_through(random_poses(1, 5, count), 50)
    lags_s = np.linspace(0.03, 0.06, count)
    errors = follow(controller, Joints(50, lags_s, sags=0.01), path, range(len(path)))[0]
    alone = Controller.from_parameters(drives(count, bound=0.0, max_delay_s=0, **HOLDS))
    bare = follow(alone, Joints(50, lags_s, sags=0.01), path, range(len(path)))[0]
    *others, worst = sorted(rms(errors[250:, k]) / rms(bare[250:, k]) for k in range(count))
    assert max(others) < 0.25 and worst < 0.4  # Early on, friction may pass for a block.
    controller.save(tmp_path / "model.fce")
    assert Controller.load(tmp_path / "model.fce").model.learnt == controller.model.learnt


def test_each_joint_of_two_arms_has_its_whole_arm_for_neighbours():
    radians = [1] * 7 + [0] + [1] * 7 + [0]  # Each has a gripper.
    settings = resolve(drives(16, radians_per_unit=radians, **HOLDS))
    neighbours = Angles.of(Drives.given(settings)).neighbours
    for arm in (range(7), range(8, 15)):
        assert all(set(arm) <= set(neighbours[k]) - {7, 15} for k in arm)
    assert not np.isin(neighbours, [7, 15]).any()
