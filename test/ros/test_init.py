"""From a running robot, or a bag, to a parameter file."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
from std_msgs.msg import Float64MultiArray

from fce_dpc_ros import DataError
from fce_dpc_ros.__main__ import main
from fce_dpc_ros.settings.arm_wiring import TRAJECTORY
from fce_dpc_ros.settings.parameter_file import read_parameter_file, shipped_config
from fce_dpc_ros.settings.parameters import STATE_TYPE
from fce_dpc_ros.wizard.arms import joint_limits, neighbours
from fce_dpc_ros.wizard.proposal import ARRAY, JOINTS, propose
from fce_dpc_ros.wizard.survey import Seen
from support.bags import entries, joints, write_bag


@pytest.mark.parametrize("plant, limits", [("base", "1 2"), ("arm", "20 8")])
def test_a_simulated_robot_is_controlled_from_the_file_that_init_writes(
    rig, tmp_path, plant, limits
):
    if plant == "arm":
        pytest.importorskip("mujoco")
    rig.start({"plant": plant, "steps": 5000}, node="plant")
    rig.until(lambda: rig.node.count_publishers("/reference"))
    file, low = tmp_path / "robot.yaml", [f"-{each}" for each in limits.split()]
    line = [sys.executable, "-m", "fce_dpc_ros", "init", "--out", file, "--seconds", "2.5"]
    subprocess.run([*line, "--min", *low, "--max", *limits.split()], check=True, timeout=60)
    written, shipped = read_parameter_file(file), read_parameter_file(shipped_config(plant))
    assert written["shadow"] is True and written["rate_hz"] == pytest.approx(50, rel=0.15)
    for name in ("output_type", "output_fields", "input_min", "input_max", "n_inputs"):
        assert written[name] == shipped[name]
    errors = rig.listen(Float64MultiArray, "/fce_dpc/innovation")
    rig.start(None, "--params-file", file, "-p", "shadow:=false")
    rig.until_status("controlling", timeout=40)
    rig.until(lambda: errors)


def test_an_arm_with_a_trajectory_controller_needs_no_flag_even_if_it_is_found_late(rig, tmp_path):
    rig.node.create_publisher(Float64MultiArray, "/something_else", 1)
    line = [sys.executable, "-m", "fce_dpc_ros", "init", "--out", tmp_path / "arm.yaml"]
    with subprocess.Popen([*line, "--seconds", "1"], stdout=subprocess.PIPE, text=True) as init:
        init.stdout.readline()
        rig.spin(2.5)
        rig.start({"plant": "trajectory_arm", "steps": 5000, "rate_hz": 100}, node="plant")
        assert "action_ns: follow_joint_trajectory" in init.communicate(timeout=60)[0]
    written, shipped = map(
        read_parameter_file, (tmp_path / "arm.yaml", shipped_config("trajectory_arm"))
    )
    assert (
        written["shadow"] is True and written["command_topic"] == "/arm_controller/joint_trajectory"
    )
    for name in ("output_fields", "command_type", "max_correction", "reference_type"):
        assert written[name] == shipped[name]
    rig.start(None, "--params-file", tmp_path / "arm.yaml", "-p", "shadow:=false")
    rig.until_status("controlling", timeout=40)


def test_the_active_controller_is_chosen_and_its_neighbours_are_found():
    state = SimpleNamespace(joint_names=["hip"], speed_scaling_factor=1.0)
    urdf = '<robot><joint name="hip" type="revolute"><limit lower="-1" upper="2"/></joint></robot>'
    given = {"joints": ["hip"], "interface_name": "position"}
    topics = {
        "/joint_states": Seen(JOINTS, message=joints(0, hip=0), times=[0, 0.01]),
        "/forward/commands": Seen(ARRAY, parameters=given, active=False),
        "/arm/joint_trajectory": Seen(TRAJECTORY, parameters=given, active=True),
        "/arm/controller_state": Seen(STATE_TYPE, message=state),
        "/ur/speed_scaling": Seen("std_msgs/msg/Float64", message=SimpleNamespace(data=100)),
        "/robot_description": Seen("std_msgs/msg/String", message=SimpleNamespace(data=urdf)),
    }
    assert propose(topics, [], [])[1].topic == "/arm/joint_trajectory"
    found = {name: value for name, value, _ in neighbours(topics, ["hip"], "/arm/joint_trajectory")}
    assert found["applied_topic"] == "/arm/controller_state"
    assert found["speed_scaling_topic"] == "/ur/speed_scaling"
    assert joint_limits(topics, ["hip", "wheel"]) == ([-1, -float("inf")], [2, float("inf")])
    del topics["/arm/joint_trajectory"]
    with pytest.raises(DataError, match="/forward/commands is not active"):
        propose(topics, [], [])


def test_a_bag_serves_too_and_nothing_is_guessed_or_overwritten(tmp_path, capsys):
    states = (("/joint_states", t, joints(t, hip=0, knee=1)) for n, t, _ in entries() if n == "/y")
    write_bag(tmp_path / "bag", sorted([*entries(), *states], key=lambda entry: entry[1]))
    line = ["init", str(tmp_path / "bag"), "--out", str(tmp_path / "robot.yaml")]
    selected = [*line, "--input", "/u", "--output", "/joint_states:position[knee]"]
    for arguments, text in ((line, "give --input"), (selected, "--min and --max")):
        assert main(arguments) == 2 and text in capsys.readouterr().err
    assert main([*selected, "--min", "1", "--max", "inf"]) == 0
    written = read_parameter_file(tmp_path / "robot.yaml")
    assert written["rate_hz"] == 50 and "input_safe" not in written
    assert (written["output_fields"], written["command_fields"]) == (["position[knee]"], ["data"])
    assert (
        main([*selected, "--min", "0", "--max", "1"]) == 2 and "exists" in capsys.readouterr().err
    )
