"""Bags with odd clocks, types and files, and PX4's logs."""

import shutil
import sqlite3
import struct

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
    number,
    refusal,
    replay,
    write_bag,
)

JOINTS = ["--input", "/u:position[knee]", "--output", "/y:position[knee]"]
IDL = f"""{"=" * 80}
IDL: acme/msg/Drive
#include "acme/msg/Duty.idl"
module acme {{ module msg {{ struct Drive {{ acme::msg::Duty duty; }}; }}; }};
{"=" * 80}
IDL: acme/msg/Duty
module acme {{ module msg {{ struct Duty {{ double value; }}; }}; }};
"""


def assert_as_plain(summary):
    assert summary["trustworthy"] and summary["delay_samples"] == [[1]]
    assert summary["period"] == pytest.approx(0.02, rel=1e-3) and summary["samples"] >= 595
    assert summary["one_step_rmse"][0] < 0.013


def stamped(command_stamp):
    for topic, time, value in entries():
        yield topic, time, joints(command_stamp(time) if topic == "/u" else time, knee=value.data)


def change(file, statement, *values):
    with sqlite3.connect(file) as database:
        database.execute(statement, values)
    database.close()


@pytest.mark.parametrize(
    "command_stamp, warning",
    [
        (lambda time: time + 3 * 10**8, "offset by +0.3 s"),
        (lambda time: time - 10**8, "offset by -0.1 s"),
        (lambda time: time - time % (3 * PERIOD_NS), "repeat a stamp"),
        (lambda time: START_NS, "no usable header stamps"),
    ],
)
def test_commands_on_another_clock_are_noticed_and_none_is_lost(tmp_path, command_stamp, warning):
    summary = replay(write_bag(tmp_path / "bag", stamped(command_stamp)), tmp_path / "out", *JOINTS)
    assert_as_plain(summary)
    assert any(warning in text for text in summary["warnings"])


def test_messages_that_arrive_in_bursts_get_the_mean_period(tmp_path):
    content = [
        (topic, START_NS + (index // 10) * 5 * PERIOD_NS + index % 10 * 20_000, value)
        for index, (topic, _, value) in enumerate(entries())
    ]
    assert_as_plain(replay(write_bag(tmp_path / "bag", content), tmp_path / "out", *SELECT))


def test_a_recorders_clock_that_steps_back_is_read_in_the_order_of_the_file(tmp_path):
    content = [*entries(range(200)), *entries(range(200, 600), START_NS - 3 * 10**9)]
    summary = replay(write_bag(tmp_path / "bag", content, "SQLITE3"), tmp_path / "out", *SELECT)
    assert_as_plain(summary)
    assert any("steps back" in text for text in summary["warnings"])


def test_two_devices_on_one_topic_are_named_and_one_can_be_picked(tmp_path):
    content = []
    for topic, time, value in entries():
        for frame, delay, level in (("left", 0, 0), ("right", 10**7, 5))[: 1 + (topic == "/y")]:
            state = joints(time + delay, knee=value.data + level)
            state.header.frame_id = frame * (topic == "/y")
            content.append((topic, time + delay, state))
    file = write_bag(tmp_path / "bag", sorted(content, key=lambda entry: entry[1]))
    assert "--source 'frame_id=left'" in replay(file, tmp_path / "out", *JOINTS)["verdict"]
    assert_as_plain(replay(file, tmp_path / "out", *JOINTS, "--source", "frame_id=left"))


def test_humbles_range_is_decoded(tmp_path):
    humble = get_typestore(Stores.ROS2_HUMBLE)
    make = humble.types["sensor_msgs/msg/Range"]
    content = [
        (topic, time, make(joints(time).header, 0, 0, 0, 9, v.data) if topic == "/y" else v)
        for topic, time, v in entries()
    ]
    file = write_bag(tmp_path / "bag", content, "SQLITE3", types=humble)
    change(file, "DROP TABLE message_definitions")
    assert_as_plain(replay(file, tmp_path / "out", "--input", "/u", "--output", "/y:range"))


def test_an_idl_definition_with_includes_is_read(tmp_path):
    types = get_typestore(Stores.LATEST)
    types.register(get_types_from_msg("float64 value", "acme/msg/Drive"))
    drive = types.types["acme/msg/Drive"]
    content = [(t, time, drive(v.data) if t == "/u" else v) for t, time, v in entries()]
    file = write_bag(tmp_path / "bag", content, "SQLITE3", types=types)
    columns = "encoding='ros2idl', encoded_message_definition=?"
    change(file, f"UPDATE message_definitions SET {columns} WHERE topic_type LIKE 'acme%'", IDL)
    assert_as_plain(replay(file, tmp_path / "out", "--input", "/u:duty.value", "--output", "/y"))


def test_a_file_that_the_metadata_does_not_list_is_left_out(tmp_path):
    file = write_bag(
        tmp_path / "bag", [("/y", START_NS + k, number(k)) for k in range(9)], "SQLITE3"
    )
    shutil.copy(file, file.with_name("copy.db3"))
    description = describe(tmp_path / "bag")
    assert description["topics"]["/y"]["count"] == 9
    assert "copy.db3 is not listed" in description["warnings"][0]


def write_ulog(path):
    def record(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    parts = [b"ULog\x01\x12\x35\x01", struct.pack("<Q", 0)]
    parts += [record(b"F", b"%s:uint64_t timestamp;float[2] xy;" % n) for n in (b"rate", b"torque")]
    parts += [
        record(b"A", struct.pack("<BH", 0, k) + n) for k, n in enumerate((b"rate", b"torque"))
    ]
    for row, values in enumerate(np.c_[OUTPUTS, INPUTS]):
        for key, value in enumerate(values):
            parts.append(
                record(b"D", struct.pack("<HQff", key, 83_000_000 + 20_000 * row, 0, value))
            )
    path.write_bytes(b"".join(parts))
    return path


def test_a_px4_log_is_read(tmp_path, capsys):
    pytest.importorskip("pyulog")
    log = write_ulog(tmp_path / "flight.ulg")
    assert describe(log)["topics"]["rate"] == {"type": "timestamp, xy[0], xy[1]", "count": 600}
    output = "--output", "rate:xy[1]"
    assert_as_plain(replay(log, tmp_path / "out", "--input", "torque:xy[1]", *output))
    assert "rate, torque" in refusal(capsys, log, tmp_path / "new", "--input", "thrust:z", *output)
