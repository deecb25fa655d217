"""What `init` would see of six arms as their makers set them up. None is a recording."""

from types import SimpleNamespace

import numpy as np

from fce_dpc_ros.settings.arm_wiring import JOINTS, TRAJECTORY
from fce_dpc_ros.settings.parameters import STATE_TYPE
from fce_dpc_ros.wizard.proposal import ARRAY
from fce_dpc_ros.wizard.survey import Seen

from .bags import joints


def states(names, hz):
    times = (np.arange(3 * hz) / hz).tolist()
    return Seen(JOINTS, message=joints(0, **dict.fromkeys(names, 0.1)), times=times, stamps=times)


def controller(name, names, active=True):
    return {
        f"{name}/joint_trajectory": Seen(TRAJECTORY, parameters={"joints": names}, active=active),
        f"{name}/controller_state": Seen(STATE_TYPE, message=SimpleNamespace(joint_names=names)),
    }


def description(names, continuous=(), hardware="", interfaces=""):
    kinds = {name: "continuous" if name in continuous else "revolute" for name in names}
    limit = '<limit lower="-2.5" upper="2.5" velocity="2.2" effort="9"/>'
    links = "".join(f'<joint name="{n}" type="{kind}">{limit}</joint>' for n, kind in kinds.items())
    drives = "".join(f'<joint name="{name}">{interfaces}</joint>' for name in names)
    system = f"<ros2_control><hardware>{hardware}</hardware>{drives}</ros2_control>"
    text = f"<robot>{links}{system}</robot>"
    return Seen("std_msgs/msg/String", message=SimpleNamespace(data=text))


def numbered(pattern, count):
    return [pattern.format(k + 1) for k in range(count)]


def ur():
    names = [f"{each}_joint" for each in ("shoulder_pan", "shoulder_lift", "elbow")]
    names += numbered("wrist_{}_joint", 3)
    forward = {"joints": names, "interface_name": "position"}
    return {
        **controller("/scaled_joint_trajectory_controller", names),
        **controller("/joint_trajectory_controller", names, active=False),
        "/forward_position_controller/commands": Seen(ARRAY, parameters=forward, active=False),
        "/joint_states": states(sorted(names), 500),
        "/robot_description": description(names),
        "/speed_scaling_state_broadcaster/speed_scaling": Seen(
            "std_msgs/msg/Float64", message=SimpleNamespace(data=100.0)
        ),
    }


def franka():
    names = numbered("fr3_joint{}", 7)
    return {
        **controller("/fr3_arm_controller", names),
        "/joint_states": states([*names, "fr3_finger_joint1"], 30),
        "/franka/joint_states": states(names, 1000),
        "/franka_gripper/joint_states": states(["fr3_finger_joint1"], 15),
        "/robot_description": description(names),
    }


def kinova():
    names = numbered("joint_{}", 7)
    return {
        **controller("/joint_trajectory_controller", names),
        "/twist_controller/commands": Seen("geometry_msgs/msg/Twist", active=False),
        "/joint_states": states([*names, "robotiq_85_left_knuckle_joint"], 1000),
        "/robot_description": description(names, continuous=names[::2]),
    }


def xarm(hz=5):
    names = numbered("joint{}", 6)
    return {
        **controller("/xarm6_traj_controller", names),
        **controller("/xarm_gripper_traj_controller", ["drive_joint"]),
        "/joint_states": states([*names, "drive_joint"], hz),
        "/robot_description": description(names),
    }


def lbr(open_loop="true"):
    names, flag = numbered("lbr_A{}", 7), f'<param name="open_loop">{open_loop}</param>'
    return {
        **controller("/lbr/joint_trajectory_controller", names),
        "/lbr/joint_states": states(names, 100),
        "/lbr/robot_description": description(names, hardware=flag),
    }


def so101():
    names = ["shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll"]
    ends = '<param name="min">-30</param><param name="max">25</param>'
    limit = f'<command_interface name="acceleration">{ends}</command_interface>'
    return {
        **controller("/arm_controller", names),
        **controller("/gripper_controller", ["gripper"]),
        "/joint_states": states([*names, "gripper"], 50),
        "/robot_description": description(names, interfaces=limit),
    }
