"""With no flags, `init` writes a file that runs, or names the one thing to change."""

import numpy as np
import pytest

from fce_dpc_ros import DataError
from fce_dpc_ros.motion.goal import Code
from fce_dpc_ros.settings.parameter_file import read_settings_file
from fce_dpc_ros.settings.validation import resolve
from fce_dpc_ros.wizard.session import file_for
from support import makers
from support.arm import Arm, fastest

ARMS = {
    "UR": (makers.ur, "/scaled_joint_trajectory_controller", 125),
    "Franka": (makers.franka, "/fr3_arm_controller", 125),
    "Kinova": (makers.kinova, "/joint_trajectory_controller", 125),
    "xArm, reporting quickly": (lambda: makers.xarm(100), "/xarm6_traj_controller", 100),
    "LBR, in closed loop": (lambda: makers.lbr("false"), "/lbr/joint_trajectory_controller", 100),
    "SO-101": (makers.so101, "/arm_controller", 50),
}


def written(topics, folder):
    text, steps = file_for(topics, path := folder / "robot.yaml")
    path.write_text(text, "utf-8")
    return read_settings_file(path), steps


@pytest.mark.parametrize("name", ARMS)
def test_the_file_moves_the_arm(name, tmp_path):
    make, controller, rate = ARMS[name]
    parameters, steps = written(topics := make(), tmp_path)
    settings, joints = resolve(parameters), topics[f"{controller}/joint_trajectory"].parameters
    assert settings.command_topic == f"{controller}/joint_trajectory" and settings.rate_hz == rate
    assert list(settings.names) == joints["joints"] and set(settings.max_velocity) == {2.2}
    assert f"rename {controller.rpartition('/')[2]} to fce_dpc" in steps and "gripper" in steps

    lags = np.linspace(0.04, 0.08, settings.n_inputs)
    arm = Arm(rate, lags, **parameters | {"hold_on_fault": False})
    arm.wraps = any(settings.periods)
    arm.loop.on_speed_scaling(arm.now, 1.0)
    assert arm.loop.take_over() == ""
    arm.submit(fastest(arm.pose, end := arm.pose + 0.8))
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert arm.pose == pytest.approx(end, abs=0.005)


def test_what_is_special_about_each_is_found(tmp_path):
    def of(topics):
        return written(topics, tmp_path)[0]

    kinova = of(makers.kinova())
    assert np.sign(kinova["output_wrap"]).tolist() == [1, 0, 1, 0, 1, 0, 1]
    assert np.isinf(kinova["input_max"]).tolist() == [1, 0, 1, 0, 1, 0, 1]
    assert of(makers.franka())["output_topic"] == "/franka/joint_states"
    assert of(makers.ur())["speed_scaling_topic"].endswith("broadcaster/speed_scaling")
    assert set(of(makers.so101())["max_acceleration"]) == {25}
    assert "max_acceleration" not in of(makers.ur())
    assert "namespace:=/lbr" in written(makers.lbr("false"), tmp_path)[1]


@pytest.mark.parametrize(
    "make, cure", [(makers.xarm, "5 Hz.*report_type:=dev"), (makers.lbr, "echo.*open_loop: false")]
)
def test_feedback_that_will_not_do_is_named_with_its_cure(make, cure, tmp_path):
    with pytest.raises(DataError, match=cure):
        written(make(), tmp_path)
