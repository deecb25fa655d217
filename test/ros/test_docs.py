"""The examples of the README and of the guide, run as they are written.

A block whose first line is a comment needs what it names, such as a ROS workspace. Its commands of
this package are still run, through the entry point that `ros2 run` would use.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from std_msgs.msg import Float64MultiArray

from fce_dpc_ros import Controller
from fce_dpc_ros.settings.parameter_file import read_settings_file, shipped_config

ROOT = Path(__file__).parents[2]
README, GUIDE = ROOT / "README.md", ROOT / "docs" / "robot.md"


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert found
    return found


def commands(page, *start):
    lines = (
        shlex.split(line, comments=True)
        for block in blocks(page, "bash")
        for line in block.splitlines()
    )
    found = [words[len(start) :] for words in lines if tuple(words[: len(start)]) == start]
    assert found
    return found


def ours(arguments, folder):
    line, environment = (
        [sys.executable, "-m", "fce_dpc_ros", *arguments],
        {**os.environ, "PYTHONPATH": f"{ROOT}:{os.environ.get('PYTHONPATH', '')}"},
    )
    return subprocess.run(
        line, cwd=folder, env=environment, check=True, timeout=120, capture_output=True, text=True
    ).stdout


def test_the_readme_s_program_tracks_and_its_log_replays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks(README, "python")[0], names)
    assert names["controller"].status == "controlling"
    assert names["speed"] == pytest.approx(names["target"], abs=0.02)
    for arguments in commands(README, "python3", "-m", "fce_dpc_ros"):
        assert "a gain of 0.8" in ours(arguments, tmp_path)


def test_the_readme_s_simulations_end_with_their_result(tmp_path):
    for arguments in commands(README, "scripts/sim.sh"):
        assert "RMS error" in ours(["sim", *arguments, "steps:=60"], tmp_path).splitlines()[-1]


def test_the_guide_s_additions_to_a_base_s_file_load():
    parameters = read_settings_file(shipped_config("nav2_twist"))
    for addition in map(yaml.safe_load, blocks(GUIDE, "yaml")):
        assert Controller.from_parameters({**parameters, **addition}).settings.has_baseline


def test_the_guide_leads_from_watching_to_correcting(rig, tmp_path):
    rig.start({"plant": "base", "steps": 10_000, "lead_in": 0}, node="plant")
    other = rig.start(None, "--params-file", shipped_config("base"), "-r", "__node:=other")
    rig.until(lambda: rig.node.count_publishers("/odom"))
    ours(commands(GUIDE, "ros2", "run", "fce_dpc_ros")[-1], tmp_path)
    watch = dict(
        each.split(":=")
        for each in commands(GUIDE, "ros2", "launch", "fce_dpc_ros", "controller.launch.py")[-1]
    )
    rig.start(None, "--params-file", tmp_path / watch["params_file"])
    rig.until_status("~/take_over may be called", timeout=40)
    assert rig.end(other) == 0
    service, kind = commands(GUIDE, "ros2", "service", "call")[0]
    assert kind == "std_srvs/srv/Trigger" and rig.call(service.removeprefix("/fce_dpc/")).success
    topic, _, text = commands(GUIDE, "ros2", "topic", "pub", "--once")[0]
    rig.node.create_publisher(Float64MultiArray, topic, 1).publish(
        Float64MultiArray(**yaml.safe_load(text))
    )
    rig.until_status("controlling")
    assert rig.transition(commands(GUIDE, "ros2", "lifecycle", "set", "/fce_dpc")[0][0])
