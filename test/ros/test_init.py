"""From a running robot, or a bag, to a parameter file."""

import subprocess
import sys

import pytest
from std_msgs.msg import Float64MultiArray

from fce_dpc_ros.__main__ import main
from fce_dpc_ros.settings.parameter_file import read_parameter_file, shipped_config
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
