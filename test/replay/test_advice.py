"""What replay tells the owner of an arm with no ROS: one verdict, and a next step that runs."""

import re
import textwrap
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from fce_dpc_ros.replay.fitting import verdict
from fce_dpc_ros.replay.fitting.findings import _totals
from fce_dpc_ros.replay.fitting.headline import headline
from fce_dpc_ros.replay.fitting.units import unit_in_title
from fce_dpc_ros.settings.parameter_file import read_settings_file
from fce_dpc_ros.smoothness import overshoots
from support.bags import replay
from support.datasets import followed, hands, one_episode

NAMES = ["shoulder.pos", "elbow.pos", "gripper.pos"]


def gripping(folder, names=NAMES, **info):
    """The last joint closes on an object, three times."""
    actions = hands(3, 30)
    time = np.arange(len(actions)) / 30
    actions[:, 2] = 60 * np.interp(time % 10, [1, 1.6, 6, 6.6], [1, 0, 0, 1])
    states = followed(actions)
    states[:, 2] = np.maximum(states[:, 2], 25)
    return one_episode(folder, actions, states, names, names, **info)


def table(file, command, measured, header="time,target,actual"):
    rows = np.column_stack([np.arange(len(command)) / 30, command, measured])
    np.savetxt(file, rows, "%.7g", ",", header=header, comments="")
    _, command_name, measured_name = header.split(",")
    return file, file.with_name("out"), "--input", command_name, "--output", measured_name


@pytest.mark.parametrize("names", [NAMES, None])
def test_a_joint_that_holds_something_is_named_and_gets_no_bound(tmp_path, capsys, names):
    summary = replay(gripping(tmp_path / "set", names), tmp_path / "out", "--takes", "position")
    *arm, gripper = summary["following"]
    assert gripper["holds"] and gripper["lag"] is None and gripper["needed_correction"] == 0
    assert "it holds something" in capsys.readouterr().out
    assert all(not joint["holds"] and joint["needed_correction"] > 1 for joint in arm)
    assert read_settings_file(tmp_path / "out" / "params.yaml")["max_correction"][2] == 0
    assert summary["verdict"].startswith("It is worth trying")
    assert summary["path"]["distance"][0] < 5  # The grip is 25.


def test_sag_and_lag_are_no_holding(tmp_path):
    actions = np.repeat(hands(2, 30)[::45], 45, axis=0)
    states = followed(actions) - 3 * np.cos(np.radians(3 * actions))
    summary = replay(
        one_episode(tmp_path / "set", actions, states, *[NAMES[:2]] * 2), tmp_path / "o"
    )
    assert [joint["holds"] for joint in summary["following"]] == [False, False]


def test_a_gripper_by_itself_has_nothing_to_gain(tmp_path):
    goal = 60 * np.interp(np.arange(900) / 30 % 10, [1, 1.6, 6, 6.6], [1, 0, 0, 1])
    measured = np.maximum(followed(goal[:, None])[:, 0], 25)
    summary = replay(*table(tmp_path / "a.csv", goal, measured), "--takes", "position")
    assert summary["cause"] == "holding" and not (tmp_path / "out" / "model.fce").exists()


@pytest.mark.parametrize(
    "factor, flags, words",
    [
        (57.3, [], "in degrees and its command in radians"),
        (1 / 57.3, [], "in radians and its command in degrees"),
        (1000, ["--takes", "position"], "in millimetres and its command in metres"),
        (11.4, ["--takes", "position"], "times 'target'."),
    ],
)
def test_a_mismatch_of_units_is_named(tmp_path, factor, flags, words):
    goal = hands(1)
    summary = replay(*table(tmp_path / "a.csv", goal, factor * followed(goal)), *flags)
    assert summary["cause"] == "units" and words in summary["verdict"]
    assert "worth trying" not in summary["verdict"]


def test_the_report_has_one_verdict_and_then_units_shaking_and_overshoot(tmp_path, capsys):
    summary = replay(gripping(tmp_path / "set", robot_type="so101_follower"), tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    first = re.search(r'<p class="verdict good">(.*?)</p>', page)[1]
    assert re.fullmatch(r"It is worth trying: the error would be about \d+% of today.*s\.", first)
    assert "<th>shaking (unit/s²)</th><th>overshoot</th>" in page and ">deg or %</td>" in page
    for joint in summary["following"][:2]:
        today, corrected = joint["shaking"]
        assert 0.8 * today < corrected < 1.5 * today and max(joint["overshoot"]) < 3
    for said in (capsys.readouterr().out, page):
        assert "--robot.type=fce_so101_follower --robot.shadow=true" in said
        assert "ros2 launch" not in said


@pytest.mark.parametrize("header", ["time,target_q,actual_q", "time,cmd_vel,speed"])
def test_the_lines_of_python_run_and_pass_the_goal_on(tmp_path, capsys, header):
    goal = hands(1)
    replay(*table(tmp_path / "a.csv", goal, followed(goal), header))
    said = capsys.readouterr().out
    assert "ros2 launch" not in said
    names = {"positions": {"actual_q": 1.0}, "goals": {"actual_q": 2.0}}
    names |= {"measured": [1.0], "reference": [2.0]}
    exec(textwrap.dedent(said[said.index("    from fce_dpc_ros") :]), names)
    assert names.get("commands") == {"actual_q": 2.0} or names["command"] == [2.0]


def judged(error, shaking=1.0, distance=None):
    row = {"moved": True, "max_correction": 1, "rmse": 2.0, "estimated_rmse": 2 * error}
    row["shaking"] = [3.0, 3 * shaking]
    totals = _totals([row], distance and {"gauged_distance": [5.0, 5 * distance]})
    figures = {"comparison": totals, "following": [row], "samples_learnt": 500}
    return totals["outlook"], headline("", figures)


@pytest.mark.parametrize(
    "figures, outlook, words",
    [
        ((0.3, 1.1, 0.33), "better", "It is worth trying: the error would be about 30%"),
        ((0.3, 1.1, 2.0), "unclear", "trade-off: the error would be about 30% of today's, but"),
        ((0.3, 2.0), "unclear", "would shake 2.0 times as much"),
        ((0.8,), "unclear", "The gain would be small"),
        ((np.nan,), "unclear", "no clear gain: the error would be about 100%"),
        ((1.4, 2.0), "worse", "Keep what you have"),
    ],
)
def test_the_verdict_is_one_sentence_that_the_figures_support(figures, outlook, words):
    found, sentence = judged(*figures)
    assert found == outlook and words in sentence and ". " not in sentence


@pytest.mark.parametrize("one_step, ahead", [(0.5, 0.5), (1.14, 0.5), (0.5, 1.14)])
def test_a_model_that_loses_to_the_last_value_is_not_said_to_predict(monkeypatch, one_step, ahead):
    monkeypatch.setattr(verdict, "_doubts", lambda *_: iter(()))
    analysis = SimpleNamespace(used=np.ones(1, bool), fair=lambda ratios: ratios)
    figures = {"one_step_rmse": np.array([one_step]), "horizon_rmse": np.array([ahead])}
    figures |= {"persistence_rmse": 1.0, "horizon_persistence_rmse": 1.0, "horizon": 10}
    _, sentence = verdict.judge(analysis, figures)
    assert (sentence == verdict.WORTH_TRYING) == (max(one_step, ahead) < 1)


def test_a_drive_that_is_predicted_no_better_than_its_last_value_is_not_trusted(tmp_path):
    goal = 30 * np.sin(np.arange(1800) / 300)
    wander = lfilter([1], [1, -0.97], np.random.default_rng(0).standard_normal(len(goal)))
    summary = replay(*table(tmp_path / "a.csv", goal, goal + wander), "--takes", "position")
    assert summary["horizon_rmse"][0] > 0.9 * summary["horizon_persistence_rmse"][0]
    assert not summary["trustworthy"] and "worth trying" not in summary["verdict"]


@pytest.mark.parametrize(
    "title, unit",
    [
        ("q (deg)", "deg"),
        ("q（deg）", "deg"),
        ("v [m/s]", "m/s"),
        ("q_rad", "rad"),
        ("action[wrist]", ""),
        ("u (2)", ""),
    ],
)
def test_a_unit_is_read_from_a_title(title, unit):
    assert unit_in_title(title) == unit


def test_lag_is_no_overshoot_but_passing_the_goal_is():
    goals = np.interp(np.arange(90), [20, 40], [0, 1])[:, None]
    late = np.interp(np.arange(90), [26, 46, 50, 60], [0, 1, 1.2, 1])[:, None]
    found = overshoots(late, goals, 1 / 30)
    assert not found[:46].any() and found.max() == pytest.approx(0.2)
