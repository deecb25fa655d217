"""Bags of a trajectory controller, replayed with no flag."""

import contextlib
import json
import re
import sqlite3

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.__main__ import main
from fce_dpc_ros.settings.parameter_file import read_settings_file
from fce_dpc_ros.sim.recipe_plants import UnequalArm
from support import described
from support.bags import replay, write_arm_bag, write_humble_bag

NAMES, LAGS = ["shoulder", "<b>elbow</b>", "idle"], np.array([0.03, 0.06, 0.05])


def work(hz, policy=lambda _, preview: preview[1], seconds=16, phase=0.0):
    """Lagging joints on smooth paths; the last stays still. Returns references and outputs."""
    time = np.arange((seconds + 1) * hz)[:, None] / hz
    path = 0.2 * np.sin([1.1, 0.8, 0] * time + phase) * np.sin([0.7, 1.3, 0] * time) ** 2
    pose, random, outputs = path[0].copy(), np.random.default_rng(0), []
    for t in range(seconds * hz):
        outputs.append(pose + 5e-5 * random.standard_normal(3))
        pose = pose + (policy(outputs[-1], path[t : t + hz]) - pose) / (1 + LAGS * hz)
    return path[: len(outputs)], np.array(outputs)


def charts(folder, title):
    page = (folder / "report.html").read_text()
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page, re.S)[1])
    return next(section["charts"] for section in data["sections"] if section["title"] == title)


@pytest.mark.parametrize("hz", [50, 250])
def test_it_reports_each_joint_and_its_files_reach_what_it_estimates(tmp_path, monkeypatch, hz):
    references, outputs = work(hz)
    write_arm_bag(tmp_path / "bag", hz, NAMES, references, outputs)
    monkeypatch.chdir(tmp_path)
    assert main(["replay", "bag"]) == 0
    out = tmp_path / "report"
    summary = json.loads((out / "summary.json").read_text())
    *moving, idle = summary["following"]
    assert summary["trustworthy"] and summary["outputs"] == NAMES
    assert not idle["moved"] and idle["lag"] is None and idle["estimated_rmse"] is None
    assert "hardly moved" in summary["output_verdicts"][2]

    parameters = read_settings_file(out / "params.yaml")
    controller = Controller.load(parameters["checkpoint_file"], parameters)
    settings = controller.settings
    assert settings.shadow and settings.streams_plans and controller.model.learnt > 500
    assert settings.command_topic == "/arm/joint_trajectory" and settings.input_max[0] == np.inf
    assert parameters["takes"] == ["position"] * 3 and parameters["joint_names"] == NAMES
    assert parameters["radians_per_unit"] == [1, 1, 1]
    controller.shadow = False
    reached = np.subtract(*work(hz, controller.step, phase=1.0))[2 * hz :].std(axis=0)
    for k, joint in enumerate(moving):
        error = (outputs - references)[:, k]
        assert joint["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
        assert summary["horizon_rmse"][k] < 0.1 * summary["horizon_persistence_rmse"][k]
        assert joint["lag"] == pytest.approx(LAGS[k], rel=0.1)
        assert abs(error).max() < joint["needed_correction"] < 1.6 * abs(error).max()
        least = 0 if joint["below_floor"] else joint["estimated_rmse"] / 3
        assert least < reached[k] < joint["estimated_rmse"] * (1 if joint["below_floor"] else 3)

    chart = charts(out, "The correction and its bound")[1]
    correction, upper, _ = (line["y"] for line in chart["lines"])
    assert chart["y"] == "rad or m" and upper[0] == settings.correction_bound[1]
    assert 0.5 * upper[0] < np.abs(correction).max() <= upper[0]
    page = (out / "report.html").read_text()
    assert "<b>elbow" not in page
    assert page.index('class="verdict') < page.index("made of") < page.index("ros2 launch")


def test_older_messages_are_read_and_the_arm_is_chosen_over_its_gripper(tmp_path):
    bag = tmp_path / "bag"
    write_arm_bag(bag, 50, NAMES, *work(50), points=("desired", "actual"), more=["a_gripper"])
    summary = replay(bag, tmp_path / "out")
    assert summary["outputs"] == NAMES and "/a_gripper/controller_state" in summary["warnings"][0]
    summary = replay(bag, tmp_path / "out", "--trace", "/a_gripper/controller_state")
    assert summary["outputs"] == NAMES[:1]


@pytest.mark.parametrize(
    ("policy", "cause"),
    [(lambda *_: np.zeros(3), "does not follow"), (None, "wrong channel")],
    ids=["disabled", "mock hardware"],
)
def test_an_arm_that_shows_nothing_gets_no_figure_and_no_model(tmp_path, policy, cause):
    references, outputs = work(50, policy) if policy else (work(50)[0],) * 2
    write_arm_bag(tmp_path / "bag", 50, NAMES, references, outputs)
    summary = replay(tmp_path / "bag", tmp_path / "out")
    assert summary["cause"] == cause and not summary["following"] and not summary["comparison"]
    assert not (tmp_path / "out" / "model.fce").exists()


def test_a_humble_bag_with_no_definitions_needs_no_flag(tmp_path):
    file = write_humble_bag(tmp_path / "bag", 50, NAMES, *work(50))
    with contextlib.closing(sqlite3.connect(file)) as database, database:
        database.execute("DELETE FROM message_definitions")
    summary = replay(tmp_path / "bag", tmp_path / "out")
    assert summary["outputs"] == NAMES and summary["following"][1]["lag"] == pytest.approx(
        0.06, 0.1
    )


@pytest.mark.parametrize("source", ["the bag", "a file", "nowhere"])
def test_with_a_description_the_distances_are_at_the_tool(tmp_path, monkeypatch, capsys, source):
    pytest.importorskip("pinocchio")
    references, outputs = work(50)
    text = UnequalArm.DESCRIPTION
    recorded = {"the bag": text, "a file": "<robot/>", "nowhere": ""}[source]
    write_arm_bag(tmp_path / "bag", 50, described.NAMES, references, outputs, urdf=recorded)
    (tmp_path / "arm.urdf").write_text(text)
    monkeypatch.chdir(tmp_path)
    assert main(["replay", "bag", *(["--urdf", "arm.urdf"] if source == "a file" else [])]) == 0
    said = capsys.readouterr().out
    path = json.loads((tmp_path / "report" / "summary.json").read_text())["path"]
    parameters = read_settings_file(tmp_path / "report" / "params.yaml")
    gauge = Controller.load(parameters["checkpoint_file"], parameters).gauge
    today, ours = path["gauged_distance"]
    assert today == pytest.approx(gauge.distances(references, outputs).max(), rel=0.1)
    assert ours < today and "robot_description" not in parameters
    if source == "nowhere":
        assert path["unit"] == "rad" and "give one with --urdf" in said
    else:
        assert path["unit"] == "mm" and " mm today" in said
        assert " mm today" in (tmp_path / "report" / "report.html").read_text()


def test_a_description_that_is_not_there_is_refused_before_the_work(tmp_path, capsys):
    assert main(["replay", str(tmp_path), "--urdf", "arm.urdf", "--out", str(tmp_path)]) != 0
    assert "--urdf: there is no file arm.urdf" in capsys.readouterr().err
