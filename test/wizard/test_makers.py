"""With no flags, `init` writes a file that runs, or names the one thing to change."""

from pathlib import Path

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


def two_arms(sensors=("/left", "/right")):
    """The right one's feedback is the quicker, and its joints have the narrower range."""
    names, topics = makers.numbered("joint_{}", 6), {}
    for side, sensor, hz in zip(("/left", "/right"), sensors, (124, 126), strict=True):
        topics |= makers.controller(f"{side}/arm", names)
        topics[f"{sensor}/joint_states"] = makers.states(names, hz)
        topics[f"{side}/robot_description"] = makers.description(names)
    right = topics["/right/robot_description"].message
    right.data = right.data.replace("2.5", "1.5")
    return topics


@pytest.mark.parametrize("side, highest", [("/left", 2.5), ("/right", 1.5)])
def test_of_two_arms_with_the_same_joints_each_gets_its_own_topics(side, highest, tmp_path):
    path = tmp_path / "robot.yaml"
    text, _ = file_for(two_arms(), path, ((), [f"{side}/arm/joint_trajectory"]))
    path.write_text(text, "utf-8")
    parameters = read_settings_file(path)
    assert parameters["output_topic"] == f"{side}/joint_states"
    assert parameters["applied_topic"] == f"{side}/arm/controller_state"
    assert set(parameters["input_max"]) == {highest}


def test_if_the_namespaces_do_not_tell_two_arms_apart_it_asks(tmp_path):
    with pytest.raises(DataError, match="another robot.*--output"):
        file_for(two_arms(("/a", "/b")), tmp_path / "a.yaml", ((), ["/left/arm/joint_trajectory"]))


def test_it_says_that_a_cancel_on_the_controller_is_not_heard_and_what_to_wire(tmp_path):
    steps = written(makers.kinova(), tmp_path)[1]
    guide = (Path(__file__).parents[2] / "docs" / "robot.md").read_text("utf-8")
    for text in (steps, guide):
        assert "cannot hear a cancel" in text and "enable_topic" in text


def arm_with_a_hand():
    """One controller has a rail, a joint that turns freely, a stiff one, and two grippers."""
    limits = {
        "rail": ("prismatic", 1.5),
        "shoulder": ("revolute", 3.0),
        "tilt": ("revolute", 0.6),
        "joint_4": ("prismatic", 0.05),
        "left_knuckle": ("revolute", 0.8),
    }
    joints = "".join(
        f'<joint name="{name}" type="{kind}"><limit lower="0" upper="{upper}"/></joint>'
        for name, (kind, upper) in limits.items()
    )
    topics = makers.controller("/arm", list(limits))
    topics["/joint_states"] = makers.states(list(limits), 100)
    topics["/robot_description"] = makers.description([])
    topics["/robot_description"].message.data = f"<robot>{joints}</robot>"
    return topics


def test_bounds_and_units_follow_from_each_joints_type_and_range(tmp_path):
    parameters, _ = written(arm_with_a_hand(), tmp_path)
    assert parameters["max_correction"] == [0.02, 0.08, 0.03, 0, 0]
    assert parameters["radians_per_unit"] == [0, 1, 1, 0, 0]
    assert parameters["takes"] == "position" and parameters["joint_names"][0] == "rail"
    assert "a gripper: 'joint_4', 'left_knuckle'" in (tmp_path / "robot.yaml").read_text("utf-8")


def test_a_finger_that_holds_an_object_is_sent_its_trajectory_and_no_more(tmp_path):
    parameters, _ = written(arm_with_a_hand(), tmp_path)
    arm = Arm(100, np.full(5, 0.05), **parameters | {"hold_on_fault": False})
    arm.pose = arm.command = np.array([0.3, 0.3, 0.3, 0.04, 0.3])
    arm.switch_to("ours")
    arm.run(0.5)
    assert arm.loop.take_over() == ""
    arm.pull[3] = 0.0
    end = np.array([0.6, 1.0, 0.5, 0.02, 0.3])
    arm.start_goal(end)
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert np.array(arm.sent)[-150:, 3].min() == pytest.approx(0.02, abs=1e-9)
    assert arm.pose[:3] == pytest.approx(end[:3], abs=0.005)
