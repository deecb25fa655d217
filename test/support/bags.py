"""Bags and tables made for the tests, and a short way to replay them."""

import json

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from fce_dpc_ros.__main__ import main

from .plants import Lag, open_loop_log

TYPES = get_typestore(Stores.LATEST)
START_NS, PERIOD_NS = 1_700_000_000 * 10**9, 20_000_000
SELECT = ["--input", "/u:data", "--output", "/y:data"]
OUTPUTS, INPUTS = (signal[:, 0] for signal in open_loop_log(Lag(), 600))


def message(kind, *fields):
    return TYPES.types[kind](*fields)


def number(value):
    return message("std_msgs/msg/Float64", float(value))


def header(nanoseconds):
    stamp = message("builtin_interfaces/msg/Time", *divmod(int(nanoseconds), 10**9))
    return message("std_msgs/msg/Header", stamp, "")


def joints(nanoseconds, **positions):
    values = np.array(list(positions.values()), dtype=float)
    return message(
        "sensor_msgs/msg/JointState",
        header(nanoseconds),
        list(positions),
        values,
        values[:0],
        values[:0],
    )


def entries(rows=range(600), start=START_NS):
    """(topic, time, message) of a plant whose command follows each measurement at once."""
    for row in rows:
        yield "/y", start + row * PERIOD_NS, number(OUTPUTS[row])
        yield "/u", start + row * PERIOD_NS + 1000, number(INPUTS[row])


def write_bag(path, content, storage="MCAP", compression=None, types=TYPES):
    """Return the storage file."""
    ros1 = storage == "ROS1"
    if ros1:
        writer, types = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    serialise, connections = types.serialize_ros1 if ros1 else types.serialize_cdr, {}
    with writer:
        for topic, nanoseconds, value in content:
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, value.__msgtype__, typestore=types
                )
            writer.write(connections[topic], int(nanoseconds), serialise(value, value.__msgtype__))
    return path if ros1 else next(file for file in path.iterdir() if file.suffix != ".yaml")


def table_lines(separator=",", decimal="."):
    rows = [(f"{0.02 * k:.2f}", f"{INPUTS[k]:.6f}", f"{OUTPUTS[k]:.6f}") for k in range(300)]
    lines = [separator.join(cell.replace(".", decimal) for cell in row) for row in rows]
    return [separator.join(["time", "u", "y"]), *lines]


def replay(log, out, *options):
    """Return the summary."""
    assert main(["replay", str(log), "--out", str(out), "--overwrite", *map(str, options)]) == 0
    return json.loads((out / "summary.json").read_text())


def refusal(capsys, log, out, *options):
    """Return the error message."""
    assert main(["replay", str(log), "--out", str(out), *map(str, options)]) == 2
    return capsys.readouterr().err


_STATE = "control_msgs/msg/JointTrajectoryControllerState"


def write_arm_bag(
    path, hz, names, references, outputs, points=("reference", "feedback"), more=(), urdf=""
):
    """What a trajectory controller publishes. `more` names controllers of the first joint alone."""
    types = get_typestore(Stores.LATEST)
    fields = "".join(f"trajectory_msgs/JointTrajectoryPoint {point}\n" for point in points)
    types.register(
        get_types_from_msg(f"std_msgs/Header header\nstring[] joint_names\n{fields}", _STATE)
    )
    none, now = np.zeros(0), message("builtin_interfaces/msg/Duration", 0, 0)

    def state(time, names, *rows):
        kind, rows = "trajectory_msgs/msg/JointTrajectoryPoint", (row[: len(names)] for row in rows)
        both = (message(kind, row.copy(), none, none, none, now) for row in rows)
        return types.types[_STATE](header(time), list(names), *both)

    def content():
        if urdf:
            yield "/robot_description", START_NS, message("std_msgs/msg/String", urdf)
        for k, rows in enumerate(zip(references, outputs, strict=True)):
            time = START_NS + k * 10**9 // hz
            for controller, own in [*((each, names[:1]) for each in more), ("arm", names)]:
                yield f"/{controller}/controller_state", time, state(time, own, *rows)

    return write_bag(path, content(), types=types)


def write_humble_bag(path, hz, names, references, outputs):
    """In sqlite3, with the fields that control_msgs 4 has. Returns the storage file."""
    points = "reference", "feedback", "error", "output", "desired", "actual"
    text = "std_msgs/Header header\nstring[] joint_names\n"
    text += "".join(f"trajectory_msgs/JointTrajectoryPoint {each}\n" for each in points)
    text += "string[] multi_dof_joint_names\n"
    text += "".join(
        f"trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_{each}\n" for each in points
    )
    types, none = get_typestore(Stores.LATEST), np.zeros(0)
    types.register(get_types_from_msg(text, _STATE))
    now = message("builtin_interfaces/msg/Duration", 0, 0)
    empty = [message("trajectory_msgs/msg/MultiDOFJointTrajectoryPoint", [], [], [], now)] * 6

    def content():
        for k, (wanted, real) in enumerate(zip(references, outputs, strict=True)):
            rows, time = (
                (wanted, real, wanted - real, none, wanted, real),
                START_NS + k * 10**9 // hz,
            )
            kind = "trajectory_msgs/msg/JointTrajectoryPoint"
            filled = (message(kind, row.copy(), none, none, none, now) for row in rows)
            state = types.types[_STATE](header(time), list(names), *filled, [], *empty)
            yield "/arm/controller_state", time, state

    return write_bag(path, content(), "SQLITE3", types=types)
