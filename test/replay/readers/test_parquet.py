"""LeRobot's episodes and datasets, and other Parquet tables."""

import json
import sys

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.settings.parameter_file import read_settings_file
from support.bags import refusal, replay
from support.servo import Servo, follow
from support.surprises import wandering

NAMES, DEAD_S = ["shoulder_pan.pos", "gripper.pos"], (0.033, 0.1)


def write(file, **columns):
    arrow = pytest.importorskip("pyarrow")
    file.parent.mkdir(parents=True, exist_ok=True)
    cells = {name: list(values) if values.ndim > 1 else values for name, values in columns.items()}
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(cells), file)
    return file


def episode(number):
    """In degrees. Each starts far from where the last one ended."""
    action = np.column_stack([wandering(12, 30), wandering(13, 30)[30:] - wandering(13, 30)[30]])
    state = np.transpose(
        [follow(Servo(30, dead_s=each), a).value for each, a in zip(DEAD_S, action.T, strict=True)]
    )
    return {
        "action": (57 * action + 30 * number).astype("f4"),
        "observation.state": (57 * state + 30 * number).round(2).astype("f4"),
        "timestamp": (np.arange(360) / 30).astype("f4"),
        "episode_index": np.full(360, number),
    }


def dataset(folder, in_one_file, names=NAMES):
    episodes = [episode(number) for number in range(3)]
    if in_one_file:
        episodes = [{name: np.concatenate([e[name] for e in episodes]) for name in episodes[0]}]
    files = [write(folder / f"data/chunk-000/{k}.parquet", **e) for k, e in enumerate(episodes)]
    features = {name: {"names": names} for name in ("action", "observation.state")}
    (folder / "meta").mkdir()
    (folder / "meta" / "info.json").write_text(json.dumps({"fps": 30, "features": features}))
    return files[0]


@pytest.mark.parametrize("in_one_file, names", [(False, {"motors": NAMES}), (True, NAMES)])
def test_a_dataset_needs_no_flags_and_nothing_is_learnt_across_episodes(
    tmp_path, in_one_file, names
):
    dataset(tmp_path / "set", in_one_file, names)
    summary = replay(tmp_path / "set", tmp_path / "out")
    assert summary["trustworthy"] and summary["outputs"] == NAMES and len(summary["gaps"]) == 2
    assert summary["samples"] == 1080 and summary["period"] == pytest.approx(1 / 30, 1e-3)
    lags = [joint["lag"] for joint in summary["following"]]
    assert lags == pytest.approx(np.add(DEAD_S, 0.05 + 1 / 60), abs=0.012)


def two_arms(folder):
    """Fourteen joints, in degrees."""
    columns = episode(0)
    for name in ("action", "observation.state"):
        columns[name] = np.tile(columns[name], 7) * np.linspace(0.7, 1.3, 14, dtype="f4")
    write(folder / "data" / "0.parquet", **columns)
    names = [f"{side}_{k}.pos" for side in ("left", "right") for k in range(7)]
    features = {column: {"names": names} for column in ("action", "observation.state")}
    (folder / "meta").mkdir()
    (folder / "meta" / "info.json").write_text(json.dumps({"fps": 30, "features": features}))
    return names


def test_two_arms_in_degrees_are_replayed_whole_and_their_model_loads(tmp_path):
    names = two_arms(tmp_path / "set")
    assert replay(tmp_path / "set", tmp_path / "out")["outputs"] == names
    parameters = read_settings_file(tmp_path / "out" / "params.yaml")
    assert parameters["joint_names"] == names and parameters["takes"] == ["position"] * 14
    assert parameters["radians_per_unit"] == [0] * 14
    assert Controller.load(parameters["checkpoint_file"], parameters).model.learnt > 200


def test_under_another_law_the_first_twelve_joints_are_replayed(tmp_path):
    names = two_arms(tmp_path / "set")
    summary = replay(tmp_path / "set", tmp_path / "out", "--takes", "effort")
    assert summary["outputs"] == names[:12] and "only 12 of 14" in str(summary["warnings"])


def test_one_episode_takes_its_names_from_the_dataset_around_it(tmp_path):
    assert replay(dataset(tmp_path / "set", False), tmp_path / "out")["outputs"] == NAMES
    columns = episode(0)
    columns |= {"actions": columns.pop("action"), "state": columns.pop("observation.state")}
    alone = write(tmp_path / "a" / "b" / "c" / "d" / "episode.bin", **columns)
    assert replay(alone, tmp_path / "out")["outputs"] == ["joint 0", "joint 1"]


def test_any_other_table_takes_selectors(tmp_path, capsys):
    command = wandering(10)
    columns = {"time": np.arange(1000) / 100, "u": command, "y": follow(Servo(), command).value}
    file = write(tmp_path / "log.parquet", **columns)
    assert "the recording has: time, u, y" in refusal(capsys, file, tmp_path / "out")
    assert replay(file, tmp_path / "out", "--input", "u", "--output", "y")["samples"] == 1000


def test_a_cut_file_and_a_missing_extra_each_get_one_line(tmp_path, capsys, monkeypatch):
    file = write(tmp_path / "episode.parquet", **episode(0))
    file.write_bytes(file.read_bytes()[:-50])
    assert "copy it again" in refusal(capsys, file, tmp_path / "out")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    (line,) = refusal(capsys, file, tmp_path / "out").splitlines()
    assert line.endswith("pip install pyarrow")


def test_an_action_that_is_only_the_next_state_is_named_an_echo(tmp_path):
    for number in range(3):
        columns = episode(number)
        columns["action"] = columns["observation.state"][np.minimum(np.arange(1, 361), 359)]
        write(tmp_path / f"set/data/{number}.parquet", **columns)
    summary = replay(tmp_path / "set", tmp_path / "out")
    assert "echo" in summary["verdict"] and not summary["trustworthy"]


def test_an_action_that_no_state_is_named_for_is_not_left_out_in_silence(tmp_path):
    dataset(tmp_path / "set", True)
    names = {"action": NAMES, "observation.state": ["joint_1.pos", NAMES[1]]}
    features = {column: {"names": each} for column, each in names.items()}
    (tmp_path / "set/meta/info.json").write_text(json.dumps({"features": features}))
    summary = replay(tmp_path / "set", tmp_path / "out")
    assert summary["outputs"] == NAMES[1:] and f"left out {NAMES[0]}" in str(summary["warnings"])
