"""The two nodes as processes, under plain pytest."""

import re
import subprocess
import sys

import numpy as np
import pytest
from std_msgs.msg import Float64MultiArray

from fce_dpc_ros.ros.sim.isolation import isolated_environment
from fce_dpc_ros.ros.telemetry import PLOT_TOPICS
from fce_dpc_ros.settings.parameter_file import shipped_config
from fce_dpc_ros.sim.arm import PAYLOAD_TIME
from fce_dpc_ros.sim.options import node_parameters
from support.paper_run import SEED, assert_is_the_paper_run


@pytest.mark.parametrize("first", [0, 1], ids=["controller first", "plant first"])
def test_no_sample_is_lost_or_repeated_when_one_node_starts_late(rig, tmp_path, first):
    parameters = node_parameters({"seed": str(SEED), "result_file": str(tmp_path / "run.npz")})
    plots = {name: rig.listen(Float64MultiArray, f"/fce_dpc/{name}") for name in PLOT_TOPICS}
    processes = {}
    for index in (first, 1 - first):
        processes[index] = rig.start(parameters[index], node=["controller", "plant"][index])
        rig.until(lambda: rig.node.count_publishers(["/control_input", "/plant_output"][first]))
        rig.spin(0.5)
    assert rig.exit_code(processes[1], 60) == rig.end(processes[0]) == 0
    assert_is_the_paper_run(tmp_path / "run.npz")
    for name, messages in plots.items():
        assert len(messages[-1].data) == (10 if name.startswith("prediction") else 1)
        assert np.isfinite(messages[-1].data).all()


# The plant runs on through any stall of the computer, as a robot does.
@pytest.mark.flaky(reruns=1)
@pytest.mark.parametrize(
    "plant, tolerance", [("arm", 0.02), pytest.param("base", 0.03, marks=pytest.mark.thorough)]
)
def test_a_robot_is_controlled_in_real_time_from_its_shipped_file(rig, tmp_path, plant, tolerance):
    if plant == "arm":
        pytest.importorskip("mujoco")
    rig.start(None, "--params-file", shipped_config(plant))
    options = {"plant": plant, "steps": 750, "result_file": str(tmp_path / "run.npz")}
    assert rig.exit_code(rig.start(options, node="plant"), 90) == 0
    with np.load(tmp_path / "run.npz") as run:
        error = np.linalg.norm(run["outputs"] - run["references"], axis=1)
    before, after = np.median(error[250:PAYLOAD_TIME]), np.median(error[PAYLOAD_TIME + 50 :])
    print(f"{plant}: median error {before:.4f} before the change, {after:.4f} after it")
    assert max(before, after) < tolerance


def test_a_healthy_simulation_logs_no_error_whatever_dds_profile_is_set(tmp_path, monkeypatch):
    for name in ("FASTDDS", "FASTRTPS"):
        monkeypatch.setenv(f"{name}_DEFAULT_PROFILES_FILE", "/robot/profile.xml")
    line = "-m fce_dpc_ros sim plant:=base steps:=10 lead_in:=0 --out"
    result = subprocess.run(
        [sys.executable, *line.split(), tmp_path], capture_output=True, timeout=60
    )
    assert result.returncode == 0 and b"error]" not in (result.stdout + result.stderr).lower()


def test_a_simulation_is_kept_from_other_machines_and_domains(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "30")
    monkeypatch.setenv("ROS_STATIC_PEERS", "robot")
    first, second = isolated_environment(), isolated_environment()
    assert (first["ROS_AUTOMATIC_DISCOVERY_RANGE"], first["ROS_STATIC_PEERS"]) == ("LOCALHOST", "")
    assert len({"30", first["ROS_DOMAIN_ID"], second["ROS_DOMAIN_ID"]}) == 3


@pytest.mark.parametrize(
    "node, arguments, text",
    [
        ("controller", "-p horizn:=3", "horizn: no such parameter; did you mean 'horizon'"),
        ("controller", "-p input_min:=[0.0,0.0]", "input_min: has 2 values, needs 1"),
        ("controller", "-p horizon:=0 -p autostart:=false", "horizon: 0 .* ≥ 1 and ≤ 100"),
        ("controller", "-p output_type:=std_msgs/msg/Flot", "output_type.* has .*Float64"),
        ("controller", "-p command_type:=geometry_msgs/Twist", "command_fields.* linear.x"),
        ("controller", "-p command_topic:=1st", "command_topic: "),
        ("controller", "--params-file missing.yaml", "missing.yaml"),
        ("plant", "-p plant:=boat", "plant: 'boat' .* paper or"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_its_name(rig, node, arguments, text):
    process = rig.start(None, *arguments.split(), node=node)
    assert rig.exit_code(process) == 2
    assert re.search(text, process.output()) and "Traceback" not in process.output()
