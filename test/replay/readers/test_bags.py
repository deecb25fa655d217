"""Bags as they are found in the field: split, compressed, bare, damaged, oddly stamped."""

import shutil
import sqlite3

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from fce_dpc_ros.replay.info import describe
from support.bags import (
    INPUTS,
    OUTPUTS,
    PERIOD_NS,
    SELECT,
    START_NS,
    entries,
    joints,
    message,
    number,
    refusal,
    replay,
    write_bag,
)

FIGURES = ("samples", "period", "one_step_rmse", "persistence_rmse")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    write_bag(folder / "bag", entries())
    return replay(folder / "bag", folder / "out", *SELECT)


def assert_same(summary, plain):
    for key in FIGURES:
        assert summary[key] == pytest.approx(plain[key], rel=1e-3), key


def test_the_plain_bag_is_predicted_down_to_its_noise(plain):
    assert (plain["samples"], plain["period"], plain["trustworthy"]) == (600, 0.02, True)
    assert plain["one_step_rmse"][0] < 0.013 and 0.9 < plain["band_95_holds"][0] < 0.99
    assert plain["persistence_rmse"][0] == pytest.approx(
        np.sqrt(np.mean(np.diff(OUTPUTS)[299:] ** 2))
    )
    assert (plain["delay_samples"], plain["changes"], plain["gaps"]) == ([[1]], [], [])


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize(
    "form", ["bare", "no metadata", "no storage id", "bad metadata", "FILE", "MESSAGE"]
)
def test_every_form_of_a_bag_gives_the_same_result(tmp_path, plain, storage, form):
    file = write_bag(tmp_path / "bag", entries(), storage, form if form.isupper() else None)
    folder = (tmp_path / "bag").rename(tmp_path / "my bag #1?")
    metadata = folder / "metadata.yaml"
    if form == "no metadata":
        metadata.unlink()
    elif form == "no storage id":
        metadata.write_text(
            metadata.read_text().replace(f"identifier: {storage.lower()}", "identifier: ''")
        )
    elif form == "bad metadata":
        metadata.write_text("{[")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert_same(
        replay(folder / file.name if form == "bare" else folder, tmp_path / "out", *SELECT), plain
    )
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_ros_1_bag_gives_the_same_result(tmp_path, plain):
    assert_same(
        replay(write_bag(tmp_path / "a.bag", entries(), "ROS1"), tmp_path / "out", *SELECT), plain
    )


@pytest.mark.parametrize(
    "storage, compression",
    [("MCAP", None), ("MCAP", "STORAGE"), ("MCAP", "FILE"), ("SQLITE3", None), ("ROS1", None)],
)
def test_the_intact_part_of_a_truncated_bag_is_analysed_with_a_warning(
    tmp_path, storage, compression
):
    noise = np.random.default_rng(0)
    padded = (
        each
        for topic, time, value in entries()
        for each in (
            (topic, time, value),
            ("/other", time, message("std_msgs/msg/String", noise.bytes(300).hex())),
        )
    )
    file = write_bag(tmp_path / "bag", padded, storage, compression)
    file.write_bytes(file.read_bytes()[: int(0.7 * file.stat().st_size)])
    summary = replay(tmp_path / "bag", tmp_path / "out", *SELECT)
    assert 300 < summary["samples"] < 600 and summary["one_step_rmse"][0] < 0.015
    assert any("truncated" in warning for warning in summary["warnings"])
    assert describe(tmp_path / "bag")["topics"]["/y"]["count"] >= summary["samples"]


def test_messages_left_in_the_journal_by_a_crash_are_recovered(tmp_path):
    file = write_bag(tmp_path / "bag", entries(), "SQLITE3")
    database = sqlite3.connect(file, isolation_level=None)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("INSERT INTO messages SELECT NULL, topic_id, timestamp, data FROM messages")
    shutil.copytree(tmp_path / "bag", tmp_path / "crashed")
    database.close()
    description = describe(tmp_path / "crashed")
    assert description["topics"]["/y"]["count"] == 1200
    assert "/y: read 1200 messages; metadata.yaml declares 600" in description["warnings"]


def test_no_regressor_spans_data_missing_at_a_split(tmp_path):
    (tmp_path / "bag").mkdir()
    for name, rows in (("a_2.mcap", range(400)), ("a_10.mcap", range(403, 600))):
        write_bag(tmp_path / name, entries(rows)).rename(tmp_path / "bag" / name)
    summary = replay(tmp_path / "bag", tmp_path / "out", *SELECT)
    assert summary["gaps"] == [pytest.approx([7.98, 8.06], abs=1e-5)]
    assert summary["samples_learnt"] == 597 - 2 * summary["order"]
    assert any("1 gaps" in warning for warning in summary["warnings"])


def custom_bag(path):
    types = get_typestore(Stores.LATEST)
    types.register(get_types_from_msg("float32[] duty\nstring note", "acme/msg/Drive"))
    drives = [
        (
            "/drive",
            START_NS + row * PERIOD_NS,
            types.types["acme/msg/Drive"](np.float32([0, u]), ""),
        )
        for row, u in enumerate(INPUTS)
    ]
    return write_bag(path, [*entries(), *drives], "SQLITE3", types=types)


def test_a_custom_type_is_read_from_its_embedded_definition(tmp_path, plain):
    selection = ["--input", "drive:duty[1]", "--output", "/y"]
    assert_same(replay(custom_bag(tmp_path / "bag"), tmp_path / "out", *selection), plain)


@pytest.mark.parametrize(
    "change",
    [
        "DELETE FROM message_definitions",
        "UPDATE message_definitions SET encoding='unknown', encoded_message_definition=''",
    ],
)
def test_without_definitions_standard_types_load_and_others_are_skipped(
    tmp_path, plain, capsys, change
):
    file = custom_bag(tmp_path / "bag")
    with sqlite3.connect(file) as database:
        database.execute(change)
    database.close()
    assert_same(replay(file, tmp_path / "out", *SELECT), plain)
    selection = ["--input", "/drive:duty[1]", "--output", "/y"]
    assert "custom type acme/msg/Drive" in refusal(capsys, file, tmp_path / "new", *selection)


@pytest.mark.parametrize("zeros", [1, 400])
@pytest.mark.parametrize("options", [[], ["--period", "0.04"]], ids=["inferred", "given"])
def test_receive_stamps_of_zero_are_left_out(tmp_path, zeros, options):
    early = [(topic, 0, number(0)) for topic in ("/y", "/u") * zeros]
    summary = replay(
        write_bag(tmp_path / "bag", [*early, *entries()]), tmp_path / "out", *SELECT, *options
    )
    assert (summary["period"], summary["samples"]) == ((0.04, 300) if options else (0.02, 600))


def simulated(row):
    """Simulated time starts late, and then runs at half the pace of the wall."""
    return max(row - 20, 0) * PERIOD_NS // 2


def test_header_stamps_are_used_when_every_channel_has_them(tmp_path):
    content = [
        (topic, time, joints(simulated(index // 2), hip=np.nan, knee=value.data))
        for index, (topic, time, value) in enumerate(entries())
    ]
    file, selection = (
        write_bag(tmp_path / "bag", content),
        ["--input", "/u:position[knee]", "--output", "/y:position[knee]"],
    )
    summary = replay(file, tmp_path / "out", *selection)
    assert (summary["period"], summary["samples"]) == (0.01, 579)
    assert replay(file, tmp_path / "out", *selection, "--stamps", "receive")["period"] == 0.02


@pytest.mark.parametrize("has_clock", [False, True])
def test_simulated_and_wall_time_are_never_mixed(tmp_path, capsys, has_clock):
    content = []
    for index, (topic, time, value) in enumerate(entries()):
        state = joints(simulated(index // 2), knee=value.data)
        content.append((topic, time, state if topic == "/y" else value))
        if has_clock and topic == "/y":
            content.append(("/clock", time, message("rosgraph_msgs/msg/Clock", state.header.stamp)))
    file, selection = (
        write_bag(tmp_path / "bag", content),
        ["--input", "/u", "--output", "/y:position[knee]"],
    )
    summary = replay(file, tmp_path / "out", *selection)
    assert summary["period"] == pytest.approx(0.01 if has_clock else 0.02, rel=1e-3)
    assert summary["one_step_rmse"][0] < 0.015
    assert "/u has no usable header" in refusal(
        capsys, file, tmp_path / "new", *selection, "--stamps", "header"
    )


def test_the_nodes_default_topics_need_no_flags(tmp_path, plain):
    layout = message("std_msgs/msg/MultiArrayLayout", [], 0)
    names = {"/y": "/plant_output", "/u": "/control_input"}
    content = [
        (
            names[topic],
            time,
            message("std_msgs/msg/Float64MultiArray", layout, np.array([value.data])),
        )
        for topic, time, value in entries()
    ]
    assert_same(replay(write_bag(tmp_path / "bag", content), tmp_path / "out"), plain)


@pytest.mark.parametrize(
    "options, text",
    [
        ([], "/y (std_msgs/msg/Float64), /u"),
        (["--input", "/v", "--output", "/y"], "no topic '/v'"),
        (["--input", "/u:speed", "--output", "/y"], "the numbers are: data"),
        ([*SELECT, "--period", "1e-9"], "the limit is 5,000,000"),
        ([*SELECT, "--start", "99"], "they span 0 to 11.98 s"),
    ],
)
def test_a_wrong_request_says_what_exists(tmp_path, capsys, options, text):
    assert text in refusal(
        capsys, write_bag(tmp_path / "bag", entries()), tmp_path / "out", *options
    )
    assert not (tmp_path / "out").exists()
