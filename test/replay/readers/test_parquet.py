"""LeRobot's episodes and datasets, and other Parquet tables."""

import base64
import json
import sys
import tracemalloc

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.replay.readers.parquet import Dataset
from fce_dpc_ros.replay.request import Request
from fce_dpc_ros.settings.parameter_file import read_settings_file
from support.bags import refusal, replay
from support.datasets import DEAD_S, NAMES, dataset, episode, followed, hands, one_episode, write
from support.servo import Servo, follow
from support.surprises import wandering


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


def test_an_action_that_no_state_is_named_for_or_follows_is_not_left_out_in_silence(tmp_path):
    actions = hands(2)
    states = followed(np.column_stack([hands(1), actions[:, 1]]))
    folder = one_episode(tmp_path / "set", actions, states, NAMES, ["joint_1.pos", NAMES[1]])
    summary = replay(folder, tmp_path / "out")
    assert summary["outputs"] == NAMES[1:] and f"left out {NAMES[0]}" in str(summary["warnings"])


def test_a_state_of_another_name_that_follows_an_action_is_paired_with_a_note(tmp_path):
    actions = hands(2)
    names = ["joint_1.pos", NAMES[1]]
    folder = one_episode(tmp_path / "set", actions, followed(actions), NAMES, names)
    summary = replay(folder, tmp_path / "out")
    assert summary["outputs"] == names and f"{NAMES[0]} → joint_1.pos" in str(summary["warnings"])


def pairs(folder):
    notes = []
    return [joint[1:] for joint in Dataset(folder).joints(notes, 32)], " ".join(notes)


def test_states_with_no_names_are_paired_by_how_they_move(tmp_path):
    actions = hands(14)
    places = np.random.default_rng(0).permutation(19)
    states = np.empty((len(actions), 19))
    states[:, places] = np.hstack([followed(actions), hands(5)])
    found, notes = pairs(one_episode(tmp_path, actions, states))
    assert found == [(f"observation.state[{places[k]}]", f"action[{k}]") for k in range(14)]
    assert f"by how they move: 0 → {places[0]}" in notes


def test_as_many_states_as_actions_are_not_taken_to_be_in_order(tmp_path):
    actions = hands(4)
    actions[:, 1] = 5.0
    found, notes = pairs(one_episode(tmp_path, actions, followed(actions)[:, [2, 3, 0, 1]]))
    assert [(state[-2], action[-2]) for state, action in found] == [*zip("201", "023", strict=True)]
    assert "left out 1 of the actions" in notes


def test_two_states_that_fit_equally_get_a_question(tmp_path):
    actions = hands(2)
    states = followed(actions)[:, [0, 0, 1]]
    found, notes = pairs(one_episode(tmp_path, actions, states, ["a", "b"], ["x", "y", "z"]))
    assert found == [("observation.state[z]", "action[b]")]
    assert "left out a" in notes and "--input 'action[NAME]'" in notes


def test_steps_of_the_tool_are_not_paired_with_joints(tmp_path, capsys):
    states = followed(hands(3))
    actions = np.diff(states, axis=0, append=states[-1:])
    names = ["delta_x", "delta_y", "delta_z"], ["joint_1", "joint_2", "joint_3"]
    folder = one_episode(tmp_path / "set", actions, states, *names)
    assert "which state does each action command?" in refusal(capsys, folder, tmp_path / "out")


def test_a_speed_among_positions_keeps_its_own_kind(tmp_path):
    names = ["shoulder.pos", "elbow.pos", "x.vel"]
    actions = hands(3) * [1, 1, 0.01]
    states = followed(hands(3)) * [1, 1, 0.009]
    summary = replay(one_episode(tmp_path / "set", actions, states, names, names), tmp_path / "out")
    parameters = read_settings_file(tmp_path / "out" / "params.yaml")
    assert parameters["takes"] == summary["takes"] == ["position", "position", "speed"]
    assert parameters["input_max"][0] == np.inf and parameters["input_max"][2] < 0.5
    assert not parameters.get("hold_on_fault") and not parameters.get("stop_at_zero")
    assert summary["following"][2]["gain"] == pytest.approx(0.9, abs=0.03)


def test_the_timestamp_is_the_time_wherever_it_stands(tmp_path):
    others = {"time_of_day": 1.7e9 + 3e7 * np.arange(360), "camera.timestamp": np.arange(360)}
    file = write(tmp_path / "episode.parquet", **others, **episode(0))
    assert replay(file, tmp_path / "out")["period"] == pytest.approx(1 / 30, 1e-3)


@pytest.mark.parametrize(
    "names",
    [{"b": 1, "a": 0}, {"motors": {"b": 1, "a": 0}}, [["a", "b"]], {"left": ["a"], "right": ["b"]}],
)
def test_names_are_read_in_each_form(tmp_path, names):
    dataset(tmp_path, True, names)
    assert [joint[0] for joint in Dataset(tmp_path).joints([])] == ["a", "b"]


@pytest.mark.parametrize("names, expected", [(["pan"], "pan"), (None, "joint 0")])
def test_one_joint_may_be_stored_as_single_numbers(tmp_path, names, expected):
    actions = hands(1)
    folder = one_episode(tmp_path / "set", actions[:, 0], followed(actions)[:, 0], names, names)
    summary = replay(folder, tmp_path / "out")
    assert summary["outputs"] == [expected]
    assert summary["following"][0]["lag"] == pytest.approx(0.1, abs=0.012)


def test_metadata_that_is_cut_short_gets_a_warning(tmp_path):
    dataset(tmp_path / "set", True)
    info = tmp_path / "set/meta/info.json"
    info.write_text(info.read_text()[:40])
    summary = replay(tmp_path / "set", tmp_path / "out")
    assert summary["outputs"] == ["joint 0", "joint 1"]
    assert "info.json is cut short" in summary["warnings"][0]


@pytest.mark.parametrize("column", ["action", "observation.force"])
@pytest.mark.parametrize("gap", [None, []])
def test_first_rows_with_nothing_in_them_refuse_no_file(tmp_path, column, gap):
    arrow, parquet = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))
    columns = {name: values.tolist() for name, values in episode(0).items()}
    columns[column] = [gap] * 100 + columns["action"][100:]
    columns["tags"] = arrow.array([[]] * 360, arrow.list_(arrow.int64()))
    parquet.write_table(arrow.table(columns), tmp_path / "episode.parquet")
    summary = replay(tmp_path / "episode.parquet", tmp_path / "out")
    assert summary["samples"] == (260 if column == "action" else 360)


def test_a_damaged_schema_is_no_traceback(tmp_path, capsys):
    file = write(tmp_path / "episode.parquet", **episode(0))
    schema = pytest.importorskip("pyarrow.parquet").read_metadata(file).metadata[b"ARROW:schema"]
    wider = base64.b64decode(schema).replace(b"\x01\x40\x00\x00\x00", b"\x01\x80\x00\x00\x00")
    file.write_bytes(file.read_bytes().replace(schema, base64.b64encode(wider)))
    assert "copy it again" in refusal(capsys, file, tmp_path / "out")


def test_one_element_of_a_wide_column_is_read_without_the_rest(tmp_path):
    wide = np.zeros((6000, 2000), "f4")
    wide[:, 7] = np.arange(6000)
    file = write(tmp_path / "wide.parquet", time=np.arange(6000) / 50, u=wide)
    request = Request(file, tmp_path, inputs=["u[7]"])
    tracemalloc.start()
    (series,) = Dataset(file).series(request, [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (series.values == wide[:, 7]).all() and peak < wide.nbytes / 4


def test_an_extra_that_does_not_load_gives_its_own_cause(tmp_path, capsys, monkeypatch):
    file = write(tmp_path / "episode.parquet", **episode(0))
    (tmp_path / "pyarrow.py").write_text("raise ImportError('pyarrow requires NumPy 2.0 or newer')")
    for name in ("pyarrow", "pyarrow.parquet"):
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(np, "__version__", "1.26.4")
    said = refusal(capsys, file, tmp_path / "out")
    assert "requires NumPy 2.0" in said and "pip install 'pyarrow<26'" in said
